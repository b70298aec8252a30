import { labels } from "../api/names.ts";
import { peeringLabels, tenantNamespaceName } from "../api/peering-names.ts";
import { fitName, selectorOf } from "../kube/objects.ts";
import { namespaces } from "../kube/resources.ts";
import type { Namespace, StringMap } from "../kube/types.ts";
import { InputError } from "../util/errors.ts";
import { Pending } from "./session.ts";
import type { Side } from "./side.ts";

const labelsFor = (peerId: string): StringMap => ({
  [peeringLabels.tenantNamespace]: "true",
  [labels.remoteClusterId]: peerId,
});

export const generatedName = (peerId: string): string => fitName(tenantNamespaceName(peerId), 63);

export async function findTenantNamespace(side: Side, peerId: string): Promise<Namespace | undefined> {
  const found = await side.list(namespaces, { labelSelector: selectorOf(labelsFor(peerId)) });
  if (found.length <= 1) return found[0];
  const names = found.map(({ metadata }) => metadata.name).join(", ");
  throw new InputError(`${side.name} has several tenant namespaces for ${peerId} (${names}); keep the labels on one`);
}

export async function tenantNamespaceOf(side: Side, peerId: string): Promise<string> {
  const found = await findTenantNamespace(side, peerId);
  if (found) return found.metadata.name;
  throw new InputError(
    `${side.name} has no tenant namespace for ${peerId}; "twinlet info" lists the peers, and "twinlet peer" adds one`,
  );
}

export function ensureTenantNamespace(side: Side, peerId: string): Promise<string> {
  return side.session.until(`a tenant namespace on ${side.name}`, async () => {
    const found = await findTenantNamespace(side, peerId);
    if (found?.metadata.deletionTimestamp) return new Pending(`${found.metadata.name} is still being deleted`);
    if (found) return found.metadata.name;
    const metadata = { name: generatedName(peerId), labels: labelsFor(peerId) };
    await side.put(namespaces, { metadata });
    side.session.say(`Created namespace ${metadata.name} on ${side.name}`);
    return metadata.name;
  });
}
