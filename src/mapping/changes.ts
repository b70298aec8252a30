import { isDeepStrictEqual } from "node:util";
import type { TranslationContext } from "../translate/context.ts";
import type { Live } from "../util/live.ts";

// One more namespace must not cost a pass over all the others.

/** Whether two values of the settings differ in more than their mapping. */
export function differsBeyondMapping(before: unknown, now: unknown): boolean {
  const rest = (settings: unknown): object => ({ ...(settings as object), namespaces: undefined });
  return !before || !isDeepStrictEqual(rest(before), rest(now));
}

/** The source namespaces that have come, gone or moved. */
export function remapped(before: ReadonlyMap<string, string>, now: ReadonlyMap<string, string>): Set<string> {
  return new Set([...before.keys(), ...now.keys()].filter((from) => before.get(from) !== now.get(from)));
}

/** Tells the listener which namespace at home a change concerns, or `undefined` for all, as it does at first. */
export function followByNamespace(
  translation: Live<TranslationContext>,
  listener: (namespace: string | undefined) => void,
): void {
  let last: TranslationContext | undefined;
  translation.follow((now) => {
    const before = last;
    last = now;
    if (!before || differsBeyondMapping(before, now)) return listener(undefined);
    for (const namespace of remapped(before.namespaces, now.namespaces)) listener(namespace);
  });
}
