import { dirname, join } from "node:path";
import type { Bed } from "./bed.ts";
import { kwokStagesFile } from "./binaries.ts";
import { flags } from "./commands.ts";
import { simulatedPodRanges } from "./layout.ts";
import { waitForNode } from "./node-readiness.ts";
import { BedError } from "./report.ts";

const workers = ["worker-1", "worker-2", "worker-3", "worker-4"];
const capacity = { cpu: "1000", memory: "4Ti", pods: "5000" };

/** Nodes on which KWOK reports every pod Ready without running it. */
export async function startSimulatedNodes(bed: Bed, cluster: keyof typeof simulatedPodRanges): Promise<void> {
  const api = bed.api(cluster);
  const names = cluster === "consumer" ? ["home"] : workers;
  for (const name of names) {
    const { status, body } = await api.request("POST", "/api/v1/nodes", {
      metadata: { name, labels: { "kubernetes.io/hostname": name, "kubernetes.io/os": "linux" } },
      status: { capacity, allocatable: capacity },
    });
    if (status !== 201) throw new BedError(`cannot create node ${name}: ${JSON.stringify(body)}`);
  }
  const settings = flags({
    kubeconfig: bed.kubeconfig(cluster, "inside"),
    config: join(dirname(bed.binary("kwok")), kwokStagesFile),
    cidr: simulatedPodRanges[cluster],
    // The consumer's other nodes are virtual.
    ...(cluster === "consumer" ? { "manage-single-node": "home" } : { "manage-all-nodes": true }),
    "node-lease-duration-seconds": 40,
  });
  bed.processes.launch(
    cluster === "provider" ? "kwok" : `${cluster}-kwok`,
    bed.inside([bed.binary("kwok"), ...settings]),
  );
  await Promise.all(names.map((name) => waitForNode(bed, cluster, name)));
}
