import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { labels } from "../../../src/api/names.ts";
import type { NodeVolumes } from "../../../src/backend/sweep.ts";
import type { Client } from "../../../src/kube/client.ts";
import { hasCode, ignoreStatus } from "../../../src/kube/errors.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { nodes, persistentVolumes, pods, volumeClaims } from "../../../src/kube/resources.ts";
import type { Node, PersistentVolume } from "../../../src/kube/types.ts";
import { claimRecordOf, providerOfVolume } from "../../../src/translate/volume.ts";
import { orphanNote, isOrphaned } from "./orphaned-claims.ts";
import { deleteData, namespacesEverOf, reclaim, withoutFinalizer } from "./reclaim.ts";

interface RemovalOptions {
  readonly home: Client;
  /** Absent when it cannot be reached. */
  readonly provider: Client | undefined;
  readonly node: Node;
  readonly deletesData: boolean;
  readonly say: (line: string) => void;
}

interface ServedVolume {
  readonly volume: PersistentVolume;
  /** The provider's claim. */
  readonly key: string;
  /** Another node that serves it. */
  readonly sibling: string | undefined;
}

/** The volumes of a node that is being removed. */
export function volumesLeftBy(options: RemovalOptions): NodeVolumes {
  return { awaited: () => awaited(options), settle: () => settle(options) };
}

async function awaited(options: RemovalOptions): Promise<string | undefined> {
  for (const { volume, sibling } of (await ignoreStatus(servedVolumes(options), 403)) ?? []) {
    if (!sibling && (await ignoreStatus(isAboutToBeReleased(options.home, volume), 403)))
      return `volume ${volume.metadata.name} has yet to be released`;
  }
  return undefined;
}

async function settle(options: RemovalOptions): Promise<void> {
  const { home, provider, deletesData, say } = options;
  const all = await servedVolumes(options).catch((error: unknown) => {
    if (deletesData || !hasCode(error, 403)) throw error;
    say(`Kept any volume claims on the provider, because ${error.message}`);
    return [];
  });
  await ignoreStatus(reportOrphans(options), 403);
  for (const { volume, key, sibling } of all) {
    if (provider && (await ignoreStatus(reclaim({ home, provider }, volume.metadata.name), 403))) continue;
    if (sibling) {
      say(`Kept the provider's volume claim ${key}, which node ${sibling} serves`);
      continue;
    }
    // With no agent left, the finalizer would only keep the volume from being deleted.
    await withoutFinalizer(home, volume);
    if (!provider || !deletesData) say(`Kept the provider's volume claim ${key} and its data`);
    else if (await deleteData(provider, volume)) say(`Deleted the provider's volume claim ${key}`);
  }
}

/** Such a claim is never deleted, since nothing here shows that its data is this cluster's to delete. */
async function reportOrphans({ home, provider, node, say }: RemovalOptions): Promise<void> {
  if (!provider) return;
  const scope = { labelSelector: labels.origin, metadataOnly: true };
  const claims = [];
  for (const namespace of namespacesEverOf(node))
    claims.push(...((await ignoreStatus(provider.list(volumeClaims, { ...scope, namespace }), 403)) ?? []));
  if (claims.length === 0) return;
  const known = new Set((await home.list(persistentVolumes, {})).map(({ metadata }) => metadata.name));
  const { homeId = "" } = agentRecordOf(node);
  for (const claim of claims.filter((each) => isOrphaned(each, (name) => known.has(name))))
    say(`Kept the provider's volume claim ${keyOf(claim.metadata)}, ${orphanNote(claim, homeId)}`);
}

async function servedVolumes({ home, node }: RemovalOptions): Promise<ServedVolume[]> {
  const providerId = node.metadata.labels?.[labels.remoteClusterId];
  const namespaces = namespacesEverOf(node);
  const others = (await home.list(nodes, { labelSelector: `${labels.remoteClusterId}=${providerId}` })).filter(
    ({ metadata }) => metadata.uid !== node.metadata.uid,
  );
  return (await home.list(persistentVolumes, {})).flatMap((volume) => {
    const record = providerOfVolume(volume) === providerId ? claimRecordOf(volume) : undefined;
    if (!record || !namespaces.includes(record.namespace)) return [];
    // A node with no record, such as one of Liqo's, may serve any namespace.
    const sibling = others.find((other) => agentRecordOf(other).twinNamespaces?.includes(record.namespace) ?? true);
    return { volume, key: keyOf(record), sibling: sibling?.metadata.name };
  });
}

/** An ephemeral volume follows its evicted pod after a moment, and later no agent would be there to reclaim it. */
async function isAboutToBeReleased(home: Client, { spec, status }: PersistentVolume): Promise<boolean> {
  const { namespace, name, uid } = spec.claimRef ?? {};
  if (spec.persistentVolumeReclaimPolicy !== "Delete" || status?.phase !== "Bound" || !name) return false;
  const claim = await home.get(volumeClaims, { namespace, name });
  if (!claim || claim.metadata.uid !== uid) return true;
  const [owner, ...more] = claim.metadata.ownerReferences ?? [];
  if (owner?.kind !== pods.kind || more.length > 0) return false;
  return (await home.get(pods, { namespace, name: owner.name }))?.metadata.uid !== owner.uid;
}
