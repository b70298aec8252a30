import type { NamespaceMap, TwinNamespace } from "../../api/namespace-map.ts";
import { keptDataOf } from "../../api/shared-twins.ts";

// What a NamespaceMap says of one of the consumer's namespaces.

export function entryIn<T>(mapping: Record<string, T> | undefined, namespace: string): T | undefined {
  return mapping && Object.hasOwn(mapping, namespace) ? mapping[namespace] : undefined;
}

/** The former twins of a namespace in which the provider keeps its volume claims. */
export function keptIn(map: NamespaceMap | undefined, namespace: string): string[] {
  return [...keptDataOf(map)].flatMap(([twin, homes]) => (homes.includes(namespace) ? [twin] : []));
}

/** The provider's answer to a namespace's request for this twin. */
export function phaseAt(map: NamespaceMap | undefined, namespace: string, twin: string): TwinNamespace["phase"] {
  const entry = entryIn(map?.status?.currentMapping, namespace);
  return entry?.remoteNamespace === twin ? entry.phase : undefined;
}

export function isRefusedAt(map: NamespaceMap | undefined, namespace: string, twin: string): boolean {
  return phaseAt(map, namespace, twin) === "CreationLoopBackOff";
}

/** The namespaces that ask for this twin. */
export function homesWanting(map: NamespaceMap | undefined, twin: string): string[] {
  return Object.entries(map?.spec?.desiredMapping ?? {}).flatMap(([home, wanted]) => (wanted === twin ? [home] : []));
}
