import { records } from "../../../src/api/names.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { staysHome } from "../../../src/translate/pod-checks.ts";
import { usesRelayDns } from "../../../src/translate/pod-dns.ts";
import { relayAddressOf } from "./naming.ts";
import type { Facts } from "./plan/facts.ts";
import { namespacesWithExits } from "./plan/outbound.ts";

/** A relay outlasts its last twin by this long, so that a series of Jobs does not start it again and again. */
export const lingerMs = 600_000;

export interface Usage {
  /** The pods that are bound to this node. */
  readonly homePods: readonly Pod[];
  readonly twinsIn: (twinNamespace: string) => readonly Pod[];
  readonly hasRelayIn: (twinNamespace: string) => boolean;
  readonly servesSharedDns?: boolean;
}

/** Says which twin namespaces are to have a relay. */
export class RelayNeeds {
  readonly #neededAt = new Map<string, number>();

  /** Call it when one of a relay's objects appears. A sibling may have made it for a pod that has no twin yet. */
  note(twinNamespace: string, now: number): void {
    this.#neededAt.set(twinNamespace, now);
  }

  namespaces(facts: Facts, { homePods, twinsIn, hasRelayIn, servesSharedDns }: Usage, now: number): string[] {
    const { context } = facts;
    const { mapping, network } = context;
    const isOffered = (name: string): boolean =>
      network.isTunnel || (!!servesSharedDns && mapping.isSharedTarget(name));
    const usesRelay = (twin: Pod): boolean => network.isTunnel || !!relayAddressOf(twin);
    const needed = new Set(mapping.targetNamespaces.filter((name) => twinsIn(name).some(usesRelay)));
    for (const pod of homePods) {
      const name = mapping.twinNamespace(pod.metadata.namespace);
      if (!name || needed.has(name) || !isOffered(name) || isFinished(pod.status) || staysHome(pod)) continue;
      if (network.isTunnel || usesRelayDns(pod, context)) needed.add(name);
    }
    if (network.isTunnel && needed.size > 0) for (const name of namespacesWithExits(facts)) needed.add(name);
    for (const name of needed) this.note(name, now);
    for (const [name, time] of this.#neededAt) if (now >= time + lingerMs) this.#neededAt.delete(name);
    return mapping.targetNamespaces.filter(
      (name) => needed.has(name) || (isOffered(name) && this.#neededAt.has(name) && hasRelayIn(name)),
    );
  }
}

/** Whether the relay of this twin namespace need carry no calls, because no twin there was started with the tunnel. */
export function isDnsOnly(twinNamespace: string, { context }: Facts, { twinsIn }: Usage): boolean {
  return (
    !context.network.isTunnel && !twinsIn(twinNamespace).some(({ metadata }) => metadata.annotations?.[records.relay])
  );
}
