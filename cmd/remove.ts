import { describeLeftTwins, otherConsumers } from "../providers/kubernetes/other-consumers.ts";
import { volumesLeftBy } from "../providers/kubernetes/storage/node-removal.ts";
import { ProviderSweep } from "../providers/kubernetes/sweep.ts";
import { removeRecordedNode } from "../src/agent/remove.ts";
import { agentRecordOf } from "../src/api/agent-record.ts";
import type { Cluster } from "../src/kube/cache.ts";
import { Client } from "../src/kube/client.ts";
import { homeConfig } from "../src/kube/cluster-facts.ts";
import type { ClusterConfig } from "../src/kube/config/cluster-config.ts";
import { Credentials } from "../src/kube/config/credentials.ts";
import { kubeconfigSource } from "../src/kube/config/kubeconfig.ts";
import { createLog } from "../src/util/log.ts";
import { childOf } from "../src/util/signals.ts";
import { identifyProvider } from "./agent/backend.ts";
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
  await removeRecordedNode(home, name, {
    given: {
      providerConfig: path === undefined ? undefined : kubeconfigSource(path, flags["foreign-context"]),
      plugin: pluginAddress(flags),
    },
    context: flags["foreign-context"],
    allowedCommands: flags["allow-credential-plugin"],
    force: flags.force,
    timeoutMs: flags.timeout,
    ...(stopAgent && { stopAgent }),
    say,
    identify: (access) => identifyProvider(home, access),
    async open({ plugin, providerConfig }, node, homeId) {
      const provider = providerConfig && connect("the provider", providerConfig, signal).client;
      const volumes = volumesLeftBy({ home: home.client, provider, node, deletesData: flags["delete-data"], say });
      const owner = { homeId, nodeName: name };
      if (plugin) {
        const { openSweep } = await import("../providers/grpc/client/sweep.ts");
        return { sweep: await openSweep(plugin, owner, home.log, signal), volumes };
      }
      if (!provider) return { sweep: undefined, volumes };
      const { twinNamespaces = [], formerNamespaces = [], kinds } = agentRecordOf(node);
      const others = await otherConsumers(provider, { ...owner, namespaces: [...twinNamespaces, ...formerNamespaces] });
      const sweep = await ProviderSweep.open(
        provider,
        { ...owner, namespaces: twinNamespaces, kinds },
        formerNamespaces,
      );
      return { sweep, volumes, notes: others.map((other) => describeLeftTwins(other, name)) };
    },
  });
}
