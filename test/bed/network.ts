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
  const { address } = realNodes[node];
  // What runs in the bed's own namespace stands in the consumer's network, so a shared pod range leads there.
  const isWalledOff = bed.apart && node === "worker";
  await run(["ip", "netns", "add", spaceName(bed.name, node)]);
  await configure(spacePath(bed.name), [
    `link add ${node} type veth peer eth0 netns ${spaceName(bed.name, node)}`,
    `link set dev ${node} master bed0 up`,
    ...(isWalledOff ? [] : [`route add ${bed.podRange(node)} via ${address}`]),
  ]);
  await configure(spacePath(bed.name, node), [
    "link set lo up",
    `address add ${address}/24 dev eth0`,
    "link set eth0 up",
    `route add default via ${bridgeAddress}`,
  ]);
  if (isWalledOff) await wallOff(bed, node);
}

/** The node and its pods then reach only their own API server and DNS, and only the kubelet's port admits calls. */
async function wallOff(bed: Bed, node: NodeName): Promise<void> {
  const { cluster, dnsAddress } = realNodes[node];
  const input = `table ip apart {
  chain in {
    type filter hook prerouting priority -150
    iifname eth0 ip daddr ${realNodes[node].address} tcp dport 10250 accept
    iifname eth0 ct state new drop
  }
  chain out {
    type filter hook postrouting priority 0
    oifname eth0 ip daddr ${bridgeAddress} tcp dport ${bed.ports[cluster].inside} accept
    oifname eth0 ip daddr ${dnsAddress} meta l4proto { tcp, udp } th dport 53 accept
    oifname eth0 ct state new drop
  }
  # A reply to a pod's own address would go to the other cluster.
  chain hide {
    type nat hook postrouting priority 110
    oifname eth0 masquerade
  }
}
`;
  await run(["nsenter", `--net=${spacePath(bed.name, node)}`, "nft", "--file", "-"], { input });
}

/** Lets calls from outside reach one port of the walled-off node, such as a node port. */
export async function openProviderPort(bed: Bed, port: number): Promise<void> {
  const input = `insert rule ip apart in iifname eth0 tcp dport ${port} accept\n`;
  await run(["nsenter", `--net=${spacePath(bed.name, "worker")}`, "nft", "--file", "-"], { input });
}

async function configure(space: string, steps: readonly string[]): Promise<void> {
  await run(["nsenter", `--net=${space}`, "ip", "-batch", "-"], { input: `${steps.join("\n")}\n` });
}
