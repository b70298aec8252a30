import { afterAll, beforeAll, expect } from "vitest";
import { startBed } from "../bed/start.ts";
import { Cluster } from "./cluster.ts";
import { twinlet } from "./twinlet.ts";

export let cluster: Cluster;

/** Sets `cluster` to a private one, for a whole file. KWOK reports its pods as ready and runs none. */
export function useBareCluster() {
  let stop;
  beforeAll(async () => {
    const started = await startBed({ shape: "simulated" });
    stop = started.stop;
    cluster = new Cluster(started.bed, "provider");
  });
  afterAll(() => stop?.());
}

export const cli = (...args) => twinlet([...args, "--kubeconfig", cluster.kubeconfig]);
const plurals = [
  "customresourcedefinitions",
  "clusterroles",
  "clusterrolebindings",
  "roles",
  "rolebindings",
  "deployments",
  "services",
  "poddisruptionbudgets",
  "storageclasses",
  "runtimeclasses",
  "flowschemas",
];

/** A value that imports into this namespace. */
export const importInto = (namespace) => [
  "--set",
  `sync.fromHost.secrets.enabled=true,sync.fromHost.secrets.mappings.byName.certs/ca=${namespace}/ca`,
];

export async function contents() {
  const lists = await Promise.all(plurals.map((plural) => cluster.list(plural)));
  return lists.flatMap((list, at) => list.map(({ metadata }) => `${plurals[at]} ${metadata.name} ${metadata.uid}`));
}

export async function refused(result, message) {
  const before = await contents();
  const { code, stderr } = await result();
  expect(stderr).toContain(message);
  expect(code).not.toBe(0);
  expect(await contents()).toEqual(before);
}
