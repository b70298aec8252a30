import { agentRecordOf } from "../api/agent-record.ts";
import { records } from "../api/names.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { hasCode, isRefusal } from "../kube/errors.ts";
import { digest, omit } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import { nodes } from "../kube/resources.ts";
import type { Node, NodeCondition } from "../kube/types.ts";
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
import { NodeLease } from "./lease.ts";
import { whyOtherAgent } from "./ownership.ts";

export interface KeeperOptions {
  readonly description: Live<NodeDescription>;
  readonly leaseDurationMs: number;
  readonly recorder: Recorder;
  readonly backup: NodeBackup;
  /** The Node as last seen, or at first its backup. The keeper keeps it current, and registers a deleted Node from it. */
  readonly lastSeen: Live<Node | undefined>;
  /** Called whenever the Node is found Ready. */
  readonly onReady: () => void;
}

/** A kubelet's pace when nothing changes. The Lease is the real heartbeat. */
const statusEveryMs = 5 * 60_000;
/** A route controller marks the Node again every few seconds. One that did so at once must not cause a write loop. */
const clearRouteMarkEveryMs = 1000;
const urgency = { urgentWithinMs: 10_000 };

/** Throws unless the agent may run this Node. */
export function checkNode(node: Node | undefined): void {
  if (node && !isVirtualNode(node))
    throw new InputError(`node ${node.metadata.name} exists and is not a virtual node; choose another --nodename`);
}

/** Registers the Node, and keeps it and its Lease as described. Rejects when the client ends, or if it may not. */
export function keepNode(
  home: Cluster,
  { description, leaseDurationMs, recorder, backup, lastSeen, onReady }: KeeperOptions,
): Promise<never> {
  const { client, log } = home;
  const { signal } = client.transport;
  const { name } = description.value;
  const cache = new Cache(home, nodes, { fieldSelector: `metadata.name=${name}` });
  const lease = new NodeLease(home, name, leaseDurationMs);
  let registered = false;
  let statusAt = 0;
  let routeMarkClearedAt = 0;

  const reconcile = async (): Promise<void> => {
    const wanted = description.value;
    let node = cache.get({ name });
    if (node) {
      // Two agents that start together both find the name free.
      const rival = await whyOtherAgent(client, node, wanted.record.tenantNamespace);
      if (rival) throw new InputError(rival);
      lease.keepFor(node);
    }
    if (awaitsFirstWord(wanted, node)) return;
    if (!node) {
      const former = lastSeen.value && lastingParts(lastSeen.value);
      const fresh = withDescribedStatus(describedNode(former ?? { metadata: { name } }, wanted), wanted);
      node = cache.assume(await client.create(nodes, withHeartbeat(fresh, Date.now()), urgency));
      statusAt = Date.now();
      log.info(
        { node: name },
        former ? "registered the node again, with its labels, taints and cordon" : "registered the node",
      );
      lease.keepFor(node);
    }
    registered = true;

    if (isMarkedUnrouted(node.status?.conditions)) {
      await pause(routeMarkClearedAt + clearRouteMarkEveryMs - Date.now(), signal);
      routeMarkClearedAt = Date.now();
    }
    const reported = withDescribedStatus(node, wanted);
    statusAt ||= Math.min(Date.parse(readiness(node)?.lastHeartbeatTime ?? "") || 1, Date.now());
    if (statusDigest(reported) !== statusDigest(node) || Date.now() >= statusAt + statusEveryMs) {
      node = cache.assume(
        await client.update(nodes, withHeartbeat(reported, Date.now()), { ...urgency, subresource: "status" }),
      );
      statusAt = Date.now();
    }
    queue.addAfter(`/${name}`, statusAt + statusEveryMs - Date.now());

    const described = describedNode(node, wanted);
    if (digest(described) !== digest(node)) cache.assume(await client.update(nodes, described, urgency));
    if (readiness(node)?.status === "True") onReady();
  };

  let fail: (error: Error) => void = () => {};
  const queue: WorkQueue = new WorkQueue({
    name: "node",
    workers: 1,
    log,
    signal,
    longestBackoffMs: 5000,
    reconcile: async () => {
      const state = cache.state();
      const node = cache.get({ name });
      if (state === "loading") return;
      try {
        if (state !== "ready") throw state;
        checkNode(node);
        await reconcile();
      } catch (error) {
        if (error instanceof InputError) return fail(error);
        if (isRefusal(error) && !registered)
          return fail(new InputError(`cannot register node ${name}: ${error.message}`));
        if (node && hasCode(error, 403, 422)) recorder.record(nodes, node, warning("FailedNodeUpdate", error.message));
        throw error;
      }
    },
  });

  return new Promise((_resolve, reject) => {
    fail = reject;
    onAbort(signal, () => reject(signal.reason as Error));
    const enqueue = (): void => queue.add(`/${name}`);
    cache.onChange(({ object }) => {
      if (isVirtualNode(object)) lastSeen.set(object);
      enqueue();
    });
    backUp(home, backup, lastSeen, description.value.record.tenantNamespace);
    cache.onState(enqueue);
    description.follow(enqueue);
    cache.start();
  });
}

/** Saves the Node when it changes, and checks the backup as often as the status is written. */
function backUp(
  { client, log }: Cluster,
  backup: NodeBackup,
  node: Live<Node | undefined>,
  tenantNamespace: string,
): void {
  const { signal } = client.transport;
  const saved = derive([node], () => node.value && lastingParts(node.value), signal);
  const queue: WorkQueue = new WorkQueue({
    name: "node backup",
    workers: 1,
    log,
    signal,
    reconcile: async (key) => {
      // A Node that another agent has written is that agent's to save.
      if (saved.value && agentRecordOf(saved.value).tenantNamespace === tenantNamespace) await backup.save(saved.value);
      queue.addAfter(key, statusEveryMs);
    },
  });
  saved.follow((value) => value && queue.add(`/${value.metadata.name}`));
}

function readiness({ status }: Node): NodeCondition | undefined {
  return status?.conditions?.find(({ type }) => type === "Ready");
}

/** Until the provider has answered or failed to, a write would only show the Node as not Ready for a moment. */
function awaitsFirstWord({ health, capacity }: NodeDescription, node: Node | undefined): boolean {
  return health.state === "unknown" ? !health.cause : health.state === "up" && !capacity && !node;
}

/** Disregards empty values, which the server drops, and the order of conditions, which others change. */
function statusDigest({ metadata, status = {} }: Node): string {
  const { conditions, ...rest } = status;
  const present = omit<unknown>(rest, (key) => Object.keys(rest[key as keyof typeof rest] ?? {}).length === 0);
  const sorted = conditions?.toSorted((a, b) => (a.type < b.type ? -1 : 1));
  return digest([metadata.annotations?.[records.resources], present, sorted]);
}
