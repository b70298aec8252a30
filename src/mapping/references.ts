import { isRecord } from "../kube/objects.ts";
import type { Container, PodSpec } from "../kube/types.ts";

const referenceKinds = ["configMaps", "secrets", "claims", "deviceClaims", "others"] as const;

/** The names that a pod refers to, by what they name. */
export type References = Readonly<Record<(typeof referenceKinds)[number], ReadonlySet<string>>>;

export function allContainers({ initContainers, containers, ephemeralContainers }: PodSpec): Container[] {
  return [...(initContainers ?? []), ...containers, ...(ephemeralContainers ?? [])];
}

export function sidecarsOf({ initContainers = [] }: PodSpec): Container[] {
  return initContainers.filter(({ restartPolicy }) => restartPolicy === "Always");
}

/** Gives the name to use in place of one that a pod refers to. */
export type RenameReference = (name: string, kind: keyof References) => string;

type Part = "container" | "volume" | "spec";

/** The fields that name an object of the pod's namespace, in a container, in a volume, and in the rest of its spec. */
const referenceFields: Record<Part, Partial<Record<keyof References, string[]>>> = {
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
    claims: ["persistentVolumeClaim.claimName"],
    others: [
      "glusterfs.endpoints",
      "ephemeral.volumeClaimTemplate.spec.dataSource.name",
      "ephemeral.volumeClaimTemplate.spec.dataSourceRef.name",
    ],
  },
  spec: {
    secrets: ["imagePullSecrets.name"],
    deviceClaims: ["resourceClaims.resourceClaimName"],
    others: ["subdomain"],
  },
};

/** Renames all that one part of a pod refers to. */
export function renameReferences<T>(part: Part, value: T, rename: RenameReference): T {
  return referenceKinds.reduce((result, kind) => {
    const paths = referenceFields[part][kind];
    return paths ? renameFields(result, paths, (name) => rename(name, kind)) : result;
  }, value);
}

/** The names of all that a kubelet would read for this pod. */
export function referencesOf(spec: PodSpec): References {
  const none = (): Set<string> => new Set();
  const found = { configMaps: none(), secrets: none(), claims: none(), deviceClaims: none(), others: none() };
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
