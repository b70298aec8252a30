import { agentRecordOf } from "../api/agent-record.ts";
import { labels, records } from "../api/names.ts";
import { graceSeconds } from "../backend/pod-rules.ts";
import type { NodeVolumes, Sweep } from "../backend/sweep.ts";
import type { Client } from "../kube/client.ts";
import { deleteAll } from "../kube/ensure.ts";
import { hasCode, ignoreStatus } from "../kube/errors.ts";
import { isLeaseHeld } from "../kube/lease.ts";
import { keyOf, selectorOf } from "../kube/objects.ts";
import { configMaps, deployments, leases, nodes, pathOf, pods, secrets } from "../kube/resources.ts";
import type { Lease, Node, Pod } from "../kube/types.ts";
import { releaseImports } from "../mapping/release-imports.ts";
import { nodeLabelValue } from "../translate/metadata.ts";
import { isOfDaemonSet } from "../translate/pod-checks.ts";
import { messageOf } from "../util/errors.ts";
import { poll } from "../util/poll.ts";
import { nodeLeaseNamespace } from "./lease.ts";
import { podsOfAgent, poolNodesOf } from "./virtual-nodes.ts";

export interface RemovalOptions {
  /** Absent when the provider is to be left as it is. */
  readonly sweep: Sweep | undefined;
  readonly volumes: NodeVolumes;
  /** Removes whatever would start the agent again. */
  readonly stopAgent?: () => Promise<void>;
  readonly tenantNamespace: string;
  readonly force: boolean;
  readonly timeoutMs: number;
  readonly say: (line: string) => void;
}

export class StillWaiting extends Error {
  readonly obstacle: string;

  constructor(obstacle: string, timeoutMs: number) {
    super(`gave up after ${timeoutMs / 1000} s, because ${obstacle}; run the command again to go on`);
    this.obstacle = obstacle;
  }
}

/** Each step can be repeated, and the Node is deleted last, so a run that was cut short is finished by the next. */
export async function removeNode(home: Client, node: Node, options: RemovalOptions): Promise<void> {
  const { sweep, volumes, tenantNamespace, force, say } = options;
  const { name } = node.metadata;
  const deadline = Date.now() + options.timeoutMs;
  const podsOnNode = (): Promise<Pod[]> => podsOfAgent(home, node);
  /** Repeats a step until it names no obstacle. */
  const until = async (step: () => Promise<string | void>): Promise<void> => {
    let tellAt = Date.now() + 3000;
    const isDone = async (): Promise<boolean> => {
      const obstacle = await step().catch((error: unknown) => {
        if (hasCode(error, 409, 429, 500, 503)) return messageOf(error);
        throw error;
      });
      if (obstacle && Date.now() > deadline) throw new StillWaiting(obstacle, options.timeoutMs);
      if (obstacle && Date.now() > tellAt) {
        say(`Waiting, because ${obstacle}`);
        tellAt = Date.now() + 15_000;
      }
      return !obstacle;
    };
    await poll(isDone, { signal: home.transport.signal, delayMs: 500 });
  };

  for (const { metadata } of [node, ...(await poolNodesOf(home, node))])
    await home.patch(nodes, { name: metadata.name }, "merge", { spec: { unschedulable: true } });
  // A DaemonSet, or a workload that names the node, would replace its pods here without end.
  const toEvict = new Set(
    (await podsOnNode()).filter((pod) => !isOfDaemonSet(pod)).map(({ metadata }) => metadata.uid),
  );
  say(`Cordoned node ${name}; evicting ${toEvict.size} pod${toEvict.size === 1 ? "" : "s"}`);
  const isToEvict = ({ metadata }: Pod): boolean => toEvict.has(metadata.uid);
  await until(async () => drain(home, (await podsOnNode()).filter(isToEvict), options));

  say("Stopping the agent");
  await home.patch(nodes, { name }, "merge", { metadata: { annotations: { [records.removing]: "true" } } });
  await options.stopAgent?.();
  const election = { namespace: tenantNamespace, name };
  let seen: { lease: Lease | undefined; at: number } = { lease: undefined, at: 0 };
  await until(async () => {
    const lease = await home.get(leases, election);
    if (lease?.metadata.resourceVersion !== seen.lease?.metadata.resourceVersion) seen = { lease, at: Date.now() };
    if (isLeaseHeld(lease, Date.now(), seen.at)) return `the agent ${lease?.spec?.holderIdentity} is still running`;
  });

  if (sweep) {
    say("Removing twins and copies from the provider");
    await until(async () => {
      const twins = await sweep.twins();
      for (const twin of twins) await twin.stop(30);
      if (twins.length > 0 && !force) return `the provider is still stopping ${twins.length} pods`;
      await sweep.releaseCopies();
    });
  }
  for (const pod of await podsOnNode()) await home.delete(pods, pod, { gracePeriodSeconds: 0 });
  // Left until later, a pool's Node would pass for a sibling that still serves the volumes.
  for (const pool of await poolNodesOf(home, node)) await home.delete(nodes, pool);
  for (const kind of [secrets, configMaps, ...(agentRecordOf(node).kinds ?? [])])
    await until(() => releaseImports(home, kind, { nodeName: name }));
  const { tunnel } = agentRecordOf(node);
  if (tunnel) await until(() => deleteGateway(home, name, tunnel.namespace));
  if (!force) await until(() => volumes.awaited());
  await until(() => volumes.settle());
  for (const ref of [election, { namespace: nodeLeaseNamespace, name }]) {
    const lease = await home.get(leases, ref);
    if (lease) await home.delete(leases, lease);
  }
  await home.delete(nodes, node);
  say(`Removed node ${name}`);
}

/** Deletes a node's gateway and stand-ins. Its EndpointSlices go with the pods that own them. */
export function deleteGateway(home: Client, nodeName: string, namespace: string): Promise<void> {
  const labelSelector = selectorOf({ [labels.gateway]: nodeLabelValue(nodeName) });
  return deleteAll(home, [deployments, pods, secrets, configMaps], { namespace, labelSelector });
}

/** Takes each pod one step further, and names one that is not gone yet. */
async function drain(home: Client, left: Pod[], { sweep, force }: RemovalOptions): Promise<string | undefined> {
  const twins = new Map((await sweep?.twins())?.map((twin) => [twin.podUid, twin]));
  let obstacle: string | undefined;
  for (const pod of left) {
    const { metadata } = pod;
    const twin = twins.get(metadata.uid ?? "");
    if (!metadata.deletionTimestamp) {
      const refusal = force ? await home.delete(pods, pod) : await evict(home, pod);
      obstacle = refusal ?? obstacle ?? `pod ${keyOf(metadata)} is still stopping`;
    } else if (twin) {
      await twin.stop(graceSeconds(pod));
      const overdue = force && Date.now() > Date.parse(metadata.deletionTimestamp);
      if (!overdue) obstacle ??= `pod ${keyOf(metadata)} is still stopping`;
    } else if (metadata.deletionGracePeriodSeconds !== 0) await home.delete(pods, pod, { gracePeriodSeconds: 0 });
  }
  return obstacle;
}

/** Returns the reason if a disruption budget stands in the way. */
export async function evict(home: Client, { metadata: { namespace, name, uid } }: Pod): Promise<string | undefined> {
  const path = pathOf(pods, { namespace, name, subresource: "eviction" });
  const body = {
    apiVersion: "policy/v1",
    kind: "Eviction",
    metadata: { namespace, name },
    deleteOptions: { preconditions: { uid } },
  };
  try {
    await ignoreStatus(home.transport.send({ method: "POST", path, body }), 404, 409);
    return undefined;
  } catch (error) {
    if (hasCode(error, 429)) return `a disruption budget protects pod ${namespace}/${name} (--force overrides it)`;
    throw error;
  }
}
