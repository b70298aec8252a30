import { annotations } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { asksToShare, sharedTwinsOf } from "../../api/shared-twins.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { entryIn, isRefusedAt, keptIn } from "./map-entries.ts";
import { twinNameOf } from "./selection.ts";

// Which twin namespace one namespace asks for on one provider.

/** What a provider's VirtualNodes say of a namespace for all. With a fault there is no name. */
export interface SharedNamespace {
  readonly name?: string;
  readonly fault?: string;
}

/** One provider, as the consumer sees it. */
export interface Destination {
  readonly map: NamespaceMap | undefined;
  readonly shared: SharedNamespace;
}

export interface TwinChoice {
  readonly home: string;
  readonly twin: string;
  /** Whether it accepts others in the twin namespace. */
  readonly shares: boolean;
  /** Why it cannot be given a twin namespace yet. */
  readonly fault?: string;
  /** Where it would go if it were offloaded now, if that is elsewhere. */
  readonly wouldMoveTo?: string;
}

/** A VirtualNode without the annotation follows its siblings, since a slice creates its own without it. */
export function sharedNamespaceOf(siblings: readonly VirtualNode[]): SharedNamespace {
  const key = annotations.sharedNamespace;
  const written = siblings
    .flatMap(({ metadata }) => {
      const value = metadata.annotations?.[key];
      return value === undefined ? [] : [{ node: metadata.name, value }];
    })
    .sort((a, b) => (a.node < b.node ? -1 : 1));
  const [first] = written;
  if (!first) return {};
  const invalid = written.find(({ value }) => !isDnsLabel(value));
  if (invalid)
    return { fault: `${key} of VirtualNode ${invalid.node} must be the name of one namespace, not "${invalid.value}"` };
  const other = written.find(({ value }) => value !== first.value);
  if (!other) return { name: first.value };
  return {
    fault: `${key} is ${first.value} on VirtualNode ${first.node} and ${other.value} on ${other.node}, which have one provider; remove it from one of them`,
  };
}

export function namesItsTwin({ spec }: NamespaceOffloading): boolean {
  return (spec.namespaceMappingStrategy ?? "DefaultName") !== "DefaultName";
}

export function chooseTwin(
  offloading: NamespaceOffloading,
  { map, shared }: Destination,
  clusterId: string,
): TwinChoice {
  const home = offloading.metadata.namespace ?? "";
  const own = twinNameOf(offloading, clusterId);
  const mapped = entryIn(map?.spec?.desiredMapping, home);
  const isInShared = sharedTwinsOf(map).includes(mapped ?? "");
  // The administrator who sends namespaces to a shared one has agreed for them, and no member can close that one.
  const shares = asksToShare(offloading) || (isInShared && mapped === shared.name);
  const choice = (twin: string): TwinChoice => ({ home, twin, shares: shares || twin !== own });
  if (namesItsTwin(offloading)) return choice(own);

  // Any other name was chosen by an earlier NamespaceOffloading of this namespace.
  const present = mapped === own || isInShared ? mapped : undefined;
  if (shared.fault) return present ? choice(present) : { ...choice(own), fault: shared.fault };
  const wanted = shared.name ?? own;
  if (!present || present === wanted) return choice(wanted);
  // A move would restart its pods and leave its data behind. Where the provider has refused it, it has neither.
  const hasNothingThere = isRefusedAt(map, home, present) && !keptIn(map, home).includes(present);
  return hasNothingThere ? choice(wanted) : { ...choice(present), wouldMoveTo: wanted };
}
