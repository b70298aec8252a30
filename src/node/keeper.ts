import { records } from "../api/names.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { hasCode, isRefusal } from "../kube/errors.ts";
import { InputError } from "../kube/input-error.ts";
import type { Live } from "../kube/live.ts";
import { digest, omit } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import { nodes } from "../kube/resources.ts";
import { onAbort } from "../kube/signals.ts";
import type { Node } from "../kube/types.ts";
import {
  describedNode,
  isVirtualNode,
  withDescribedStatus,
  withHeartbeat,
  type NodeDescription,
} from "./description.ts";
import { NodeLease } from "./lease.ts";

export interface KeeperOptions {
  readonly description: Live<NodeDescription>;
  readonly leaseDurationMs: number;
  readonly recorder: Recorder;
  readonly onReady: () => void;
}

/** A kubelet's pace when nothing changes. The Lease is the real heartbeat. */
const statusEveryMs = 5 * 60_000;
const urgency = { urgentWithinMs: 10_000 };

/** Throws unless the agent may run this Node. */
export function checkNode(node: Node | undefined): void {
  if (!node) return;
  const { name, annotations } = node.metadata;
  if (!isVirtualNode(node))
    throw new InputError(`node ${name} exists and is not a virtual node; choose another --nodename`);
  if (annotations?.[records.removing])
    throw new InputError(`node ${name} is being removed; let "twinlet remove ${name}" finish`);
}

/** Registers the Node, and keeps it and its Lease as described. Resolves when `twinlet remove` asks it to stop. */
export function keepNode(
  home: Cluster,
  { description, leaseDurationMs, recorder, onReady }: KeeperOptions,
): Promise<void> {
  const { client, log } = home;
  const { signal } = client.transport;
  const { name } = description.value;
  const cache = new Cache(home, nodes, { fieldSelector: `metadata.name=${name}` });
  const lease = new NodeLease(home, name, leaseDurationMs);
  let registered = false;
  let announced = false;
  let statusAt = 0;

  const reconcile = async (): Promise<void> => {
    const wanted = description.value;
    let node = cache.get({ name });
    // A new Node waits for the first word on the provider, so that it does not appear NotReady for a moment.
    if (
      !node &&
      ((wanted.health.state === "unknown" && !wanted.health.cause) ||
        (wanted.health.state === "up" && !wanted.capacity))
    )
      return;
    if (!node) {
      const fresh = withDescribedStatus(describedNode({ metadata: { name } }, wanted), wanted);
      node = cache.offer(await client.create(nodes, withHeartbeat(fresh, Date.now()), urgency));
      statusAt = Date.now();
      log.info({ node: name }, "registered the node");
    }
    registered = true;
    lease.keepFor(node);

    const reported = withDescribedStatus(node, wanted);
    const heartbeat = Date.parse(
      node.status?.conditions?.find(({ type }) => type === "Ready")?.lastHeartbeatTime ?? "",
    );
    statusAt ||= Math.min(heartbeat || 1, Date.now());
    if (statusDigest(reported) !== statusDigest(node) || Date.now() >= statusAt + statusEveryMs) {
      node = cache.offer(
        await client.update(nodes, withHeartbeat(reported, Date.now()), { ...urgency, subresource: "status" }),
      );
      statusAt = Date.now();
    }
    queue.addAfter(`/${name}`, statusAt + statusEveryMs - Date.now());

    const described = describedNode(node, wanted);
    if (digest(described) !== digest(node)) cache.offer(await client.update(nodes, described, urgency));
    if (!announced && node.status?.conditions?.some(({ type, status }) => type === "Ready" && status === "True")) {
      announced = true;
      onReady();
    }
  };

  let finish: (error?: unknown) => void = () => {};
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
      if (node?.metadata.annotations?.[records.removing]) return finish();
      try {
        if (state !== "ready") throw state;
        checkNode(node);
        await reconcile();
      } catch (error) {
        if (error instanceof InputError) return finish(error);
        if (isRefusal(error) && !registered)
          return finish(new InputError(`cannot register node ${name}: ${error.message}`));
        if (node && hasCode(error, 403, 422)) recorder.record(nodes, node, warning("FailedNodeUpdate", error.message));
        throw error;
      }
    },
  });

  return new Promise((resolve, reject) => {
    finish = (error) => (error ? reject(error as Error) : resolve());
    onAbort(signal, () => reject(signal.reason as Error));
    const recheck = (): void => queue.add(`/${name}`);
    cache.onChange(recheck);
    cache.onState(recheck);
    description.follow(recheck);
    cache.start();
  });
}

/** Disregards empty values, which the server drops, and the order of conditions, which others change. */
function statusDigest({ metadata, status = {} }: Node): string {
  const { conditions, ...rest } = status;
  const present = omit<unknown>(rest, (key) => Object.keys(rest[key as keyof typeof rest] ?? {}).length === 0);
  const sorted = conditions?.toSorted((a, b) => (a.type < b.type ? -1 : 1));
  return digest([metadata.annotations?.[records.resources], present, sorted]);
}
