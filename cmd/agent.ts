import { serveTerm, type Agent } from "../src/agent/leader.ts";
import { Monitor } from "../src/agent/monitor.ts";
import { claimNode } from "../src/agent/ownership.ts";
import { certificateFiles, startServing } from "../src/agent/serving.ts";
import { directSource } from "../src/agent/settings/direct.ts";
import { pluginSource } from "../src/agent/settings/plugin.ts";
import type { SettingsSource } from "../src/agent/settings/settings.ts";
import { virtualNodeSource } from "../src/agent/settings/virtual-node.ts";
import { welcome } from "../src/agent/welcome.ts";
import { agentRecordOf } from "../src/api/agent-record.ts";
import { noRules } from "../src/api/sync-rules.ts";
import { followRules } from "../src/custom-resources/source.ts";
import type { Cluster } from "../src/kube/cache.ts";
import { Client } from "../src/kube/client.ts";
import { clusterIdOf, homeConfig, ownAddress } from "../src/kube/cluster-facts.ts";
import type { ClusterConfig } from "../src/kube/config/cluster-config.ts";
import { Credentials } from "../src/kube/config/credentials.ts";
import { kubeconfigSource } from "../src/kube/config/kubeconfig.ts";
import { SecretKubeconfig } from "../src/kube/config/secret-kubeconfig.ts";
import { Election } from "../src/kube/election.ts";
import { isRefusal, type ApiError } from "../src/kube/errors.ts";
import { isLeaseHeld } from "../src/kube/lease.ts";
import { whenReachable } from "../src/kube/reach.ts";
import { Recorder } from "../src/kube/recorder.ts";
import { leases } from "../src/kube/resources.ts";
import type { Node } from "../src/kube/types.ts";
import { NodeBackup } from "../src/node/backup.ts";
import { checkNode } from "../src/node/keeper.ts";
import { isBeingRemoved, onRemoval } from "../src/node/removal-notice.ts";
import { InputError } from "../src/util/errors.ts";
import { derive } from "../src/util/live.ts";
import { createLog } from "../src/util/log.ts";
import { childOf } from "../src/util/signals.ts";
import { agentUsage } from "./agent/flags.ts";
import { accessOf, loadBackEnd } from "./agent/load-back-end.ts";
import { agentOptions, type AgentOptions } from "./agent/options.ts";
import { parseArguments } from "./flags/parse.ts";

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(agentUsage, args);
  const options = agentOptions(flags, process.env);
  const readHomeConfig = homeConfig(flags["home-kubeconfig"], flags["home-context"], process.env);
  const path = flags["foreign-kubeconfig"];
  const directConfig = path === undefined ? undefined : kubeconfigSource(path, flags["foreign-context"]);

  certificateFiles(flags);

  const log = createLog(flags["klog.v"] >= 4 ? "debug" : "info");
  const limits = {
    requestsPerSecond: flags["client-qps"],
    burst: flags["client-max-burst"],
    timeoutMs: flags["client-timeout"],
  };
  const connect = (name: string, credentials: Credentials, signal: AbortSignal): Cluster => ({
    client: new Client(name, { credentials, signal, ...limits }),
    log,
  });
  const homeCredentials = new Credentials(readHomeConfig);
  const life = childOf(stop);
  // The election has a client of its own, which outlives the stop signal to release the Lease.
  const electionLife = new AbortController();
  try {
    const home = connect("the consumer", homeCredentials, life.signal);
    const monitor = new Monitor();
    await monitor.listen(flags, life.signal);
    const prepared = await prepare(options, home, readHomeConfig(), directConfig);
    monitor.identity = { nodeName: options.nodeName, providerId: prepared.source.providerId };
    if (flags["metrics-enabled"]) await monitor.metrics();
    const port = await startServing(home, { ...prepared, homeConfig: readHomeConfig, monitor });
    const agent = { ...prepared, port, monitor };
    const leading = childOf(stop);
    onRemoval(home, options.nodeName, () => {
      log.info({ node: options.nodeName }, "stopping, because the node is being removed");
      leading.abort(new Error("the node is being removed"));
    });
    const election = new Election(
      connect("the consumer", homeCredentials, electionLife.signal),
      options.election(port),
    );
    await election.run((term, atOnce) => {
      const consumer = connect("the consumer", homeCredentials, term);
      return serveTerm(agent, consumer, (node) => loadBackEnd(agent, consumer, node, connect), atOnce);
    }, leading.signal);
  } catch (error) {
    if (isRefusal(error)) throw new InputError(`${error.message}; ${remedyFor(error)}`);
    if (!stop.aborted) throw error;
  } finally {
    life.abort();
    electionLife.abort();
  }
}

function remedyFor({ code, message }: ApiError): string {
  if (code === 403) return "grant the rights in manifests/rbac/agent-consumer.yaml";
  if (message.startsWith("namespaces ")) return "create it, or choose another --tenant-namespace";
  return "check that the server in the consumer's kubeconfig is a Kubernetes API server";
}

async function prepare(
  options: AgentOptions,
  home: Cluster,
  config: ClusterConfig,
  providerConfig: (() => ClusterConfig) | undefined,
): Promise<Omit<Agent, "port" | "monitor">> {
  const { flags, nodeName, tenantNamespace, virtualNode } = options;
  const backup = new NodeBackup(home.client, { namespace: tenantNamespace, name: nodeName }, undefined);
  const node = await whenReachable(home, () => backup.nodeOrBackup());
  checkNode(node);
  if (isBeingRemoved(node))
    throw new InputError(`node ${nodeName} is being removed; run "twinlet remove ${nodeName}" to its end first`);
  const [homeId, nodeIp] = await Promise.all([
    flags["home-cluster-id"] ?? clusterIdOf(home),
    flags["node-ip"] ?? ownAddress(config),
  ]);

  const providerId = flags["foreign-cluster-id"];
  const namespaces = flags.map ?? {};
  const path = flags["foreign-kubeconfig"];
  const secretName = flags["foreign-kubeconfig-secret-name"];
  const allowedCommands = flags["allow-credential-plugin"];
  const recorder = new Recorder(home, { component: "twinlet", host: nodeName });
  const direct = { providerId, namespaces, capacity: flags.capacity, node };
  let source: SettingsSource;
  if (options.plugin) source = pluginSource({ nodeName, providerId, map: flags.map, node });
  else if (path && providerConfig) source = directSource({ ...direct, from: { path }, providerConfig });
  else if (flags.map && secretName) {
    const kubeconfig = new SecretKubeconfig(home, recorder, allowedCommands);
    await kubeconfig.follow({ namespace: tenantNamespace, name: secretName });
    source = directSource({ ...direct, from: { secretName }, providerConfig: () => kubeconfig.config });
  } else
    source = await virtualNodeSource(home, {
      virtualNode,
      tenantNamespace,
      providerId,
      secretName,
      allowedCommands,
      recorder,
    });

  await claimNode(home, node, tenantNamespace, accessOf(options, source));
  await warnOfOtherMapping(home, node, options);

  const named = flags["config-map"] && { namespace: tenantNamespace, ...flags["config-map"] };
  const rules = await followRules(home, {
    file: flags.config,
    lastGood: { ...noRules, builtIn: (node && agentRecordOf(node).builtIn) ?? {} },
    configMap: derive([source.settings], () => source.settings.value.syncConfig ?? named, home.client.transport.signal),
    nodeName,
    recorder,
  });

  let announced = false;
  const onReady = (): void => {
    if (announced) return;
    announced = true;
    home.log.info({ node: nodeName }, "the node is Ready");
    const [namespace] = options.isDirect ? source.settings.value.namespaces.keys() : [];
    if (namespace) process.stdout.write(welcome(nodeName, namespace));
  };
  return { ...options, source, rules, registered: node, homeId, nodeIp, onReady };
}

/** A standby with another `--map` would end the pods of the leader's namespaces when it takes over. */
async function warnOfOtherMapping(
  home: Cluster,
  node: Node | undefined,
  { flags, nodeName, tenantNamespace }: AgentOptions,
): Promise<void> {
  const ours = new Set(Object.values(flags.map ?? {}));
  const dropped = (node && flags.map && agentRecordOf(node).twinNamespaces?.filter((name) => !ours.has(name))) ?? [];
  if (dropped.length === 0) return;
  const lease = await whenReachable(home, () =>
    home.client.get(leases, { namespace: tenantNamespace, name: nodeName }),
  );
  if (!isLeaseHeld(lease, Date.now())) return;
  home.log.warn(
    `the agent ${lease?.spec?.holderIdentity} runs node ${nodeName} with twin namespaces that this --map lacks (${dropped.join(", ")}); their pods end if this agent takes over`,
  );
}
