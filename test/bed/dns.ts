import { writeFileSync } from "node:fs";
import type { Bed } from "./bed.ts";
import { attempt, run } from "./commands.ts";
import { clusterDomain, clusters, realNodes, type NodeName } from "./layout.ts";
import { busyboxPath } from "./packages.ts";

/** CoreDNS for the node's cluster, as a process beside the API server with an address of its own on the bridge. */
export async function startDns(bed: Bed, node: NodeName): Promise<void> {
  const { cluster, dnsAddress } = realNodes[node];
  const corefile = bed.path(cluster, "Corefile");
  writeFileSync(
    corefile,
    `. {
  bind ${dnsAddress}
  kubernetes ${clusterDomain} in-addr.arpa {
    kubeconfig ${bed.kubeconfig(cluster, "inside")} ${cluster}
    pods insecure
  }
}
`,
  );
  await run(bed.inside(["ip", "address", "add", `${dnsAddress}/24`, "dev", "bed0"]));
  bed.processes.launch(`${cluster}-dns`, bed.inside([bed.binary("coredns"), "-conf", corefile]));
  const ask = bed.inside([busyboxPath, "nslookup", "-type=a", `kubernetes.default.svc.${clusterDomain}`, dnsAddress]);
  const { apiServiceAddress } = clusters[cluster];
  await bed.waitFor(`the ${cluster}'s DNS`, async () => (await attempt(ask)).stdout.includes(apiServiceAddress));
}
