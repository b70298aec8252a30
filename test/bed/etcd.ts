import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Bed } from "./bed.ts";
import { flags, run } from "./commands.ts";
import type { ClusterName } from "./layout.ts";
import { freePort } from "./ports.ts";
import { BedError } from "./report.ts";

/** Each cluster has its own, so that one can be restored from a backup while the others go on. */
export async function startEtcd(bed: Bed, cluster: ClusterName): Promise<void> {
  const clientUrl = `http://127.0.0.1:${await freePort()}`;
  const peerUrl = `http://127.0.0.1:${await freePort()}`;
  const settings = flags({
    "data-dir": bed.path(cluster, "etcd"),
    "listen-client-urls": clientUrl,
    "advertise-client-urls": clientUrl,
    "listen-peer-urls": peerUrl,
    "initial-advertise-peer-urls": peerUrl,
    "initial-cluster": `default=${peerUrl}`,
    "unsafe-no-fsync": true,
    "quota-backend-bytes": 8_000_000_000,
    "log-level": "warn",
  });
  writeFileSync(bed.path(cluster, "etcd.url"), clientUrl);
  bed.processes.launch(`${cluster}-etcd`, bed.inside([bed.binary("etcd"), ...settings]));
}

/** Reachable only inside the bed. */
export function etcdUrl(bed: Bed, cluster: ClusterName): string {
  return readFileSync(bed.path(cluster, "etcd.url"), "utf8");
}

/** Returns the folder of the copy. etcd is paused meanwhile, so that all its files are of one moment. */
export async function copyEtcdData(bed: Bed, cluster: ClusterName): Promise<string> {
  const etcd = bed.processes.identity(`${cluster}-etcd`);
  if (!etcd) throw new BedError(`${cluster}-etcd is stopped: start it before you back it up`);
  const copy = join(mkdtempSync(bed.path(cluster, "backup-")), "etcd");
  process.kill(etcd.pid, "SIGSTOP");
  try {
    await run(["cp", "-Rp", bed.path(cluster, "etcd"), copy]);
  } finally {
    process.kill(etcd.pid, "SIGCONT");
  }
  return copy;
}

/** Restarts etcd on a copy. Its revision is not raised, so resource versions go backwards. */
export async function replaceEtcdData(bed: Bed, cluster: ClusterName, copy: string): Promise<void> {
  bed.processes.stop(`${cluster}-etcd`);
  rmSync(bed.path(cluster, "etcd"), { recursive: true });
  await run(["cp", "-Rp", copy, bed.path(cluster, "etcd")]);
  bed.processes.start(`${cluster}-etcd`);
}
