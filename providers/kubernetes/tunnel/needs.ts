import { records } from "../../../src/api/names.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { staysHome } from "../../../src/translate/pod-checks.ts";
import type { Facts } from "./plan/facts.ts";
import { namespacesWithExits } from "./plan/outbound.ts";

/** A relay outlasts its last twin by this long, so that a series of Jobs does not start it again and again. */
export const lingerMs = 600_000;

export interface Usage {
  /** The pods that are bound to this node. */
  readonly homePods: readonly Pod[];
  readonly twinsIn: (twinNamespace: string) => readonly Pod[];
  readonly hasRelayIn: (twinNamespace: string) => boolean;
}

/** Says which twin namespaces are to have a relay. */
export class RelayNeeds {
  readonly #neededAt = new Map<string, number>();

  /** Call it when one of a relay's objects appears. A sibling may have made it for a pod that has no twin yet. */
  note(twinNamespace: string, now: number): void {
    this.#neededAt.set(twinNamespace, now);
  }

  namespaces(facts: Facts, { homePods, twinsIn, hasRelayIn }: Usage, now: number): string[] {
    const { mapping, network } = facts.context;
    const usesRelay = ({ metadata }: Pod): boolean => network.isTunnel || !!metadata.annotations?.[records.relay];
    const needed = new Set(mapping.targetNamespaces.filter((name) => twinsIn(name).some(usesRelay)));
    if (!network.isTunnel) return [...needed];
    for (const pod of homePods) {
      const name = mapping.twinNamespace(pod.metadata.namespace);
      if (name && !isFinished(pod.status) && !staysHome(pod)) needed.add(name);
    }
    if (needed.size > 0) for (const name of namespacesWithExits(facts)) needed.add(name);
    for (const name of needed) this.note(name, now);
    for (const [name, time] of this.#neededAt) if (now >= time + lingerMs) this.#neededAt.delete(name);
    return mapping.targetNamespaces.filter(
      (name) => needed.has(name) || (this.#neededAt.has(name) && hasRelayIn(name)),
    );
  }
}
