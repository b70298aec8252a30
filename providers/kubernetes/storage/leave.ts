import { labels } from "../../../src/api/names.ts";
import { unless } from "../../../src/kube/errors.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { nodes, persistentVolumes } from "../../../src/kube/resources.ts";
import type { Node } from "../../../src/kube/types.ts";
import { agentRecordOf } from "../../../src/settings/agent-record.ts";
import { claimRecordOf, providerOfVolume } from "../../../src/translate/volume.ts";
import { deleteData, reclaim, withoutFinalizer, type Clusters } from "./reclaim.ts";

/** Settles the volumes of a node that is being removed, and returns the provider's claims that remain. */
export async function leaveVolumes(clusters: Clusters, node: Node, deletesData: boolean): Promise<string[]> {
  const { home } = clusters;
  const providerId = node.metadata.labels?.[labels.remoteClusterId];
  const { twinNamespaces = [], formerNamespaces = [] } = agentRecordOf(node);
  const siblings = (await home.list(nodes, { labelSelector: `${labels.remoteClusterId}=${providerId}` })).filter(
    ({ metadata }) => metadata.uid !== node.metadata.uid,
  );
  const kept: string[] = [];
  for (const listed of (await unless(home.list(persistentVolumes, {}), 403)) ?? []) {
    const record = providerOfVolume(listed) === providerId ? claimRecordOf(listed) : undefined;
    if (!record || ![...twinNamespaces, ...formerNamespaces].includes(record.namespace)) continue;
    if (await unless(reclaim(clusters, listed.metadata.name), 403)) continue;
    const isServed = siblings.some((other) => agentRecordOf(other).twinNamespaces?.includes(record.namespace) ?? true);
    if (deletesData && !isServed) await deleteData(clusters, listed);
    else kept.push(keyOf(record));
    // With no agent left, the finalizer would only keep the volume from being deleted.
    if (!isServed) await withoutFinalizer(home, listed);
  }
  return kept;
}
