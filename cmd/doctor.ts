import type { Address } from "../providers/grpc/protocol/address.ts";
import { otherConsumers } from "../providers/kubernetes/other-consumers.ts";
import {
  checkCredential,
  checkMetricsApi,
  checkNamespaces,
  checkVersion,
  whyUnusable,
} from "../src/admin/doctor/cluster.ts";
import { EventCollector } from "../src/admin/doctor/event-collector.ts";
import { checkPodRanges } from "../src/admin/doctor/network.ts";
import { checkHomeAddress, checkKubeletPort, checkName } from "../src/admin/doctor/node.ts";
import { permissionChecks } from "../src/admin/doctor/permissions.ts";
import { checkQuota } from "../src/admin/doctor/quota.ts";
import { fail, ok, Report, some, unknown, warn, type Check, type Finding } from "../src/admin/doctor/report.ts";
import { checkTolerations, checkTopologyHints, type VirtualNodeFacts } from "../src/admin/doctor/workloads.ts";
import { certificateFiles } from "../src/agent/kubelet-port.ts";
import { networkModeOf, rangesToCheck } from "../src/agent/network.ts";
import type { AgentOptions } from "../src/agent/options.ts";
import { virtualNodeSource } from "../src/agent/settings/virtual-node.ts";
import { classesOf } from "../src/agent/translation-context.ts";
import { agentRecordOf } from "../src/api/agent-record.ts";
import type { NetworkMode } from "../src/api/names.ts";
import type { Side, EnabledFeatures } from "../src/api/permissions.ts";
import { agentPermissions, kindSettings, kindTable } from "../src/kinds/table.ts";
import type { Cluster } from "../src/kube/cache.ts";
import { Client } from "../src/kube/client.ts";
import { clusterIdOf, homeConfig } from "../src/kube/cluster-facts.ts";
import type { ClusterConfig } from "../src/kube/config/cluster-config.ts";
import { Credentials } from "../src/kube/config/credentials.ts";
import { kubeconfigSource } from "../src/kube/config/kubeconfig.ts";
import type { Node, StringMap } from "../src/kube/types.ts";
import { takeBackAdvice } from "../src/mapping/other-consumer.ts";
import { watchFabric } from "../src/network/liqo-fabric.ts";
import { NodeBackup } from "../src/node/backup.ts";
import { labelsOf } from "../src/node/description.ts";
import { whyOtherProvider } from "../src/node/ownership.ts";
import type { ProviderClasses } from "../src/translate/context.ts";
import { messageOf } from "../src/util/errors.ts";
import { createLog } from "../src/util/log.ts";
import { childOf } from "../src/util/signals.ts";
import { identifyProvider } from "./agent/backend.ts";
import { agentUsage, type AgentFlags } from "./agent/flags.ts";
import { agentOptions } from "./agent/options.ts";
import { flag, parseArguments } from "./flags/parse.ts";
import { interval } from "./flags/values.ts";

export const doctorUsage = {
  name: "doctor",
  summary: "Check what an agent needs, and say what to fix. It takes all of the agent's flags, and changes nothing.",
  flags: { timeout: flag(interval, "duration", "how long each check may take", "20s") },
  examples: [
    "twinlet doctor --nodename gpu --foreign-kubeconfig gpu.yaml --map ml=team-a",
    "twinlet doctor --nodename gpu --tenant-namespace gpu-farm    # settings from the VirtualNode gpu",
  ],
};

interface DoctorOptions extends AgentOptions {
  readonly flags: AgentFlags;
  readonly report: Report;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/** What the flags or the VirtualNode say. */
interface Setup {
  /** A plug-in has none. */
  readonly providerConfig?: (() => ClusterConfig) | undefined;
  readonly namespaces: ReadonlyMap<string, string>;
  readonly createNode: boolean;
  readonly classes?: ProviderClasses;
  readonly network?: NetworkMode | undefined;
  readonly providerId?: string;
  readonly virtualNodeUid?: string | undefined;
  readonly nodeLabels?: StringMap;
}

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments({ ...doctorUsage, flags: { ...doctorUsage.flags, ...agentUsage.flags } }, args);
  const options = agentOptions(flags, process.env);
  const report = new Report((line) => process.stdout.write(`${line}\n`), flags.timeout, stop);
  const life = childOf(stop);
  try {
    await examine({ ...options, flags, report, timeoutMs: flags.timeout, signal: life.signal });
  } finally {
    life.abort();
  }
  const count = (verdict: string): number => report.verdicts.filter((each) => each === verdict).length;
  const tally = `${count("FAIL")} failed, ${count("warn")} with a warning, ${count("?")} unknown, ${count("ok")} ok`;
  if (count("FAIL") > 0) throw new Error(`${tally}; fix the lines marked FAIL and run this again`);
  process.stdout.write(`\nNothing required was found broken: ${tally}.\n`);
}

async function examine(visit: DoctorOptions): Promise<void> {
  const { flags, report } = visit;
  await report.run(flagsCheck(visit));
  const home = await connect(
    visit,
    "consumer",
    onFirstUse(() => homeConfig(flags["home-kubeconfig"], flags["home-context"], process.env)),
  );
  const setup = visit.plugin
    ? await askPlugin(visit, visit.plugin)
    : (directSetup(visit) ?? (home && (await readVirtualNode(visit, home))));
  if (home) await report.run(...consumerChecks(visit, home, setup));
  if (!setup) {
    await report.run({ subject: "provider", run: () => unknown("not checked, since its settings could not be read") });
    return;
  }
  const provider = setup.providerConfig && (await connect(visit, "provider", setup.providerConfig));
  if (provider) await report.run(...providerChecks(visit, provider, setup, await usesShadows(visit, provider, setup)));
  if (home && (provider ?? visit.plugin)) await report.run(...pairChecks(visit, home, provider, setup));
}

function flagsCheck({ kubelet }: DoctorOptions): Check {
  const run: Check["run"] = () => {
    certificateFiles(kubelet);
    return ok("valid");
  };
  return { subject: "flags", run, onError: (error) => fail(messageOf(error)) };
}

/** Undefined if the cluster is of no use, which further checks would only repeat. */
async function connect(visit: DoctorOptions, side: Side, read: () => ClusterConfig): Promise<Client | undefined> {
  const { report, signal, timeoutMs } = visit;
  const client = new Client(`the ${side}`, { credentials: new Credentials(read), signal, timeoutMs });
  const accepted = await report.run({
    subject: `${side} credential`,
    run: () => checkCredential(client, read().server),
    onError: (error) => whyUnusable(error, client.name),
  });
  return accepted && (await report.run({ subject: `${side} version`, run: () => checkVersion(client) }))
    ? client
    : undefined;
}

/** A kubeconfig that cannot be read is then one failed check, and the other cluster is still examined. */
function onFirstUse(open: () => () => ClusterConfig): () => ClusterConfig {
  let read: (() => ClusterConfig) | undefined;
  return () => (read ??= open())();
}

function directSetup({ flags }: DoctorOptions): Setup | undefined {
  const path = flags["foreign-kubeconfig"];
  if (path === undefined) return undefined;
  return {
    providerConfig: onFirstUse(() => kubeconfigSource(path, flags["foreign-context"])),
    namespaces: new Map(Object.entries(flags.map ?? {})),
    createNode: true,
  };
}

async function askPlugin({ flags, report, signal, timeoutMs }: DoctorOptions, address: Address): Promise<Setup> {
  const mapped = Object.keys(flags.map ?? {});
  let served: string[] = [];
  const run: Check["run"] = async () => {
    const { PluginClient } = await import("../providers/grpc/client/plugin-client.ts");
    const { name, capabilities, namespaces } = await new PluginClient(address, signal).describe(timeoutMs);
    served = namespaces;
    if (served.length + mapped.length === 0) return fail(`${name} names no namespaces; list them with --map`);
    const unserved = mapped.filter((each) => served.length > 0 && !served.includes(each));
    if (unserved.length > 0) return fail(`${name} does not serve ${some(unserved)}; it serves ${some(served)}`);
    return ok(`${name} answers, and offers ${capabilities.join(", ") || "none of the optional calls"}`);
  };
  await report.run({ subject: "plug-in", run, onError: (error) => fail(messageOf(error)) });
  return { namespaces: new Map((flags.map ? mapped : served).map((name) => [name, name])), createNode: true };
}

async function readVirtualNode(visit: DoctorOptions, client: Client): Promise<Setup | undefined> {
  const { flags, virtualNode, tenantNamespace } = visit;
  const home = quietly(client);
  const events = new EventCollector(home, { component: "twinlet", host: visit.nodeName });
  let setup: Setup | undefined;
  const run: Check["run"] = async () => {
    const source = await virtualNodeSource(home, {
      virtualNode,
      tenantNamespace,
      providerId: flags["foreign-cluster-id"],
      secretName: flags["foreign-kubeconfig-secret-name"],
      allowedCommands: flags["allow-credential-plugin"],
      recorder: events,
    });
    const { namespaces, classes, network, node } = source.settings.value;
    setup = { ...source, namespaces, classes, network, nodeLabels: node.labels };
    const problems = [...events.messages];
    if (namespaces.size === 0)
      problems.push(`no pod can run until a NamespaceMap in ${tenantNamespace} has an Accepted entry`);
    if (problems.length > 0) return warn(some(problems, 3, "; "));
    return ok(`VirtualNode ${virtualNode.name} maps ${some([...namespaces].map((pair) => pair.join("=")))}`);
  };
  await visit.report.run({ subject: "settings", run, onError: (error) => fail(messageOf(error)) });
  return setup;
}

function consumerChecks(visit: DoctorOptions, home: Client, setup: Setup | undefined): Check[] {
  const { nodeName, tenantNamespace, timeoutMs } = visit;
  const mapped = [...(setup?.namespaces.keys() ?? [])];
  const enabled = enabledFeatures(visit, setup);
  return [
    { subject: "node name", run: () => checkName(home, { namespace: tenantNamespace, name: nodeName }) },
    ...namespacesCheck("tenant namespace", home, [tenantNamespace], (problem) =>
      fail(`${problem}; create it, or choose another --tenant-namespace`),
    ),
    ...namespacesCheck("home namespaces", home, mapped, (problem) => warn(`${problem}; create it, or map another`)),
    ...sideChecks(visit, home, "consumer", enabled, mapped),
    ...(enabled.tokens
      ? [{ subject: "home's address for pods", run: () => checkHomeAddress(home, visit.homeApi) }]
      : []),
    {
      subject: "kubelet port",
      // A dropped packet shows only as silence, which must come before the check's own time is up.
      run: () => checkKubeletPort(home, { namespace: tenantNamespace, name: nodeName }, Math.ceil(timeoutMs / 2)),
    },
  ];
}

/** What concerns both clusters, or the node's effect on the consumer. */
function pairChecks(visit: DoctorOptions, client: Client, provider: Client | undefined, setup: Setup): Check[] {
  const { flags, nodeName: name, tenantNamespace: namespace } = visit;
  const { namespaces, providerId = "" } = setup;
  const home = quietly(client);
  const backup = new NodeBackup(client, { namespace, name }, setup.virtualNodeUid);
  let read: Promise<Node | undefined> | undefined;
  const node = (): Promise<Node | undefined> => (read ??= backup.nodeOrBackup());
  const facts = async (): Promise<VirtualNodeFacts> => {
    const own = { ...flags["node-extra-labels"], ...setup.nodeLabels };
    const labels = (await node())?.metadata.labels ?? labelsOf({ name, providerId, labels: own, hasStorage: false });
    return { name, labels, mapped: new Set(namespaces.keys()) };
  };
  const checkProvider: Check["run"] = async () => {
    const present = await node();
    const refusal =
      present &&
      (await whyOtherProvider(client, present, await identifyProvider(home, { ...setup, plugin: visit.plugin })));
    return refusal ? fail(refusal) : ok(present ? "is this one" : "none yet");
  };
  const checkClusterId = async (away: Client): Promise<Finding> => {
    const homeId = flags["home-cluster-id"] ?? (await clusterIdOf(home));
    const [other] = await otherConsumers(away, { homeId, nodeName: name, namespaces: [...namespaces.values()] });
    if (!other) return ok(`${homeId}; no other cluster ID owns twins of a node named ${name}`);
    const { clusterId, twins } = other;
    return warn(`${clusterId} owns twins of a node named ${name} (${some(twins)}); ${takeBackAdvice(clusterId)}`);
  };
  const checkNetwork: Check["run"] = async () => {
    if (networkModeOf(visit.network, setup) === "none") return ok("none: no pod address crosses");
    const given = rangesToCheck(
      visit.network,
      setup,
      visit.isDirect ? "unknown" : (await watchFabric(home, providerId)).value,
    );
    if (!given) return ok("pod addresses are left out, or Liqo's fabric remaps them");
    const present = await node();
    return checkPodRanges(client, {
      provider,
      namespaces,
      facts: given,
      earlier: present && agentRecordOf(present).overlap,
    });
  };
  return [
    { subject: "the node's provider", run: checkProvider },
    ...(provider ? [{ subject: "cluster ID", run: () => checkClusterId(provider) }] : []),
    { subject: "pod network", run: checkNetwork },
    { subject: "topology-aware routing", run: async () => checkTopologyHints(client, await facts()) },
    ...(flags["node-taint"]
      ? [{ subject: "tolerations", run: async () => checkTolerations(client, await facts()) }]
      : []),
  ];
}

function quietly(client: Client): Cluster {
  return { client, log: createLog().child({}, { level: "silent" }) };
}

async function usesShadows({ flags }: DoctorOptions, provider: Client, { namespaces }: Setup): Promise<boolean> {
  if (flags["pod-backend"] !== "auto") return flags["pod-backend"] === "shadowpod";
  const [namespace] = namespaces.values();
  const may = (resource: string, group?: string): Promise<boolean> =>
    provider.may({ verb: "create", group, resource, namespace }).catch(() => false);
  return !(await may("pods")) && (await may("shadowpods", "offloading.liqo.io"));
}

function providerChecks(visit: DoctorOptions, provider: Client, setup: Setup, shadows: boolean): Check[] {
  const twins = [...setup.namespaces.values()];
  return [
    ...namespacesCheck("twin namespaces", provider, twins, (problem) =>
      fail(`${problem}; create it on the provider, or map another`),
    ),
    ...sideChecks(visit, provider, "provider", enabledFeatures(visit, setup, shadows), twins),
    ...twins.map((twin) => ({ subject: `quota in ${twin}`, run: () => checkQuota(provider, twin) })),
    { subject: "provider metrics API", run: () => checkMetricsApi(provider) },
  ];
}

function namespacesCheck(subject: string, ...args: Parameters<typeof checkNamespaces>): Check[] {
  return args[1].length > 0 ? [{ subject, run: () => checkNamespaces(...args) }] : [];
}

/** Checks the permissions for the kinds and features that are in use. */
function sideChecks(
  visit: DoctorOptions,
  client: Client,
  side: Side,
  enabled: EnabledFeatures,
  mapped: string[],
): Check[] {
  const { flags, plugin, tenantNamespace, virtualNode } = visit;
  const settings = kindSettings(flags);
  const kinds = kindTable.filter(({ name, servesPlugins }) => settings[name]?.workers && (!plugin || servesPlugins));
  return permissionChecks(
    client,
    agentPermissions(kinds).filter((group) => group.side === side && (!group.when || enabled[group.when])),
    { mapped, tenant: [tenantNamespace], virtualNode: [virtualNode.namespace], liqo: [flags["liqo-namespace"]] },
  );
}

function enabledFeatures(
  { flags, homeApi, plugin, network, classes, isDirect: direct }: DoctorOptions,
  setup: Setup | undefined,
  shadows = false,
): EnabledFeatures {
  const endpoints =
    flags["service-reflection-workers"] > 0 &&
    !flags["disable-ip-reflection"] &&
    networkModeOf(network, setup ?? {}) !== "none";
  const createNode = flags["create-node"] ?? setup?.createNode ?? true;
  const tokens = flags["enable-apiserver-support"] && flags["serviceaccount-reflection-workers"] > 0;
  const certificateType = flags["certificate-type"] ?? (direct ? "self-signed" : "kubelet");
  return {
    virtualNode: !direct,
    createNode,
    clusterId: !flags["home-cluster-id"],
    endpoints,
    storage: !!classesOf(classes, setup?.classes).storage,
    pods: !shadows,
    shadows,
    slices: endpoints && !shadows,
    exposedAddresses: endpoints && flags["local-podcidr"].length > 0,
    tokens,
    publishedAddress: tokens && !homeApi.host,
    liqoAlias: tokens && !homeApi.host && !!homeApi.liqoNamespace,
    signedCertificate: !flags["tls-cert-file"] && certificateType !== "self-signed",
    quotaCapacity: !plugin && direct && createNode && !flags.capacity,
  };
}
