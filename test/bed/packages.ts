import { existsSync } from "node:fs";
import { isInstalled, run, succeeds } from "./commands.ts";
import type { Plan } from "./plan.ts";
import { BedError, say } from "./report.ts";

export const cniFolder = "/usr/lib/cni";
export const busyboxPath = "/bin/busybox";

// Found by what they provide, so that Docker's containerd, say, is used rather than replaced.
const isPresent = {
  openssl: () => isInstalled("openssl"),
  iproute2: () => isInstalled("ip"),
  containerd: () => isInstalled("containerd"),
  runc: () => isInstalled("runc"),
  "containernetworking-plugins": () => existsSync(`${cniFolder}/bridge`),
  "busybox-static": () => existsSync(busyboxPath) && !succeeds(["ldd", busyboxPath]),
  iptables: () => isInstalled("iptables"),
  nftables: () => isInstalled("nft"),
  conntrack: () => isInstalled("conntrack"),
  buildah: () => isInstalled("buildah"),
  curl: () => existsSync("/usr/bin/curl"),
  "chromium-headless-shell": () => isInstalled("chromium-headless-shell") || isInstalled("chromium"),
  "fonts-inter": () => succeeds(["sh", "-c", "fc-list Inter | grep -q ."]),
  "bind9-dnsutils": () => existsSync("/usr/bin/dig"),
  "netcat-openbsd": () => existsSync("/bin/nc.openbsd"),
};

export type PackageName = keyof typeof isPresent;

export function packagesFor({ isolated, nodes, apart, kubeProxy }: Plan): PackageName[] {
  const names: PackageName[] = ["openssl"];
  if (isolated) names.push("iproute2");
  if (nodes.length > 0) names.push("containerd", "runc", "containernetworking-plugins", "busybox-static", "iptables");
  if (kubeProxy || apart) names.push("nftables", "conntrack");
  return names;
}

export async function ensurePackages(names: readonly PackageName[]): Promise<void> {
  const missing = names.filter((name) => !isPresent[name]());
  if (missing.length === 0) return;
  if (process.getuid?.() !== 0 || !isInstalled("apt-get")) {
    throw new BedError(`install these packages (by their Debian names) and try again: ${missing.join(" ")}`);
  }
  say(`installing Debian packages: ${missing.join(" ")}`);
  await aptGet(["update"]);
  await aptGet(["install", "--no-install-recommends", ...missing]);
}

export async function aptGet(args: readonly string[], cwd?: string): Promise<void> {
  const env = { ...process.env, DEBIAN_FRONTEND: "noninteractive" };
  await run(["apt-get", "--quiet", "--yes", "--option=DPkg::Lock::Timeout=300", ...args], { env, cwd });
}
