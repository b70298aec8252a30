import { agentRecordOf } from "../api/agent-record.ts";
import { noRules, type SyncRules } from "../api/sync-rules.ts";
import type { ConnectionContext, Provider } from "../backend/connection.ts";
import { followRules } from "../custom-resources/source.ts";
import type { Cluster } from "../kube/cache.ts";
import { Client } from "../kube/client.ts";
import { clusterIdOf, ownAddress } from "../kube/cluster-facts.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import { isRefusal, type ApiError } from "../kube/errors.ts";
import { isLeaseHeld } from "../kube/lease.ts";
import { whenReachable } from "../kube/reach.ts";
import { Recorder } from "../kube/recorder.ts";
import { leases } from "../kube/resources.ts";
import type { Node } from "../kube/types.ts";
import { NodeBackup } from "../node/backup.ts";
import { checkIsVirtual, checkOwnership } from "../node/ownership.ts";
import { whyMappingRefused } from "../node/siblings.ts";
import { isBeingRemoved } from "../node/virtual-nodes.ts";
import { InputError } from "../util/errors.ts";
import { derive, type Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";
import { onAbort } from "../util/signals.ts";
import { pause } from "../util/time.ts";
import { Endpoints } from "./endpoints.ts";
import type { AgentOptions } from "./options.ts";
import { shareConnection } from "./provider-connection.ts";
import { directSource } from "./settings/direct.ts";
import type { SettingsSource } from "./settings/settings.ts";
import { virtualNodeSource } from "./settings/virtual-node.ts";
import { VirtualNode } from "./virtual-node.ts";

/** What the command that starts an agent gives it. */
export interface AgentParts {
  readonly options: AgentOptions;
  /** The virtual nodes to run. The settings are read for `options.nodeName`, and all nodes share them. */
  readonly nodeNames: readonly string[];
  readonly log: Log;
  readonly homeConfig: () => ClusterConfig;
  /** Reads the file at `options.kubeconfigPath`. */
  readonly providerConfig: (() => ClusterConfig) | undefined;
  /** Picks the back end. `config` gives the provider's latest kubeconfig, unless that is a plug-in. */
  readonly loadProvider: (home: Cluster, config: (() => ClusterConfig) | undefined) => Promise<Provider>;
  /** Called the first time that a node is Ready, with one of its namespaces if it has any. */
  readonly onReady: (nodeName: string, namespace?: string) => void;
}

/** What every replica has, whether or not it is a leader. */
export interface Agent extends AgentParts, Pick<ConnectionContext, "connect"> {
  /** Its client lasts until the agent stops. */
  readonly home: Cluster;
  readonly connectHome: (signal: AbortSignal) => Cluster;
  readonly homeId: string;
  readonly nodeIp: string;
  readonly source: SettingsSource;
  readonly rules: Live<SyncRules>;
  readonly endpoints: Endpoints;
}

const withdrawWithinMs = 10_000;

/** Runs until `stop` aborts, every node has been removed, or one fails. */
export async function runAgent(parts: AgentParts, stop: AbortSignal): Promise<void> {
  const life = new AbortController();
  const endpoints = new Endpoints();
  const release = onAbort(stop, () => {
    const withdrawals = [...endpoints.activeNodes.values()].flatMap((node) => node.withdraw?.() ?? []);
    if (withdrawals.length === 0) life.abort(stop.reason);
    else
      void Promise.race([Promise.allSettled(withdrawals), pause(withdrawWithinMs, life.signal)]).then(() =>
        life.abort(stop.reason),
      );
  });
  let running: Promise<void>[] = [];
  try {
    const agent = await prepare(parts, endpoints, life.signal);
    const join = shareConnection(agent);
    running = parts.nodeNames.map((name) => new VirtualNode(agent, name, join).run());
    await Promise.all(running);
  } catch (error) {
    if (isRefusal(error)) throw new InputError(`${error.message}; ${remedyFor(error)}`);
    if (!stop.aborted) throw error;
  } finally {
    release();
    life.abort();
    await Promise.allSettled(running);
  }
}

function remedyFor({ code, message }: ApiError): string {
  if (code === 403) return "grant the rights in manifests/rbac/agent-consumer.yaml";
  if (message.startsWith("namespaces ")) return "create it, or choose another --tenant-namespace";
  return "check that the server in the consumer's kubeconfig is a Kubernetes API server";
}

async function prepare(parts: AgentParts, endpoints: Endpoints, signal: AbortSignal): Promise<Agent> {
  const { options, log } = parts;
  const { nodeName, tenantNamespace, syncConfig } = options;
  const connect: Agent["connect"] = (name, credentials, until) => ({
    client: new Client(name, { credentials, signal: until, ...options.clientLimits }),
    log,
  });
  const homeCredentials = new Credentials(parts.homeConfig);
  const connectHome = (until: AbortSignal): Cluster => connect("the consumer", homeCredentials, until);
  const home = connectHome(signal);
  await endpoints.listen(options.endpoints, signal);

  const backup = new NodeBackup(home.client, { namespace: tenantNamespace, name: nodeName }, undefined);
  const node = await whenReachable(home, () => backup.nodeOrBackup());
  checkIsVirtual(node);
  if (isBeingRemoved(node))
    throw new InputError(`node ${nodeName} is being removed; run "twinlet remove ${nodeName}" to its end first`);
  const [homeId, nodeIp] = await Promise.all([
    options.homeId ?? clusterIdOf(home),
    options.node.address ?? ownAddress(parts.homeConfig()),
  ]);

  const recorder = new Recorder(home, { component: "twinlet", host: nodeName });
  const source = options.isDirect
    ? await directSource(home, options, { node, recorder, fileConfig: parts.providerConfig })
    : await virtualNodeSource(home, { ...options, recorder });
  const provider = await parts.loadProvider(home, source.providerConfig);
  await checkOwnership(home, node, tenantNamespace, provider);
  const identity = { nodeName, homeId, providerId: source.providerId, endpoint: provider.endpoint };
  const wanted = { ...source.settings.value, twinNames: options.twinNames };
  const refusal =
    !provider.isPlugin && (await whenReachable(home, () => whyMappingRefused(home.client, node, identity, wanted)));
  if (refusal) throw new InputError(refusal);
  await warnOfOtherMapping(home, node, options);

  const rules = await followRules(home, {
    file: syncConfig.file,
    lastGood: { ...noRules, declared: undefined, builtIn: (node && agentRecordOf(node).builtIn) ?? {} },
    configMap: derive([source.settings], () => source.settings.value.syncConfig ?? syncConfig.configMap, signal),
    nodeName,
    recorder,
  });
  const onReady = (name: string): void => {
    log.info({ node: name }, "the node is Ready");
    const [namespace] = source.settings.value.namespaces.keys();
    parts.onReady(name, namespace);
  };
  endpoints.identity = { nodeName, providerId: source.providerId };
  if (options.endpoints.metrics) await endpoints.metrics();
  return { ...parts, home, connect, connectHome, homeId, nodeIp, source, rules, endpoints, onReady };
}

/** A standby with another `--map` would end the pods of the leader's namespaces when it takes over. */
async function warnOfOtherMapping(home: Cluster, node: Node | undefined, options: AgentOptions): Promise<void> {
  const { nodeName: name, tenantNamespace: namespace, namespaces } = options;
  if (!node || !namespaces) return;
  const dropped = agentRecordOf(node).twinNamespaces?.filter(
    (each) => !Object.values(namespaces).includes(each) && each !== options.selected?.twinNamespace,
  );
  if (!dropped?.length) return;
  const lease = await whenReachable(home, () => home.client.get(leases, { namespace, name }));
  if (!isLeaseHeld(lease, Date.now())) return;
  home.log.warn(
    `the agent ${lease?.spec?.holderIdentity} runs node ${name} with twin namespaces that this --map lacks (${dropped.join(", ")}); their pods end if this agent takes over`,
  );
}
