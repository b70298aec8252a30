import { annotations, labels, records, storageProvisioner, volumeFinalizer } from "../api/names.ts";
import { digest, isLater, jsonAnnotation, omit, type NamespacedRef } from "../kube/objects.ts";
import type { PersistentVolume, Pod, StorageClass, Volume, VolumeClaim } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { twinMetadata } from "./metadata.ts";

// At home a claim is bound to a PersistentVolume that holds nothing. That volume names the provider's claim.

export const selectedNode = "volume.kubernetes.io/selected-node";
const provisionedBy = "pv.kubernetes.io/provisioned-by";
const provisionerKeys = ["volume.kubernetes.io/storage-provisioner", "volume.beta.kubernetes.io/storage-provisioner"];
/** What each cluster's own controllers write about binding and provisioning. */
const bookkeeping = /^(pv|volume|volume\.beta|volume\.alpha)\.kubernetes\.io\//;

/** Where a volume's data is. */
export interface ClaimRecord {
  readonly namespace: string;
  readonly name: string;
  /** The provider's PVC has been created, so if it is missing, data has been lost. */
  readonly made: boolean;
}

/** The provisioner that Kubernetes has asked for a volume, once it has. */
export function provisionerOf({ metadata }: VolumeClaim): string | undefined {
  return provisionerKeys.map((key) => metadata.annotations?.[key]).find(Boolean);
}

export function awaitsVolume({ metadata, spec }: VolumeClaim): boolean {
  const isOurs = provisionerKeys.some((key) => metadata.annotations?.[key] === storageProvisioner);
  return isOurs && !spec.volumeName && !metadata.deletionTimestamp;
}

/** The old annotation wins, as it does for Kubernetes' own controllers. */
export function classNameOf({ metadata, spec }: VolumeClaim): string | undefined {
  return metadata.annotations?.["volume.beta.kubernetes.io/storage-class"] ?? spec.storageClassName;
}

export function volumeNameFor({ metadata }: VolumeClaim): string {
  return `pvc-${metadata.uid}`;
}

/** The provider that holds this volume's data, if it is a virtual one. */
export function providerOfVolume({ metadata, spec }: PersistentVolume): string | undefined {
  if (metadata.annotations?.[provisionedBy] !== storageProvisioner) return undefined;
  const rules = spec.nodeAffinity?.required?.nodeSelectorTerms.flatMap(
    ({ matchExpressions }) => matchExpressions ?? [],
  );
  return rules?.find(({ key, operator }) => key === labels.remoteClusterId && operator === "In")?.values?.[0];
}

export function claimRecordOf(volume: PersistentVolume): ClaimRecord | undefined {
  const { namespace, name, made } = jsonAnnotation<ClaimRecord>(volume, records.claim);
  return typeof namespace === "string" && typeof name === "string" ? { namespace, name, made: !!made } : undefined;
}

export function homeVolume(
  claim: VolumeClaim,
  kind: StorageClass,
  record: ClaimRecord,
  providerId: string,
): PersistentVolume {
  const { namespace, name, uid } = claim.metadata;
  const { accessModes, volumeMode, resources } = claim.spec;
  const onProvider = { key: labels.remoteClusterId, operator: "In", values: [providerId] };
  return {
    metadata: {
      name: volumeNameFor(claim),
      annotations: { [provisionedBy]: storageProvisioner, [records.claim]: JSON.stringify(record) },
      finalizers: [volumeFinalizer],
    },
    spec: {
      accessModes,
      volumeMode,
      capacity: { storage: resources?.requests?.storage ?? "" },
      claimRef: { apiVersion: "v1", kind: "PersistentVolumeClaim", namespace, name, uid },
      storageClassName: kind.metadata.name,
      persistentVolumeReclaimPolicy: kind.reclaimPolicy,
      // A volume must have a source. No kubelet mounts this one, since only virtual nodes match the affinity.
      hostPath: { path: "/tmp/liqo-placeholder" },
      nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [onProvider] }] } },
    },
  };
}

/** Whether this claim of the provider's says that it holds the volume's data. */
export function isMarkedFor({ metadata }: VolumeClaim, volume: string): boolean {
  return metadata.annotations?.[records.volume] === volume;
}

/** Like `isMarkedFor`, but also true of a PVC that Liqo's agent made for this consumer, which names no volume. */
export function holdsVolume(twin: VolumeClaim, volume: string, homeId: string): boolean {
  const { annotations: marks, labels: own } = twin.metadata;
  return marks?.[records.volume] === undefined ? own?.[labels.origin] === homeId : isMarkedFor(twin, volume);
}

export function twinClaim(
  source: VolumeClaim,
  volume: string,
  twinRef: NamespacedRef,
  context: TranslationContext,
): VolumeClaim {
  const asked = source.metadata.annotations ?? {};
  const modes = asked[annotations.remoteAccessModes]?.split(/[\s,]+/).filter(Boolean);
  const copied = twinMetadata(source.metadata, context);
  const own = { ...omit(copied.annotations, (key) => bookkeeping.test(key)), [records.volume]: volume };
  const stamp = {
    [records.hash]: digest([copied.labels, own]),
    [records.sourceVersion]: source.metadata.resourceVersion ?? "",
  };
  return {
    metadata: { ...copied, namespace: twinRef.namespace, name: twinRef.name, annotations: { ...own, ...stamp } },
    spec: {
      ...source.spec,
      volumeName: undefined,
      accessModes: modes?.length ? modes : source.spec.accessModes,
      storageClassName: asked[annotations.remoteStorageClass] || context.classes.storage?.name,
    },
  };
}

/**
 * Whether the provider's claim needs the labels and annotations of `wanted`. Only records are compared, so we do not undo
 * the provider's changes, or those of a sibling node with other settings that has seen the same version at home.
 */
export function needsMetadata({ metadata: twin }: VolumeClaim, { metadata: wanted }: VolumeClaim): boolean {
  const differs = (key: string): boolean => twin.annotations?.[key] !== wanted.annotations?.[key];
  if (twin.labels?.[labels.origin] !== wanted.labels?.[labels.origin]) return true;
  if (differs(records.volume) || differs(records.sourceUid)) return true;
  const versions = [wanted, twin].map((each) => each.annotations?.[records.sourceVersion]);
  return differs(records.hash) && isLater(versions[0], versions[1]);
}

/** Whether the provider's claim has other labels or annotations, from a later version of the claim than `wanted`. */
export function isFromLaterVersion(twin: VolumeClaim, wanted: VolumeClaim): boolean {
  const [theirs = {}, ours = {}] = [twin.metadata.annotations, wanted.metadata.annotations];
  return (
    theirs[records.hash] !== ours[records.hash] && isLater(theirs[records.sourceVersion], ours[records.sourceVersion])
  );
}

/** Why this PVC cannot be served with an empty volume, or undefined if it can. */
export function claimRefusal({ spec }: VolumeClaim): string | undefined {
  const field = (["dataSourceRef", "dataSource", "selector", "volumeAttributesClassName"] as const).find(
    (key) => spec[key],
  );
  return field && `spec.${field} cannot be honoured, because what it refers to is not on the provider`;
}

export function claimNameOf(pod: Pod, { name, persistentVolumeClaim, ephemeral }: Volume): string | undefined {
  return ephemeral ? `${pod.metadata.name}-${name}` : persistentVolumeClaim?.claimName;
}
