import { strangers, type Caller, type Port } from "../../../../src/api/relay.ts";
import type { Pod } from "../../../../src/kube/types.ts";
import { isAllowed, selectedKeys, type Party } from "../../../../src/network/policy-check.ts";
import { declaredPorts } from "../../../../src/translate/pod-ports.ts";
import { agentIdOf, type Facts, type Offloaded } from "./facts.ts";
import { ownNames } from "./names.ts";

/**
 * The twins that may call, in groups that all policies treat alike. A relay passes calls between twins while the agent
 * is away, so it gets the policies' verdicts in advance.
 */
export class CallerGroups {
  readonly byAddress = new Map<string, Offloaded>();
  readonly callers: Caller[];
  readonly #facts: Facts;
  readonly #keys: readonly string[];
  /** The first pod of each group stands for all of it. */
  readonly #groups = new Map<string, { readonly group: number; readonly party: Party }>();
  readonly #verdicts = new Map<string, number[]>();

  constructor(facts: Facts) {
    this.#facts = facts;
    this.#keys = selectedKeys(facts.policies);
    for (const each of facts.offloaded.values()) {
      // A terminating twin may have lost its address to a new one.
      const isFormer = each.twin.metadata.deletionTimestamp && this.byAddress.has(each.address);
      if (!each.pod.spec.hostNetwork && !isFormer) this.byAddress.set(each.address, each);
    }
    const sorted = [...this.byAddress.values()].sort((a, b) => (a.address < b.address ? -1 : 1));
    this.callers = sorted.map((each) => ({
      address: each.address,
      agent: agentIdOf(each.pod.spec.nodeName ?? ""),
      group: this.#groupOf(each.pod),
      names: ownNames(each, facts.domain),
    }));
  }

  /** The groups that may not reach this port of a pod. */
  deniedAt(pod: Pod, { port, protocol }: Port): number[] | undefined {
    const names = declaredPorts(pod).flatMap(({ name, containerPort }) => (containerPort === port ? [name] : []));
    const key = JSON.stringify([this.#likenessOf(pod), !!pod.spec.hostNetwork, protocol, port, names]);
    const denied =
      this.#verdicts.get(key) ??
      [{ group: strangers, party: {} }, ...this.#groups.values()]
        .filter(({ party }) => !isAllowed({ from: party, to: { pod }, protocol, port }, this.#facts))
        .map(({ group }) => group);
    this.#verdicts.set(key, denied);
    return denied.length > 0 ? denied : undefined;
  }

  #groupOf(pod: Pod): number {
    const likeness = this.#likenessOf(pod);
    const known = this.#groups.get(likeness) ?? { group: this.#groups.size, party: { pod } };
    this.#groups.set(likeness, known);
    return known.group;
  }

  #likenessOf({ metadata: { namespace, labels } }: Pod): string {
    return JSON.stringify([namespace, ...this.#keys.map((key) => labels?.[key])]);
  }
}
