import { agentRecordOf } from "../../../src/api/agent-record.ts";
import { volumeFinalizer } from "../../../src/api/names.ts";
import type { Client } from "../../../src/kube/client.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { persistentVolumes, volumeClaims } from "../../../src/kube/resources.ts";
import type { Node, PersistentVolume } from "../../../src/kube/types.ts";
import { claimRecordOf, isMarkedFor } from "../../../src/translate/volume.ts";

// The only code that deletes data of its own accord. It trusts no cache, and concludes nothing from a missing volume.

export interface Clusters {
  readonly home: Client;
  readonly provider: Client;
}

/** The provider's namespaces in which this node may have left data. */
export function namespacesEverOf(node: Node): string[] {
  const { twinNamespaces = [], formerNamespaces = [] } = agentRecordOf(node);
  return [...twinNamespaces, ...formerNamespaces];
}

/** Whether the volume's claim seems to be gone, or the volume itself is going. */
export function isReclaimable({ metadata, status }: PersistentVolume): boolean {
  return status?.phase === "Released" || status?.phase === "Failed" || !!metadata.deletionTimestamp;
}

/** Applies the reclaim policy if the volume's claim has been deleted. Returns whether the volume is done with. */
export async function reclaim(clusters: Clusters, name: string): Promise<boolean> {
  const { home } = clusters;
  const volume = await home.get(persistentVolumes, { name });
  if (!volume) return true;
  const { claimRef, persistentVolumeReclaimPolicy: policy } = volume.spec;
  const claim = claimRef?.name
    ? await home.get(volumeClaims, { namespace: claimRef.namespace, name: claimRef.name })
    : undefined;
  if (!isReclaimable(volume) || (claim && (claim.metadata.uid === claimRef?.uid || claim.spec.volumeName === name)))
    return false;

  // A volume that names no claim's UID has been set free by someone, for another claim.
  const deletes = policy === "Delete" && !!claimRef?.uid;
  if (!deletes && !volume.metadata.deletionTimestamp) return false;
  if (deletes) await deleteData(clusters.provider, volume);
  const released = await withoutFinalizer(home, volume);
  if (released && !released.metadata.deletionTimestamp) await home.delete(persistentVolumes, released);
  return true;
}

/** Returns whether there was any. A claim that only has the recorded name is someone else's. */
export async function deleteData(provider: Client, volume: PersistentVolume): Promise<boolean> {
  const record = claimRecordOf(volume);
  const twin = record && (await provider.get(volumeClaims, record));
  if (!twin || !isMarkedFor(twin, volume.metadata.name)) return false;
  await provider.delete(volumeClaims, twin);
  return true;
}

export async function withoutFinalizer(home: Client, volume: PersistentVolume): Promise<PersistentVolume | undefined> {
  const { finalizers = [], resourceVersion } = volume.metadata;
  if (!finalizers.includes(volumeFinalizer)) return volume;
  const metadata = { resourceVersion, finalizers: finalizers.filter((each) => each !== volumeFinalizer) };
  return ignoreStatus(home.patch(persistentVolumes, volume.metadata, "merge", { metadata }), 404);
}
