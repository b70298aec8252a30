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

/** Gives the name to use in place of one that a pod refers to. */
export type RenameReference = (name: string, kind: keyof References) => string;

/** The fields that name a ConfigMap or a Secret, in a container, in a volume, and in the rest of a pod's spec. */
const referenceFields = {
  container: {
    configMaps: ["env.valueFrom.configMapKeyRef.name", "envFrom.configMapRef.name"],
    secrets: ["env.valueFrom.secretKeyRef.name", "envFrom.secretRef.name"],
  },
  volume: {
    configMaps: ["configMap.name", "projected.sources.configMap.name"],
    secrets: [
      "secret.secretName",
      "azureFile.secretName",
      "csi.nodePublishSecretRef.name",
      "projected.sources.secret.name",
      // Seven of the older volume types name their credential in this way.
      "*.secretRef.name",
    ],
  },
  spec: { configMaps: [], secrets: ["imagePullSecrets.name"] },
};

/** Renames the ConfigMaps and Secrets that one part of a pod refers to. */
export function renameReferences<T>(part: keyof typeof referenceFields, value: T, rename: RenameReference): T {
  const { configMaps, secrets } = referenceFields[part];
  const renamed = renameFields(value, configMaps, (name) => rename(name, "configMaps"));
  return renameFields(renamed, secrets, (name) => rename(name, "secrets"));
}

/** The names of all ConfigMaps and Secrets that a kubelet would read for this pod. */
export function referencesOf(spec: PodSpec): References {
  const found = { configMaps: new Set<string>(), secrets: new Set<string>() };
  const note: RenameReference = (name, kind) => {
    found[kind].add(name);
    return name;
  };
  renameReferences("spec", spec, note);
  for (const container of allContainers(spec)) renameReferences("container", container, note);
  for (const volume of spec.volumes ?? []) renameReferences("volume", volume, note);
  return found;
}

/**
 * Replaces the name at each dotted path, and copies only what changes.
 * A path leads through every item of a list, and `*` matches any key.
 */
export function renameFields<T>(value: T, paths: readonly string[], rename: (name: string) => string): T {
  const visit = (part: unknown, keys: string[], depth: number): unknown => {
    const key = keys[depth];
    if (key === undefined) return typeof part === "string" && part ? rename(part) : part;
    if (Array.isArray(part)) {
      const items = part.map((item) => visit(item, keys, depth));
      return items.some((item, index) => item !== part[index]) ? items : part;
    }
    if (!isRecord(part) || (key !== "*" && part[key] === undefined)) return part;
    let result = part;
    for (const each of key === "*" ? Object.keys(part) : [key]) {
      const renamed = visit(part[each], keys, depth + 1);
      if (renamed !== part[each]) result = { ...result, [each]: renamed };
    }
    return result;
  };
  return paths.reduce((result, path) => visit(result, keysOf(path), 0) as T, value);
}

const splitPaths = new Map<string, string[]>();

/** Splits each path only once, since the paths are walked for every change of every pod. */
function keysOf(path: string): string[] {
  const keys = splitPaths.get(path) ?? path.split(".");
  splitPaths.set(path, keys);
  return keys;
}
