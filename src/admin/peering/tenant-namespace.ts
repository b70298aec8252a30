import { labels } from "../../api/names.ts";
import { peeringLabels, tenantNamespaceName } from "../../api/peering-names.ts";
import { fitName, selectorOf } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import type { Namespace, StringMap } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { say } from "../output.ts";

const labelsFor = (peerId: string): StringMap => ({
  [peeringLabels.tenantNamespace]: "true",
  [labels.remoteClusterId]: peerId,
});

export const generatedName = (peerId: string): string => fitName(tenantNamespaceName(peerId), 63);

export async function findTenantNamespace(cluster: AdminCluster, peerId: string): Promise<Namespace | undefined> {
  const found = await cluster.list(namespaces, { labelSelector: selectorOf(labelsFor(peerId)) });
  if (found.length <= 1) return found[0];
  const names = found.map(({ metadata }) => metadata.name).join(", ");
  throw new InputError(
    `${cluster.name} has several tenant namespaces for ${peerId} (${names}); keep the labels on one`,
  );
}

export async function tenantNamespaceOf(cluster: AdminCluster, peerId: string): Promise<string> {
  const found = await findTenantNamespace(cluster, peerId);
  if (found) return found.metadata.name;
  throw new InputError(
    `${cluster.name} has no tenant namespace for ${peerId}; "twinlet info" lists the peers, and "twinlet peer" adds one`,
  );
}

export function ensureTenantNamespace(cluster: AdminCluster, peerId: string): Promise<string> {
  return cluster.command.waitFor(`a tenant namespace on ${cluster.name}`, async () => {
    const found = await findTenantNamespace(cluster, peerId);
    if (found?.metadata.deletionTimestamp) return new Pending(`${found.metadata.name} is still being deleted`);
    if (found) return found.metadata.name;
    const metadata = { name: generatedName(peerId), labels: labelsFor(peerId) };
    await cluster.createOrUpdate(namespaces, { metadata });
    say(`Created namespace ${metadata.name} on ${cluster.name}`);
    return metadata.name;
  });
}
