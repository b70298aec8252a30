/** An object that a pod names. */
export interface Reference {
  plural: "configmaps" | "secrets" | "persistentvolumeclaims";
  name: string;
  optional?: boolean;
  /** Absent for a variable or a pull Secret. */
  volume?: string;
}

/** Written apart from the product's own visitor, so that a field which that one misses is still found. */
export function referencesOf(spec): Reference[] {
  const inVolumes = (spec.volumes ?? []).flatMap((volume) =>
    (volume.projected?.sources ?? [volume]).flatMap(referencesIn).map((each) => ({ ...each, volume: volume.name })),
  );
  const variables = spec.containers.flatMap(({ env = [], envFrom = [] }) => [
    ...envFrom,
    ...env.flatMap(({ valueFrom }) => valueFrom ?? []),
  ]);
  // A kubelet starts a pod whose pull Secret is missing.
  const pullSecrets = (spec.imagePullSecrets ?? []).map(({ name }) => ({ plural: "secrets", name, optional: true }));
  return [...inVolumes, ...variables.flatMap(referencesIn), ...pullSecrets];
}

function referencesIn(source): Reference[] {
  const targets = [
    ["configmaps", source.configMap ?? source.configMapRef ?? source.configMapKeyRef],
    ["secrets", source.secret ?? source.secretRef ?? source.secretKeyRef],
    ["persistentvolumeclaims", source.persistentVolumeClaim],
  ] as const;
  return targets.flatMap(([plural, target]) =>
    target ? [{ plural, name: target.name ?? target.secretName ?? target.claimName, optional: target.optional }] : [],
  );
}
