import { annotations, labels, records, storageProvisioner, volumeFinalizer } from "../api/names.ts";
import { jsonAnnotation, omit } from "../kube/objects.ts";
import type { PersistentVolume, Pod, StorageClass, Volume, VolumeClaim } from "../kube/types.ts";
import { twinMetadata } from "./metadata.ts";
import type { Peering } from "./peering.ts";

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
  /** The claim has existed, so if it is missing, data is. */
  readonly made: boolean;
}

export function awaitsVolume({ metadata, spec }: VolumeClaim): boolean {
  const isOurs = provisionerKeys.some((key) => metadata.annotations?.[key] === storageProvisioner);
  return isOurs && !spec.volumeName && !metadata.deletionTimestamp;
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
  const { accessModes, volumeMode, resources, volumeAttributesClassName } = claim.spec;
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
      volumeAttributesClassName,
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

/** All of the provider's claim that follows later edits at home. */
export function twinClaimEdits(
  source: VolumeClaim,
  volume: string,
  record: ClaimRecord,
  peering: Peering,
): VolumeClaim {
  const metadata = twinMetadata(source.metadata, peering);
  const own = omit(metadata.annotations, (key) => bookkeeping.test(key));
  return {
    metadata: {
      ...metadata,
      namespace: record.namespace,
      name: record.name,
      annotations: { ...own, [records.volume]: volume },
    },
    spec: { resources: source.spec.resources },
  };
}

export function twinClaim(source: VolumeClaim, volume: string, record: ClaimRecord, peering: Peering): VolumeClaim {
  const asked = source.metadata.annotations ?? {};
  const { metadata, spec } = twinClaimEdits(source, volume, record, peering);
  const accessModes = asked[annotations.remoteAccessModes]?.split(",").map((mode) => mode.trim());
  return {
    metadata,
    spec: {
      ...spec,
      accessModes: accessModes ?? source.spec.accessModes,
      volumeMode: source.spec.volumeMode,
      storageClassName: asked[annotations.remoteStorageClass] || peering.classes.storage?.name,
    },
  };
}

/** Why no empty volume may be made for this claim, if none may. */
export function claimRefusal({ spec }: VolumeClaim): string | undefined {
  const field = (["dataSourceRef", "dataSource", "selector"] as const).find((key) => spec[key]);
  return field && `spec.${field} cannot be honoured, because what it refers to is not on the provider`;
}

export function claimNameOf(pod: Pod, { name, persistentVolumeClaim, ephemeral }: Volume): string | undefined {
  return ephemeral ? `${pod.metadata.name}-${name}` : persistentVolumeClaim?.claimName;
}
