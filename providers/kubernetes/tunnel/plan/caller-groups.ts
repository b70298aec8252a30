import { isIPv6 } from "node:net";
import { labels } from "../../../../src/api/names.ts";
import { strangers, type Address, type Caller, type Port } from "../../../../src/api/relay.ts";
import type { Pod } from "../../../../src/kube/types.ts";
import { isAllowed, selectedKeys, type Party } from "../../../../src/network/policy-check.ts";
import { declaredPorts, namedPort } from "../../../../src/translate/pod-ports.ts";
import { agentIdOf, type Facts, type Offloaded } from "./facts.ts";
import { ownNames } from "./names.ts";

/**
 * The twins that may call, in groups that all policies treat alike. A relay passes calls between twins while the agent
 * is away, so it gets the policies' verdicts in advance.
 */
export class CallerGroups {
  /** In the order of the addresses. */
  readonly byAddress: ReadonlyMap<string, Offloaded>;
  readonly callers: Caller[];
  readonly #facts: Facts;
  readonly #keys: readonly string[];
  /** The first pod of each group stands for all of it. */
  readonly #groups = new Map<string, { readonly group: number; readonly party: Party }>();
  readonly #verdicts = new Map<string, number[]>();

  constructor(facts: Facts) {
    this.#facts = facts;
    this.#keys = selectedKeys(facts.policies);
    // A terminating twin may have lost its address to a new one. The UID settles a tie, so that siblings agree.
    const rank = ({ twin, pod }: Offloaded): string =>
      `${Number(!twin.metadata.deletionTimestamp)} ${pod.metadata.uid}`;
    const twins = [...facts.offloaded.values()].filter(({ pod }) => !pod.spec.hostNetwork);
    const owners = new Map(twins.sort((a, b) => (rank(a) < rank(b) ? -1 : 1)).map((each) => [each.address, each]));
    const sorted = [...owners.values()].sort((a, b) => (a.address < b.address ? -1 : 1));
    this.byAddress = new Map(sorted.map((each) => [each.address, each]));
    this.callers = sorted.map((each) => ({
      address: each.address,
      agent: agentIdOf(each.twin.metadata.labels?.[labels.node] ?? each.pod.spec.nodeName ?? ""),
      group: this.#groupOf(each.pod),
      names: ownNames(each, facts.domain),
    }));
  }

  /** The groups that may not reach this port of a pod, whose twin has this address. */
  deniedAt(pod: Pod, { address, port, protocol }: Address & Port): number[] | undefined {
    const names = declaredPorts(pod).flatMap(({ name }) =>
      name && namedPort(pod, name, protocol) === port ? [name] : [],
    );
    // The consumer's policies know nothing of the provider's addresses, so only the family counts.
    const call = { protocol, port, isIPv6: isIPv6(address) };
    const key = JSON.stringify([this.#likenessOf(pod), !!pod.spec.hostNetwork, call, names]);
    const denied =
      this.#verdicts.get(key) ??
      [{ group: strangers, party: {} }, ...this.#groups.values()]
        .filter(({ party }) => !isAllowed({ from: party, to: { pod }, ...call }, this.#facts))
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

  #likenessOf({ metadata: { namespace, labels: own } }: Pod): string {
    return JSON.stringify([namespace, ...this.#keys.map((key) => own?.[key])]);
  }
}
