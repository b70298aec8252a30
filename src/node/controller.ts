import { agentRecordOf } from "../api/agent-record.ts";
import { records } from "../api/names.ts";
import { keeperOf } from "../api/pools.ts";
import type { Cache, Cluster } from "../kube/cache.ts";
import { startController, watch, watchState, watchValue } from "../kube/controller.ts";
import { hasCode, isRefusal } from "../kube/errors.ts";
import { digest, omit } from "../kube/objects.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import { nodes } from "../kube/resources.ts";
import { conditionOf } from "../kube/status.ts";
import type { Node } from "../kube/types.ts";
import { nodeLabelValue } from "../translate/metadata.ts";
import { InputError } from "../util/errors.ts";
import { derive, type Live } from "../util/live.ts";
import { onAbort } from "../util/signals.ts";
import { pause } from "../util/time.ts";
import { lastingParts, type NodeBackup } from "./backup.ts";
import {
  describedNode,
  isMarkedUnrouted,
  isVirtualNode,
  withDescribedStatus,
  withHeartbeat,
  type NodeDescription,
} from "./description.ts";
import { startNodeLease } from "./lease.ts";
import { checkIsVirtual, whyOtherAgent } from "./ownership.ts";

export interface NodeControllerOptions {
  readonly description: Live<NodeDescription>;
  readonly leaseDurationMs: number;
  readonly recorder: Recorder;
  readonly virtualNodes: Cache<Node>;
  readonly backup?: NodeBackup;
  /** Whether a missing Node is registered. By default it is. */
  readonly mayRegister?: Live<boolean>;
  /** The Node as last seen, or at first its backup. The controller updates it, and registers a deleted Node from it. */
  readonly lastSeen: Live<Node | undefined>;
  /** Called whenever the Node is found Ready. */
  readonly onReady?: () => void;
}

/** A kubelet's pace when nothing changes. The Lease is the real heartbeat. */
const statusEveryMs = 5 * 60_000;
/** A route controller marks the Node again every few seconds. One that did so at once must not cause a write loop. */
const clearRouteMarkEveryMs = 1000;
const urgency = { urgentWithinMs: 10_000 };

/** Registers the Node, and keeps it and its Lease as described. Rejects when the client ends, or if the Node cannot be ours. */
export function runNodeController(home: Cluster, options: NodeControllerOptions): Promise<never> {
  const { description, leaseDurationMs, recorder, virtualNodes: cache, backup, lastSeen, onReady } = options;
  const { client, log, signal = client.transport.signal } = home;
  const { name } = description.value;
  const setLeaseOwner = startNodeLease(home, name, leaseDurationMs);
  let registered = false;
  let statusAt = 0;
  let routeMarkClearedAt = 0;

  /** The cache holds only virtual nodes, so a real one of this name shows up as a conflict. */
  const register = async (node: Node): Promise<Node> => {
    try {
      return cache.assume(await client.create(nodes, node, urgency));
    } catch (error) {
      if (hasCode(error, 409)) checkIsOwn(await client.get(nodes, { name }, urgency), description.value);
      throw error;
    }
  };

  const updateNode = async (): Promise<number | undefined> => {
    const wanted = description.value;
    let node = cache.get({ name });
    if (node) {
      // Two agents that start together both find the name free.
      const otherAgent = await whyOtherAgent(client, node, wanted.record.tenantNamespace);
      if (otherAgent) throw new InputError(otherAgent);
      setLeaseOwner(node);
    }
    if (awaitsProvider(wanted, node)) return;
    if (!node) {
      if (options.mayRegister?.value === false) return;
      const former = lastSeen.value && lastingParts(lastSeen.value);
      const fresh = withDescribedStatus(describedNode(former ?? { metadata: { name } }, wanted), wanted);
      node = await register(withHeartbeat(fresh, Date.now()));
      statusAt = Date.now();
      log.info(
        { node: name },
        former ? "registered the node again, with its labels, taints and cordon" : "registered the node",
      );
      setLeaseOwner(node);
    }
    registered = true;

    if (isMarkedUnrouted(node.status?.conditions)) {
      await pause(routeMarkClearedAt + clearRouteMarkEveryMs - Date.now(), signal);
      routeMarkClearedAt = Date.now();
    }
    const reported = withDescribedStatus(node, wanted);
    statusAt ||= Math.min(
      Date.parse(conditionOf(node.status?.conditions, "Ready")?.lastHeartbeatTime ?? "") || 1,
      Date.now(),
    );
    if (statusDigest(reported) !== statusDigest(node) || Date.now() >= statusAt + statusEveryMs) {
      node = cache.assume(
        await client.update(nodes, withHeartbeat(reported, Date.now()), { ...urgency, subresource: "status" }),
      );
      statusAt = Date.now();
    }

    const described = describedNode(node, wanted);
    if (digest(described) !== digest(node)) cache.assume(await client.update(nodes, described, urgency));
    if (conditionOf(node.status?.conditions, "Ready")?.status === "True") onReady?.();
    return statusAt + statusEveryMs;
  };

  return new Promise((_resolve, fail) => {
    onAbort(signal, () => fail(signal.reason as Error));
    const reconcile = async (): Promise<number | void> => {
      const state = cache.state();
      const node = cache.get({ name });
      if (state === "loading") return;
      try {
        if (state !== "ready") throw state;
        checkIsOwn(node, description.value);
        return await updateNode();
      } catch (error) {
        if (error instanceof InputError) return fail(error);
        if (isRefusal(error) && !registered)
          return fail(new InputError(`cannot register node ${name}: ${error.message}`));
        if (node && hasCode(error, 403, 422)) recorder.record(nodes, node, warning("FailedNodeUpdate", error.message));
        throw error;
      }
    };
    lastSeen.set(cache.get({ name }) ?? lastSeen.value);
    cache.onChange(
      ({ object }) => object.metadata.name === name && isVirtualNode(object) && lastSeen.set(object),
      signal,
    );
    startController(home, {
      name: "node",
      longestBackoffMs: 5000,
      keys: () => [{ name }],
      // The cache is not in `needs`, because a refused watch must reach the reconcile, which reports it.
      watches: [
        watch(cache, ({ metadata }) => metadata.name === name && metadata),
        watchState(cache),
        watchValue(description),
        ...(options.mayRegister ? [watchValue(options.mayRegister)] : []),
      ],
      reconcile,
    });
    if (backup) startBackups(home, backup, lastSeen, description.value.record.tenantNamespace);
  });
}

function checkIsOwn(node: Node | undefined, { name, owner }: NodeDescription): void {
  if (!owner) checkIsVirtual(node);
  else if (node && nodeLabelValue(keeperOf(node) ?? "") !== nodeLabelValue(owner.metadata.name))
    throw new InputError(`another Node has taken the name of the pool's node ${name}`);
}

/** Saves the Node when it changes, and checks the backup as often as the status is written. */
function startBackups(home: Cluster, backup: NodeBackup, node: Live<Node | undefined>, tenantNamespace: string): void {
  const saved = derive([node], () => node.value && lastingParts(node.value), home.client.transport.signal);
  startController(home, {
    name: "node backup",
    watches: [watchValue(saved, (value) => value?.metadata)],
    async reconcile() {
      // A Node that another agent has written is that agent's to save.
      if (saved.value && agentRecordOf(saved.value).tenantNamespace === tenantNamespace) await backup.save(saved.value);
      return Date.now() + statusEveryMs;
    },
  });
}

/** Until the provider has answered or failed to, a write would only show the Node as not Ready for a moment. */
function awaitsProvider({ health, capacity }: NodeDescription, node: Node | undefined): boolean {
  return health.state === "unknown" ? !health.cause : health.state === "up" && !capacity && !node;
}

/** Disregards empty values, which the server drops, and the order of conditions, which others change. */
function statusDigest({ metadata, status = {} }: Node): string {
  const { conditions, ...rest } = status;
  const present = omit<unknown>(rest, (key) => Object.keys(rest[key as keyof typeof rest] ?? {}).length === 0);
  const sorted = conditions?.toSorted((a, b) => (a.type < b.type ? -1 : 1));
  return digest([metadata.annotations?.[records.resources], present, sorted]);
}
