import { LRUCache } from "lru-cache";
import { agentRecordOf } from "../api/agent-record.ts";
import { warnOnNode } from "../api/node-events.ts";
import { keeperOf, poolOf, type Machines, type Pool } from "../api/pools.ts";
import type { SyncRules } from "../api/sync-rules.ts";
import type { LeadingNode } from "../backend/connection.ts";
import type { Cache, CacheOptions } from "../kube/cache.ts";
import { allKeys, singleKey, startController, watch, watchValue } from "../kube/controller.ts";
import { isRefusal } from "../kube/errors.ts";
import { isFinished } from "../kube/pods.ts";
import { whenReachable } from "../kube/reach.ts";
import { nodes } from "../kube/resources.ts";
import { hasTaint } from "../kube/taints.ts";
import type { Node, Pod, Taint } from "../kube/types.ts";
import { planPools } from "../node/pool-plan.ts";
import type { TranslationContext } from "../translate/context.ts";
import { nodeLabelValue } from "../translate/metadata.ts";
import { isOfDaemonSet } from "../translate/pod-checks.ts";
import { Live } from "../util/live.ts";

export interface PoolMember {
  /** Undefined if its Node was deleted while no agent ran, and the pool has not been seen since. */
  readonly pool: Pool | undefined;
  /** Only its Node remembers it. */
  readonly isRemembered?: boolean;
  /** Its Node takes no more pods, and is deleted after the last. */
  readonly isGone: boolean;
}

export interface PoolInputs {
  readonly key: string | undefined;
  readonly homePods: Cache<Pod>;
  readonly machines: Live<Machines>;
  readonly rules: Live<SyncRules>;
  readonly translation: Live<TranslationContext>;
}

export const goneTaint: Taint = { key: "twinlet.dev/pool-gone", effect: "NoSchedule" };
/** Repeats the events whose cause lasts, and looks again at names that were taken. */
const recheckMs = 60_000;
/** No watch shows a real node that takes the name of a Node which has yet to be registered. */
const unregisteredRecheckMs = 5000;

/** Decides which pools' nodes are this agent's. A pod that is bound to one of them is handled as the agent's own. */
export class Pools {
  /** By the name of the node. */
  readonly members: Live<ReadonlyMap<string, PoolMember>>;
  readonly #node: LeadingNode;
  readonly #virtualNodes: Cache<Node>;
  /** By pool's node, the UID of the agent's own Node that owned it when it was last seen. */
  readonly #owners = new Map<string, string | undefined>();
  readonly #logged = new LRUCache<string, true>({ max: 1000 });

  /** The members must be known before any pod is listed: a twin whose pod is not seen would be deleted. */
  static async load(node: LeadingNode, virtualNodes: Cache<Node>): Promise<Pools> {
    await virtualNodes.settled();
    const pools = new Pools(node, virtualNodes);
    const kept = virtualNodes.list().filter((each) => pools.#isOurs(each));
    const members = new Map(kept.map((each) => [each.metadata.name, { pool: poolOf(each), isGone: false }]));
    for (const name of (node.stored && agentRecordOf(node.stored).poolNodes) ?? []) {
      if (!members.has(name) && !(await whenReachable(node.home, () => pools.#isTaken(name))))
        members.set(name, { pool: undefined, isGone: false });
    }
    for (const { metadata } of kept) pools.#owners.set(metadata.name, metadata.ownerReferences?.[0]?.uid);
    pools.members.set(members);
    return pools;
  }

  private constructor(node: LeadingNode, virtualNodes: Cache<Node>) {
    this.#node = node;
    this.#virtualNodes = virtualNodes;
    this.members = new Live<ReadonlyMap<string, PoolMember>>(new Map());
  }

  get names(): string[] {
    return [...this.members.value.keys()].sort();
  }

  /** A field selector can name only one node, so with pools one watch sees all bound pods and keeps ours. */
  get podScope(): Pick<CacheOptions<Pod>, "fieldSelector" | "keep"> {
    const { name } = this.#node;
    const own = new Set([name, ...this.names]);
    if (own.size === 1) return { fieldSelector: `spec.nodeName=${name}`, keep: undefined };
    return { fieldSelector: "spec.nodeName!=", keep: ({ spec }) => own.has(spec.nodeName ?? "") };
  }

  /** Whether a missing Node of this pool is registered again. */
  mayRegister(name: string): boolean {
    const { pool, isRemembered, isGone } = this.members.value.get(name) ?? {};
    return !!pool && !isRemembered && !isGone;
  }

  /** Tells the log once of each problem, and the agent's own Node each time. */
  report(problems: readonly string[]): void {
    const { home, recorder, name } = this.#node;
    for (const problem of problems) {
      if (!this.#logged.has(problem)) home.log.warn(problem);
      this.#logged.set(problem, true);
      warnOnNode(recorder, name, "PoolNotShown", problem);
    }
  }

  start(inputs: PoolInputs): void {
    const { homePods, machines, rules, translation } = inputs;
    let watched = this.names.join();
    this.members.follow(() => {
      if (this.names.join() === watched) return;
      watched = this.names.join();
      homePods.rescope(this.podScope);
    });
    startController(this.#node.home, {
      name: "pools",
      keys: singleKey,
      watches: [
        ...[machines, rules, translation, this.members].map((live: Pick<Live<unknown>, "follow">) => watchValue(live)),
        watch(this.#virtualNodes, allKeys, ({ spec, metadata }) => [spec, metadata.ownerReferences]),
        watch(homePods, ({ spec }) => !!this.members.value.get(spec.nodeName ?? "")?.isGone && "all"),
      ],
      reconcile: () => this.#reconcile(inputs),
    });
  }

  async #reconcile({ key, homePods, machines, rules, translation }: PoolInputs): Promise<number | undefined> {
    if (machines.value.state === "loading") return undefined;
    const before = this.members.value;
    const plan = planPools({
      nodeName: this.#node.name,
      key,
      machines: machines.value,
      declared: rules.value.declared?.pools,
      patch: translation.value.patch,
      known: new Map([...before].flatMap(([name, { pool, isGone }]) => (pool && !isGone ? [[name, pool]] : []))),
    });
    const problems = [...plan.problems];
    const members = new Map<string, PoolMember>();
    for (const [name, { isRemembered, ...pool }] of plan.pools) {
      if (await this.#isTaken(name))
        problems.push(`the pool ${pool.key}=${pool.value} gets no node, because another Node has the name ${name}`);
      else if (this.#hasGoneWithOwner(name) || !isRemembered) members.set(name, { pool, isGone: false });
      // Deleting the Node is how an administrator says that a pool with no machines will not be back.
      else if (this.#virtualNodes.get({ name })) members.set(name, { pool, isRemembered, isGone: false });
    }
    for (const [name, { pool, isGone }] of before) {
      // The pods of a Node that has taken a member's name are not this agent's.
      if (members.has(name) || (await this.#isTaken(name))) continue;
      if (!isGone)
        this.#node.home.log.info({ node: name }, "the pool has gone, so its Node is deleted after its last pod");
      const isInUse = (pod: Pod): boolean =>
        pod.spec.nodeName === name && !isFinished(pod.status) && !isOfDaemonSet(pod);
      const isKept = homePods.list().some(isInUse) || !(await this.#deleteNode(name, problems));
      if (isKept) members.set(name, { pool, isGone: true });
    }
    for (const name of this.#owners.keys()) if (!members.has(name)) this.#owners.delete(name);
    if (this.members.value === before) this.members.set(members);
    this.report(problems);
    const lacksNode = [...members.keys()].some((name) => !this.#virtualNodes.get({ name }));
    if (lacksNode) return Date.now() + unregisteredRecheckMs;
    return problems.length > 0 ? Date.now() + recheckMs : undefined;
  }

  /** Whether the garbage collector has deleted a pool's Node, because the agent's own was deleted. */
  #hasGoneWithOwner(name: string): boolean {
    const [node, own] = [name, this.#node.name].map((each) => this.#virtualNodes.get({ name: each })?.metadata);
    if (node) this.#owners.set(name, node.ownerReferences?.[0]?.uid);
    return !node && (!own || !!own.deletionTimestamp || own.uid !== this.#owners.get(name));
  }

  /** Returns whether the Node is gone. It is deleted only once it takes no pods, so that none is on its way there. */
  async #deleteNode(name: string, problems: string[]): Promise<boolean> {
    const node = this.#virtualNodes.get({ name });
    if (!node) return true;
    if (!hasTaint(node, goneTaint)) return false;
    await this.#node.home.client.delete(nodes, node).catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      problems.push(`the node ${name} is left though its pool has gone: ${error.message}`);
    });
    return false;
  }

  async #isTaken(name: string): Promise<boolean> {
    const node = this.#virtualNodes.get({ name }) ?? (await this.#node.home.client.get(nodes, { name }));
    return !!node && !this.#isOurs(node);
  }

  #isOurs(node: Node): boolean {
    return nodeLabelValue(keeperOf(node) ?? "") === nodeLabelValue(this.#node.name);
  }
}
