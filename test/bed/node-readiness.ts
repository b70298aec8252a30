import type { Bed } from "./bed.ts";
import type { ClusterName } from "./layout.ts";

interface Node {
  readonly spec: { readonly taints?: readonly unknown[] };
  readonly status: { readonly conditions?: readonly { readonly type: string; readonly status: string }[] };
}

/** Until it is Ready and has lost the taint that every new node gets, so that pods schedule at once. */
export async function waitForNode(bed: Bed, cluster: ClusterName, name: string): Promise<void> {
  const api = bed.api(cluster);
  await bed.waitFor(`node ${name}`, async () => {
    const node = (await api.tryGet(`/api/v1/nodes/${name}`)) as Node | undefined;
    const isReady = node?.status.conditions?.some(({ type, status }) => type === "Ready" && status === "True");
    return isReady && !node?.spec.taints?.length;
  });
}
