import { isDeepStrictEqual } from "node:util";
import type { Live } from "../kube/live.ts";
import type { Peering } from "../translate/peering.ts";

/**
 * Tells the listener which namespace at home a change concerns, or `undefined` for all, as it does at first.
 * One more namespace must not cost a pass over all the others.
 */
export function followByNamespace(peering: Live<Peering>, listener: (namespace: string | undefined) => void): void {
  let last: Peering | undefined;
  peering.follow((now) => {
    const before = last;
    last = now;
    if (!before || !isDeepStrictEqual({ ...before, namespaces: now.namespaces }, now)) return listener(undefined);
    for (const namespace of new Set([...before.namespaces.keys(), ...now.namespaces.keys()])) {
      if (before.namespaces.get(namespace) !== now.namespaces.get(namespace)) listener(namespace);
    }
  });
}

/** The namespace at home whose twins are in this one. */
export function homeNamespaceOf({ namespaces }: Peering, place: string | undefined): string | undefined {
  for (const [home, twin] of namespaces) if (twin === place) return home;
  return undefined;
}
