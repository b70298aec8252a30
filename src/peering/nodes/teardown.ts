import { agentDeploymentName } from "../../api/peering-names.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import type { Client } from "../../kube/client.ts";
import { kubeconfigIn } from "../../kube/config/secret-kubeconfig.ts";
import { selectorOf } from "../../kube/objects.ts";
import { nodes, pods, secrets } from "../../kube/resources.ts";
import { removeNode, StillWaiting } from "../../node/removal.ts";
import { messageOf } from "../../util/errors.ts";
import { childOf } from "../../util/signals.ts";
import type { PeeringContext } from "../context.ts";
import { isDead, nodeOf } from "../peers.ts";
import { agentSelector } from "./render.ts";

/** Each attempt is short, so that the next one soon notices the deadline, or that the provider is marked as dead. */
const oneTryMs = 5000;

/** Runs the work with a client that has the node's own credential. Rejects if that now leads to another provider. */
export async function withProvider<T>(
  { client, connect, settings, caches, whyOtherProvider }: PeeringContext,
  node: VirtualNode,
  work: (provider: Client) => Promise<T>,
): Promise<T> {
  const ref = { namespace: node.metadata.namespace ?? "", name: node.spec?.kubeconfigSecretRef?.name ?? "" };
  const config = kubeconfigIn(ref, ref.name ? await client.get(secrets, ref) : undefined, settings.allowedCommands);
  const registered = nodeOf(caches, node);
  const refusal = registered && (await whyOtherProvider(registered, config));
  if (refusal) throw new Error(refusal);
  const life = childOf(client.transport.signal);
  try {
    return await work(connect(life.signal, { id: node.spec?.clusterID ?? "", config: () => config }));
  } finally {
    life.abort();
  }
}

/** Drains the Node, stops its agent and deletes both. Returns what is still in the way, if anything is. */
export async function removeNodeAndAgent(
  context: PeeringContext,
  virtualNode: VirtualNode,
  deadline: number,
): Promise<string | undefined> {
  const { client, caches, log } = context;
  const { namespace = "", name } = virtualNode.metadata;
  const stopAgent = async (): Promise<void> => {
    const deployment = caches.deployments.get({ namespace, name: agentDeploymentName(name) });
    if (deployment) await caches.deployments.delete(deployment);
  };
  const node = nodeOf(caches, virtualNode) && (await client.get(nodes, { name }));
  if (!node) {
    await stopAgent();
    // An agent that is still starting could register the Node after all.
    const left = await client.list(pods, { namespace, labelSelector: selectorOf(agentSelector(virtualNode)) });
    return left.length > 0 && Date.now() < deadline ? "the agent is still stopping" : undefined;
  }

  const isGone = isDead(caches, virtualNode.spec?.clusterID);
  const force = isGone || Date.now() >= deadline;
  const remove = async (provider: Client | undefined): Promise<void> => {
    const say = (line: string): void => log.debug({ node: name }, line);
    await removeNode(client, node, {
      ...(await context.removalOptions(node, context.settings.clusterId, provider)),
      stopAgent,
      tenantNamespace: namespace,
      force,
      timeoutMs: oneTryMs,
      say,
    });
  };
  try {
    await (isGone
      ? remove(undefined)
      : withProvider(context, virtualNode, remove).catch((error: unknown) => {
          // A provider that cannot be cleared out in time is left as it is.
          if (!force || error instanceof StillWaiting) throw error;
          return remove(undefined);
        }));
    return "the Node has been deleted";
  } catch (error) {
    client.transport.signal.throwIfAborted();
    return error instanceof StillWaiting ? error.obstacle : messageOf(error);
  }
}
