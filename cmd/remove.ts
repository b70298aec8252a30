import { otherConsumers, type OtherConsumer } from "../providers/kubernetes/other-consumers.ts";
import { volumesLeftBy } from "../providers/kubernetes/storage/leave.ts";
import { ProviderSweep } from "../providers/kubernetes/sweep.ts";
import { whyNotItsProvider, type ProviderAccess } from "../src/agent/ownership.ts";
import { agentRecordOf, type KubeconfigLocation } from "../src/api/agent-record.ts";
import { labels } from "../src/api/names.ts";
import type { Sweep } from "../src/backend/sweep.ts";
import type { Cluster } from "../src/kube/cache.ts";
import { Client } from "../src/kube/client.ts";
import { homeConfig } from "../src/kube/cluster-facts.ts";
import type { ClusterConfig } from "../src/kube/config/cluster-config.ts";
import { Credentials } from "../src/kube/config/credentials.ts";
import { kubeconfigSource } from "../src/kube/config/kubeconfig.ts";
import { kubeconfigIn } from "../src/kube/config/secret-kubeconfig.ts";
import { credentialError } from "../src/kube/reach.ts";
import { nodes, secrets } from "../src/kube/resources.ts";
import { takeBackAdvice } from "../src/mapping/other-consumer.ts";
import { isVirtualNode } from "../src/node/description.ts";
import { removeNode } from "../src/node/removal.ts";
import { InputError, messageOf } from "../src/util/errors.ts";
import { createLog } from "../src/util/log.ts";
import { childOf } from "../src/util/signals.ts";
import { clusterFlags } from "./flags/clusters.ts";
import { flag, parseArguments, toggle, type Flags } from "./flags/parse.ts";
import { pluginAddress, pluginFlags } from "./flags/plugin.ts";
import { interval, objectName } from "./flags/values.ts";

export const removeUsage = {
  name: "remove",
  summary: "Drain a virtual node, stop its agent, and take away all that it made in both clusters.",
  operands: ["node"],
  flags: {
    ...clusterFlags,
    ...pluginFlags,
    timeout: flag(interval, "duration", "how long to wait in all", "5m"),
    "delete-data": toggle("also delete the provider's volume claims, unless another node still serves them", false),
    force: toggle("ignore disruption budgets, and go on if the provider cannot be reached", false),
  },
  examples: [
    "twinlet remove gpu",
    "twinlet remove gpu --foreign-kubeconfig gpu.yaml    # on another machine than the agent's",
  ],
};

type RemoveFlags = Flags<typeof removeUsage.flags>;

/** The flags name a provider that is not the node's, where a sweep would find nothing and call that success. */
class WrongProvider extends Error {}

function connect(cluster: string, config: () => ClusterConfig, signal: AbortSignal): Cluster {
  return {
    client: new Client(cluster, { credentials: new Credentials(config), signal, timeoutMs: 15_000 }),
    log: createLog(),
  };
}

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags, operands } = parseArguments(removeUsage, args);
  const name = objectName(operands[0] ?? "");
  const life = childOf(stop);
  const config = homeConfig(flags["home-kubeconfig"], flags["home-context"], process.env);
  await removeNamedNode(connect("the consumer", config, life.signal), name, flags).finally(() => life.abort());
}

export async function removeNamedNode(
  home: Cluster,
  name: string,
  flags: RemoveFlags,
  stopAgent?: () => Promise<void>,
): Promise<void> {
  const { signal } = home.client.transport;
  const say = (line: string): void => void process.stdout.write(`${line}\n`);
  const path = flags["foreign-kubeconfig"];
  const given = path === undefined ? undefined : kubeconfigSource(path, flags["foreign-context"]);
  const givenPlugin = pluginAddress(flags);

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
  const record = agentRecordOf(node);
  const { homeId, tenantNamespace, kubeconfig, twinNamespaces = [], formerNamespaces = [], kinds } = record;
  if (!isVirtualNode(node) || !homeId || !tenantNamespace || !(kubeconfig ?? record.plugin))
    throw new InputError(`node ${name} was not made by twinlet, and is left alone`);
  if (record.plugin && given)
    throw new InputError(`node ${name} runs its pods on a plug-in; drop --foreign-kubeconfig`);
  if (!record.plugin && givenPlugin) throw new InputError(`node ${name} runs its pods on a cluster; drop --provider`);
  const plugin = givenPlugin ?? record.plugin;

  let sweep: Sweep | undefined;
  let provider: Client | undefined;
  let others: OtherConsumer[] = [];
  const checkOwnership = async (access: ProviderAccess): Promise<void> => {
    const refusal = await whyNotItsProvider(home, node, access);
    if (refusal) throw new WrongProvider(refusal);
  };
  try {
    if (plugin) {
      await checkOwnership({ plugin });
      const { openSweep } = await import("../providers/grpc/client/sweep.ts");
      sweep = await openSweep(plugin, { homeId, nodeName: name }, home.log, signal);
    } else if (kubeconfig) {
      const config = given ?? (await recordedConfig(kubeconfig, tenantNamespace, home, flags));
      await checkOwnership({ config: config() });
      const { client } = connect("the provider", config, signal);
      const scope = { homeId, nodeName: name, namespaces: twinNamespaces, kinds };
      others = await otherConsumers(client, { ...scope, namespaces: [...twinNamespaces, ...formerNamespaces] });
      sweep = await ProviderSweep.open(client, scope, formerNamespaces);
      provider = client;
    }
  } catch (error) {
    signal.throwIfAborted();
    const remedy = plugin ? "--provider" : "--foreign-kubeconfig";
    const problem = error instanceof WrongProvider ? error.message : `cannot reach the provider: ${messageOf(error)}`;
    if (!flags.force) throw new InputError(`${problem}. Pass ${remedy}, or --force to leave what is there`);
    say(`Leaving what is on the provider, where twins may still run: ${problem}`);
  }
  await removeNode(home.client, node, {
    sweep,
    volumes: volumesLeftBy({ home: home.client, provider, node, deletesData: flags["delete-data"], say }),
    ...(stopAgent && { stopAgent }),
    tenantNamespace,
    force: flags.force,
    timeoutMs: flags.timeout,
    say,
  });
  for (const { clusterId, twins } of others) {
    const count = `${twins.length} twin${twins.length === 1 ? "" : "s"}`;
    say(
      `Left ${count} of a node named ${name} on the provider, such as ${twins[0]}, under cluster ID ${clusterId}; ${takeBackAdvice(clusterId)} and remove the node again`,
    );
  }
  if (kubeconfig && "secretName" in kubeconfig && !stopAgent)
    say("A VirtualNode is not removed with its node. Delete what runs its agent, or the node will be registered again");
}

async function recordedConfig(
  location: KubeconfigLocation,
  namespace: string,
  home: Cluster,
  flags: RemoveFlags,
): Promise<() => ClusterConfig> {
  if ("path" in location) return kubeconfigSource(location.path, flags["foreign-context"] ?? location.context);
  const ref = { namespace, name: location.secretName };
  const config = kubeconfigIn(ref, await home.client.get(secrets, ref), flags["allow-credential-plugin"]);
  return () => config;
}
