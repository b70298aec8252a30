import { isRecord } from "../kube/objects.ts";
import type { Container, PodSpec } from "../kube/types.ts";

export interface References {
  readonly configMaps: ReadonlySet<string>;
  readonly secrets: ReadonlySet<string>;
}

export function allContainers({ initContainers, containers, ephemeralContainers }: PodSpec): Container[] {
  return [...(initContainers ?? []), ...containers, ...(ephemeralContainers ?? [])];
}

export function sidecarsOf({ initContainers = [] }: PodSpec): Container[] {
  return initContainers.filter(({ restartPolicy }) => restartPolicy === "Always");
}

/** The names of all ConfigMaps and Secrets that a kubelet would read for this pod. */
export function referencesOf(spec: PodSpec): References {
  const configMaps: (string | undefined)[] = [];
  const secrets: (string | undefined)[] = (spec.imagePullSecrets ?? []).map(({ name }) => name);
  for (const { env = [], envFrom = [] } of allContainers(spec)) {
    for (const { valueFrom } of env) {
      configMaps.push(valueFrom?.configMapKeyRef?.name);
      secrets.push(valueFrom?.secretKeyRef?.name);
    }
    for (const { configMapRef, secretRef } of envFrom) {
      configMaps.push(configMapRef?.name);
      secrets.push(secretRef?.name);
    }
  }
  for (const volume of spec.volumes ?? []) {
    configMaps.push(volume.configMap?.name);
    secrets.push(volume.secret?.secretName, volume.azureFile?.secretName, volume.csi?.nodePublishSecretRef?.name);
    for (const { configMap, secret } of volume.projected?.sources ?? []) {
      configMaps.push(configMap?.name);
      secrets.push(secret?.name);
    }
    // Seven of the older volume types name their credential in the same way.
    for (const source of Object.values<unknown>(volume)) {
      if (isRecord(source) && isRecord(source.secretRef)) secrets.push(source.secretRef.name as string | undefined);
    }
  }
  return { configMaps: namesIn(configMaps), secrets: namesIn(secrets) };
}

function namesIn(candidates: (string | undefined)[]): Set<string> {
  return new Set(candidates.filter((name): name is string => !!name));
}
