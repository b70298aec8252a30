import type { StorageClass, VolumeClaim } from "../kube/types.ts";
import { storageProvisioner } from "./names.ts";

// Which new claims of an offloaded namespace are given a virtual StorageClass.

export interface ClaimRules {
  /** The class to give. */
  readonly storageClass: string;
  /** The cluster's default classes. The API server has given one to a claim with none before admission sees it. */
  readonly defaults: readonly string[];
}

/** A claim with one of these asks for a certain volume or its data, which a virtual class cannot give. */
export const pinningFields = [
  "volumeName",
  "selector",
  "dataSource",
  "dataSourceRef",
  "volumeAttributesClassName",
] as const;
/** The old way to name a claim's class. Kubernetes prefers it to the field. */
export const classAnnotation = "volume.beta.kubernetes.io/storage-class";

export function isVirtualClass({ provisioner }: StorageClass): boolean {
  return provisioner === storageProvisioner;
}

export function isDefaultClass({ metadata }: StorageClass): boolean {
  return ["storageclass.kubernetes.io", "storageclass.beta.kubernetes.io"].some(
    (prefix) => metadata.annotations?.[`${prefix}/is-default-class`] === "true",
  );
}

export function claimRules(storageClass: string, classes: readonly StorageClass[]): ClaimRules {
  return {
    storageClass,
    defaults: classes
      .filter(isDefaultClass)
      .map(({ metadata }) => metadata.name)
      .sort(),
  };
}

/** The claim with the virtual class, or else the same object. The class "" is a choice too: it asks for a ready volume. */
export function withVirtualClass(claim: VolumeClaim, { storageClass, defaults }: ClaimRules): VolumeClaim {
  const { metadata, spec } = claim;
  const hasChosen =
    (spec.storageClassName !== undefined && !defaults.includes(spec.storageClassName)) ||
    metadata.annotations?.[classAnnotation] !== undefined ||
    pinningFields.some((field) => spec[field]);
  return hasChosen ? claim : { ...claim, spec: { ...spec, storageClassName: storageClass } };
}
