import { agentRecordOf, type KubeconfigLocation } from "../api/agent-record.ts";
import { labels } from "../api/names.ts";
import { keeperOf } from "../api/pools.ts";
import type { GivenProvider, ProviderAccess } from "../backend/connection.ts";
import type { NodeVolumes, Sweep } from "../backend/sweep.ts";
import type { Cluster } from "../kube/cache.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { kubeconfigSource } from "../kube/config/kubeconfig.ts";
import { kubeconfigIn } from "../kube/config/secret-kubeconfig.ts";
import { credentialError } from "../kube/reach.ts";
import { nodes, secrets } from "../kube/resources.ts";
import type { Node } from "../kube/types.ts";
import { isVirtualNode } from "../node/description.ts";
import { whyOtherProvider } from "../node/ownership.ts";
import { removeNode, type RemovalOptions } from "../node/removal.ts";
import { InputError, messageOf } from "../util/errors.ts";

/** What a node has on its provider. */
export interface ProviderLeftovers {
  readonly sweep: Sweep | undefined;
  readonly volumes: NodeVolumes;
  /** What the removal will leave there, to be said at its end. */
  readonly notes?: readonly string[];
}

export interface RemoveOptions extends Pick<RemovalOptions, "stopAgent" | "force" | "timeoutMs" | "say"> {
  /** Outranks what the Node records. */
  readonly given: ProviderAccess;
  readonly context: string | undefined;
  readonly allowedCommands: readonly string[];
  readonly identify: (access: ProviderAccess) => Promise<GivenProvider>;
  /** With an empty `access`, the provider is left as it is. */
  readonly open: (access: ProviderAccess, node: Node, homeId: string) => Promise<ProviderLeftovers>;
}

/** The flags name a provider that is not the node's, where a sweep would find nothing and call that success. */
class WrongProvider extends Error {}

/** Removes a node, with its provider found from what its agent has recorded on the Node. */
export async function removeRecordedNode(home: Cluster, name: string, options: RemoveOptions): Promise<void> {
  const { given, say } = options;
  const node = await home.client.get(nodes, { name }).catch((error: unknown) => {
    throw (
      credentialError(error, "the consumer") ??
      new Error(
        `cannot read node ${name}: ${messageOf(error)}; check that the consumer is up and --home-kubeconfig is right`,
      )
    );
  });
  if (!node)
    throw new InputError(`there is no node ${name}; "kubectl get nodes -l ${labels.nodeType}" lists the virtual ones`);
  const keeper = keeperOf(node);
  if (keeper) {
    throw new InputError(
      `node ${name} shows a pool of node ${keeper}, and goes with "twinlet remove ${keeper}"; if the pool has gone for good, run "kubectl delete node ${name}"`,
    );
  }
  const { homeId, tenantNamespace, kubeconfig, plugin } = agentRecordOf(node);
  if (!isVirtualNode(node) || !homeId || !tenantNamespace || !(kubeconfig ?? plugin))
    throw new InputError(`node ${name} was not made by twinlet, and is left alone`);
  if (plugin && given.providerConfig)
    throw new InputError(`node ${name} runs its pods on a plug-in; drop --foreign-kubeconfig`);
  if (!plugin && given.plugin) throw new InputError(`node ${name} runs its pods on a cluster; drop --provider`);

  const openProvider = async (): Promise<ProviderLeftovers> => {
    const access =
      plugin || !kubeconfig
        ? { plugin: given.plugin ?? plugin }
        : {
            providerConfig: given.providerConfig ?? (await recordedConfig(home, kubeconfig, tenantNamespace, options)),
          };
    const refusal = await whyOtherProvider(home.client, node, await options.identify(access));
    if (refusal) throw new WrongProvider(refusal);
    return options.open(access, node, homeId);
  };
  const leftovers = await openProvider().catch((error: unknown) => {
    home.client.transport.signal.throwIfAborted();
    const remedy = plugin ? "--provider" : "--foreign-kubeconfig";
    const problem = error instanceof WrongProvider ? error.message : `cannot reach the provider: ${messageOf(error)}`;
    if (!options.force) throw new InputError(`${problem}. Pass ${remedy}, or --force to leave what is there`);
    say(`Leaving what is on the provider, where twins may still run: ${problem}`);
    return options.open({}, node, homeId);
  });
  await removeNode(home.client, node, { ...options, ...leftovers, tenantNamespace });
  for (const note of leftovers.notes ?? []) say(note);
  if (kubeconfig && "secretName" in kubeconfig && !options.stopAgent)
    say("A VirtualNode is not removed with its node. Delete what runs its agent, or the node will be registered again");
}

async function recordedConfig(
  home: Cluster,
  location: KubeconfigLocation,
  namespace: string,
  { context, allowedCommands }: RemoveOptions,
): Promise<() => ClusterConfig> {
  if ("path" in location) return kubeconfigSource(location.path, context ?? location.context);
  const ref = { namespace, name: location.secretName };
  const config = kubeconfigIn(ref, await home.client.get(secrets, ref), allowedCommands);
  return () => config;
}
