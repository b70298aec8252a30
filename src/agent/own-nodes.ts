import { agentRecordOf } from "../api/agent-record.ts";
import { closedTaint } from "../api/names.ts";
import { percentFor, shareOf, type NamespaceShares } from "../api/namespace-shares.ts";
import { expectsTwin } from "../api/twin-record.ts";
import type { NodeContext } from "../backend/connection.ts";
import { amountsOf, quantitiesOf, total, type Amounts } from "../kube/amounts.ts";
import type { Cluster } from "../kube/cache.ts";
import { singleKey, startController, watchValue } from "../kube/controller.ts";
import { omit } from "../kube/objects.ts";
import { hasTaint } from "../kube/taints.ts";
import type { Node, Pod, StringMap } from "../kube/types.ts";
import type { NodeBackup } from "../node/backup.ts";
import { runNodeController } from "../node/controller.ts";
import type { NodeDescription } from "../node/description.ts";
import { NodeGate } from "../node/gate.ts";
import { replaceMisplacedPods } from "../node/misplaced-pods.ts";
import { allocatableOf, poolCapacity } from "../node/pool-size.ts";
import { PodLedger } from "../pods/ledger.ts";
import type { Shortage } from "../pods/planner/types.ts";
import { messageOf } from "../util/errors.ts";
import { derive, Live } from "../util/live.ts";
import { childOf } from "../util/signals.ts";
import { batched, pause } from "../util/time.ts";
import type { Agent } from "./agent.ts";
import { describeOwnNode, describePoolNode } from "./describe-nodes.ts";
import type { KubeletPort } from "./kubelet-port.ts";
import type { Platform } from "./platform.ts";
import type { Pools } from "./pools.ts";
import type { ConnectedNode, ProviderConnection } from "./provider-connection.ts";

export interface OwnNodeParts {
  readonly agent: Agent;
  readonly context: NodeContext;
  readonly backend: ConnectedNode;
  readonly connection: ProviderConnection;
  readonly pools: Pools;
  readonly platform: Live<Platform>;
}

export interface RunOptions {
  readonly backup: NodeBackup;
  readonly kubelet: KubeletPort;
  readonly onReady: () => void;
}

/** Each pod changes what is left for every other pool, so their Nodes are written at most this often. */
const shareEveryMs = 500;
const retryPoolMs = 10_000;
const closingPollMs = 250;

/** The Nodes that one leading agent keeps: its own, and one for each pool. They share one quota. */
export class OwnNodes {
  readonly #parts: OwnNodeParts;
  readonly #gate = new NodeGate();
  /** Counts the changes of what the pods request. */
  readonly #usage = new Live(0);
  #ledger: PodLedger | undefined;

  constructor(parts: OwnNodeParts) {
    this.#parts = parts;
    const noteUsage = batched(() => this.#usage.set(this.#usage.value + 1), shareEveryMs);
    // One node with no shares needs no ledger, since the scheduler never overfills it.
    const startLedger = (): void => {
      if (parts.pools.members.value.size > 0 || this.#shares)
        this.#ledger ??= new PodLedger(parts.context.homePods, noteUsage);
    };
    parts.pools.members.follow(startLedger);
    parts.agent.source.settings.follow(startLedger, parts.context.homePods.signal);
  }

  get names(): string[] {
    return [this.#parts.context.name, ...this.#parts.pools.names];
  }

  /** Undefined while it is not known. */
  capacityOf(name: string): StringMap | undefined {
    const { context, backend, pools } = this.#parts;
    const [room, pool] = [backend.room.value, pools.members.value.get(name)?.pool];
    return name === context.name ? room?.capacity : room && pool && poolCapacity(pool, room);
  }

  /** Says why the quota that the pools share, or its namespace's share of that, has no room for this pod. */
  admit(pod: Pod, hasTwin: boolean): Shortage | undefined {
    const { backend, pools } = this.#parts;
    const [room, percent] = [backend.room.value, percentFor(this.#shares, pod.metadata.namespace)];
    if (!room && percent !== undefined && !hasTwin && !expectsTwin(pod))
      return { scope: "share", message: "its namespace has a share of the node, whose size is not known yet" };
    const limits = {
      pools: pools.members.value.size > 0 ? amountsOf(room?.limits) : undefined,
      share: room && percent !== undefined ? shareOf(room.capacity, percent) : undefined,
    };
    return this.#ledger?.admit(pod, limits, hasTwin);
  }

  get #shares(): NamespaceShares | undefined {
    const { options, source } = this.#parts.agent;
    return options.pods.shares ?? source.settings.value.shares;
  }

  /** Closes each node for the given time. Returns when to ask again, or undefined once all their Nodes have the taint. */
  close(durations: ReadonlyMap<string, number>): number | undefined {
    // A deleted Node gets no pods either.
    const isOpen = (name: string): boolean => {
      const node = this.#parts.context.virtualNodes.get({ name });
      return !!node && !hasTaint(node, closedTaint);
    };
    return this.#gate.close(durations) ?? ([...durations.keys()].some(isOpen) ? Date.now() + closingPollMs : undefined);
  }

  /** Keeps all the Nodes and their Leases. Rejects when the client ends, or if the agent's own Node cannot be kept. */
  run({ backup, kubelet, onReady }: RunOptions): Promise<never> {
    const { home, name, stored } = this.#parts.context;
    const own = new Live(stored);
    this.#runPools(own, kubelet);
    const description = derive(this.#inputs, () => this.#describe(name, kubelet.port), home.client.transport.signal);
    return this.#keepNode(home, description, own, { backup, onReady });
  }

  #runPools(own: Live<Node | undefined>, { openForPool }: KubeletPort): void {
    const { context, pools } = this.#parts;
    const { home } = context;
    const running = new Map<string, AbortController>();
    const keep = async (name: string): Promise<void> => {
      const life = childOf(home.client.transport.signal);
      running.set(name, life);
      while (!life.signal.aborted) {
        const attempt = childOf(life.signal);
        try {
          const shown = context.virtualNodes.get({ name })?.status?.daemonEndpoints?.kubeletEndpoint?.Port;
          const port = await openForPool(name, shown, attempt.signal);
          await this.#keepPoolNode({ ...home, signal: attempt.signal }, name, port, own);
        } catch (error) {
          if (!life.signal.aborted) pools.report([`the pool's node ${name} is not kept: ${messageOf(error)}`]);
        }
        attempt.abort();
        await pause(retryPoolMs, life.signal);
      }
    };
    startController(home, {
      name: "pool nodes",
      keys: singleKey,
      watches: [watchValue(pools.members), watchValue(own)],
      reconcile: async () => {
        for (const [name, life] of running) {
          if (pools.members.value.has(name)) continue;
          life.abort();
          running.delete(name);
        }
        // A pool's Node comes after the record of it, from which a restart or a removal knows its pods.
        const recorded = own.value?.metadata.uid ? (agentRecordOf(own.value).poolNodes ?? []) : [];
        for (const name of recorded) if (pools.members.value.has(name) && !running.has(name)) void keep(name);
      },
    });
  }

  #keepPoolNode(
    home: Cluster & { readonly signal: AbortSignal },
    name: string,
    port: number,
    own: Live<Node | undefined>,
  ): Promise<never> {
    const { context, pools } = this.#parts;
    const describe = (): NodeDescription => {
      const { pool, isGone = true } = pools.members.value.get(name) ?? {};
      const { metadata, spec } = own.value ?? { metadata: { name: context.name } };
      const owner = {
        metadata: { name: metadata.name, uid: metadata.uid },
        spec: { unschedulable: spec?.unschedulable },
      };
      return describePoolNode(this.#describe(name, port), owner, pool, isGone);
    };
    const description = derive([...this.#inputs, own], describe, home.signal);
    const lastSeen = new Live(context.virtualNodes.get({ name }));
    const mayRegister = derive([pools.members], () => pools.mayRegister(name), home.signal);
    return this.#keepNode(home, description, lastSeen, { mayRegister });
  }

  #keepNode(
    home: Cluster,
    description: Live<NodeDescription>,
    lastSeen: Live<Node | undefined>,
    rest: { backup?: NodeBackup; onReady?: () => void; mayRegister?: Live<boolean> },
  ): Promise<never> {
    const { agent, context } = this.#parts;
    const { name } = description.value;
    replaceMisplacedPods(home, { ...context, name, node: lastSeen, gate: this.#gate });
    const { leaseDurationMs } = agent.options.node;
    return runNodeController(home, { ...context, ...rest, description, leaseDurationMs, lastSeen });
  }

  #describe(name: string, port: number): NodeDescription {
    const { agent, context, backend, connection, pools, platform } = this.#parts;
    const room = backend.room.value;
    // A new Node is not registered with a platform that may be corrected a moment later.
    const capacity = connection.machines.value.state === "loading" ? undefined : this.capacityOf(name);
    const allocatable = capacity && room && allocatableOf(capacity, room, this.#ledger?.elsewhere(name) ?? new Map());
    // A pod that waits for its namespace's share must not keep the scheduler from placing another namespace's.
    const waiting = this.#ledger?.overShare(name);
    const sizes = { capacity: enlarged(capacity, waiting), allocatable: enlarged(allocatable, waiting) };
    const state = { name, port, ...sizes, isClosed: this.#gate.closed.value.has(name) };
    return describeOwnNode(agent, state, {
      backend,
      connection,
      platform: platform.value,
      poolNodes: pools.names,
      mapping: context.translation.value.mapping,
    });
  }

  get #inputs(): Pick<Live<unknown>, "follow">[] {
    const { agent, context, backend, connection, pools, platform } = this.#parts;
    const { network, health, machines } = connection;
    const ofAll = [agent.source.settings, network.fabricState, network.overlap.found, health, machines, platform];
    const ofBackend = [context.translation, backend.features, backend.room, backend.additions];
    return [...ofAll, ...ofBackend, pools.members, this.#usage, this.#gate.closed];
  }
}

function enlarged(size: StringMap | undefined, by: Amounts | undefined): StringMap | undefined {
  if (!size || !by?.size) return size;
  return omit(quantitiesOf(total(amountsOf(size), by)), (name) => !(name in size));
}
