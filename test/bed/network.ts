import type { Bed } from "./bed.ts";
import { run } from "./commands.ts";
import { bridgeAddress, realNodes, spaceName, spacePath, type NodeName } from "./layout.ts";

/** A namespace with a bridge and no way out. */
export async function createNetwork(bed: Bed): Promise<void> {
  await run(["ip", "netns", "add", spaceName(bed.name)]);
  await configure(spacePath(bed.name), [
    "link set lo up",
    "link add bed0 type bridge",
    // A bridge otherwise takes a new hardware address as nodes join, which strands the earlier ones.
    "link set bed0 address 02:00:00:00:00:01",
    `address add ${bridgeAddress}/24 dev bed0`,
    "link set bed0 up",
  ]);
  await run(bed.inside(["sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward"]));
}

/** Each node has a namespace of its own, because two kube-proxies cannot share one. */
export async function createNodeNetwork(bed: Bed, node: NodeName): Promise<void> {
  const { address, podRange } = realNodes[node];
  await run(["ip", "netns", "add", spaceName(bed.name, node)]);
  await configure(spacePath(bed.name), [
    `link add ${node} type veth peer eth0 netns ${spaceName(bed.name, node)}`,
    `link set dev ${node} master bed0 up`,
    `route add ${podRange} via ${address}`,
  ]);
  await configure(spacePath(bed.name, node), [
    "link set lo up",
    `address add ${address}/24 dev eth0`,
    "link set eth0 up",
    `route add default via ${bridgeAddress}`,
  ]);
}

async function configure(space: string, steps: readonly string[]): Promise<void> {
  await run(["nsenter", `--net=${space}`, "ip", "-batch", "-"], { input: `${steps.join("\n")}\n` });
}
