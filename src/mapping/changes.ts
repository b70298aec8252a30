import { isDeepStrictEqual } from "node:util";
import type { Cache } from "../kube/cache.ts";
import type { Keys, Watch } from "../kube/controller.ts";
import type { KubeObject } from "../kube/types.ts";
import type { Live } from "../util/live.ts";
import type { Mapping } from "./mapping.ts";

// Which source namespaces a change concerns. Mapping one more namespace must not cost a pass over all the others.

export interface Mapped {
  readonly mapping: Mapping;
}

/** Whether two contexts differ in more than which namespaces are mapped. */
export function differsBeyondNamespaces(before: Mapped, now: Mapped): boolean {
  const rest = (context: Mapped): object => ({ ...context, mapping: undefined });
  return !isDeepStrictEqual(rest(before), rest(now));
}

/** Tells the listener which source namespace a change concerns, or `undefined` for all, as it does at first. */
export function followByNamespace(
  translation: Pick<Live<Mapped>, "follow">,
  listener: (namespace: string | undefined) => void,
): void {
  let last: Mapped | undefined;
  translation.follow((now) => {
    const before = last;
    last = now;
    if (!before || differsBeyondNamespaces(before, now)) return listener(undefined);
    for (const namespace of now.mapping.changedSince(before.mapping)) listener(namespace);
  });
}

/** The source namespaces that a change in a target namespace concerns. On both sides, `undefined` means all. */
export function sourcesConcerned(mapping: Mapping, target: string | undefined): readonly (string | undefined)[] {
  const sources = target === undefined ? [] : mapping.sourceNamespacesOf(target);
  // One pass over all is cheaper than one for each of a shared namespace's sources.
  return sources.length === 1 ? sources : [undefined];
}

type Loadable = Pick<Cache<KubeObject>, "onState">;
type KeysIn = (namespace: string | undefined) => Keys;
const allIn: KeysIn = (namespace) => ({ allIn: namespace });

/** Reconciles a source namespace when a cache loads it, or is refused there. */
export function watchSourceState(cache: Loadable, keysIn = allIn): Watch {
  return (controller, signal) => cache.onState((namespace) => controller.enqueue(keysIn(namespace)), signal);
}

/** The same for a cache of the target namespaces. */
export function watchTargetState(cache: Loadable, mapping: () => Mapping, keysIn = allIn): Watch {
  return (controller, signal) =>
    cache.onState(
      (target) => sourcesConcerned(mapping(), target).forEach((each) => controller.enqueue(keysIn(each))),
      signal,
    );
}
