import type { KubeObject } from "../kube/types.ts";
import { annotations } from "./names.ts";
import type { NamespaceMap } from "./namespace-map.ts";

// How NamespaceOffloadings and NamespaceMaps record that several namespaces have one twin namespace.

export function asksToShare({ metadata }: KubeObject): boolean {
  return metadata.annotations?.[annotations.share] === "true";
}

/** The twin namespaces that the consumer has declared shared. */
export function sharedTwinsOf(map: NamespaceMap | undefined): string[] {
  return namesIn(map?.metadata.annotations?.[annotations.sharedNamespaces]);
}

/** Each twin namespace that holds data of namespaces that have left it, with those namespaces. */
export function keptDataOf(map: NamespaceMap | undefined): Map<string, string[]> {
  return new Map(Object.entries(map?.status?.keptForData ?? {}).map(([twin, homes]) => [twin, namesIn(homes)]));
}

/** The stored form of a set of namespaces. It is sorted, so that the same set is never written twice. */
export function nameList(names: Iterable<string>): string {
  return [...new Set(names)].sort().join(",");
}

function namesIn(list = ""): string[] {
  return list.split(/[\s,]+/).filter(Boolean);
}
