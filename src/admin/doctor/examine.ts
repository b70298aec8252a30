import { agentRecordOf } from "../../api/agent-record.ts";
import type { NetworkMode } from "../../api/names.ts";
import type { PermissionGroup, Side } from "../../api/permissions.ts";
import type { TunnelOptions } from "../../api/tunnel.ts";
import type { OffloadingPatch } from "../../api/virtual-node.ts";
import type { Cluster } from "../../kube/cache.ts";
import { Client } from "../../kube/client.ts";
import { clusterIdOf } from "../../kube/cluster-facts.ts";
import type { ClusterConfig } from "../../kube/config/cluster-config.ts";
import { Credentials } from "../../kube/config/credentials.ts";
import type { NamespacedRef } from "../../kube/objects.ts";
import type { Recorder } from "../../kube/recorder.ts";
import type { Node, StringMap } from "../../kube/types.ts";
import { takeBackAdvice } from "../../mapping/other-consumer.ts";
import type { HomeApiOptions } from "../../network/home-api.ts";
import { NodeBackup } from "../../node/backup.ts";
import { labelsOf } from "../../node/description.ts";
import type { ProviderClasses } from "../../translate/context.ts";
import type { RangeFacts } from "../../translate/overlap.ts";
import { messageOf } from "../../util/errors.ts";
import { createLog } from "../../util/log.ts";
import { checkCredential, checkMetricsApi, checkNamespaces, checkVersion, whyUnusable } from "./cluster.ts";
import { EventCollector } from "./event-collector.ts";
import { checkPodRanges, checkTunnel } from "./network.ts";
import { checkHomeAddress, checkKubeletPort, checkName } from "./node.ts";
import { permissionChecks } from "./permissions.ts";
import { checkPlacement, type PlacementSetup } from "./placement.ts";
import { checkQuota } from "./quota.ts";
import { fail, ok, some, unknown, warn, type Check, type Finding, type Report } from "./report.ts";
import { checkTolerations, checkTopologyHints, type VirtualNodeFacts } from "./workloads.ts";

/** An agent's options, and those of its own decisions that the checks must repeat exactly. */
export interface DoctorOptions {
  readonly report: Report;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
  readonly nodeName: string;
  readonly tenantNamespace: string;
  readonly virtualNode: NamespacedRef;
  readonly liqoNamespace: string;
  readonly homeId: string | undefined;
  readonly homeApi: HomeApiOptions;
  readonly tunnel: TunnelOptions;
  readonly namespaces: StringMap | undefined;
  /** The mapping of `--map`. Without the consumer, it lacks the namespaces that a selector matches. */
  readonly directMapping: (home: Client | undefined) => Promise<Pick<Setup, "namespaces" | "sharedNamespaces">>;
  readonly node: { readonly labels: StringMap; readonly tainted: boolean };
  readonly translation: { readonly apiServerSupport: boolean };
  readonly backend: "auto" | "pod" | "shadowpod";
  /** Throws if the flags name a file that cannot be used. */
  readonly readFiles: () => unknown;
  readonly openHome: () => () => ClusterConfig;
  /** With neither of these two, the settings come from the VirtualNode. */
  readonly openProvider: (() => () => ClusterConfig) | undefined;
  readonly describePlugin: (() => Promise<PluginDescription>) | undefined;
  readonly readVirtualNode: (home: Cluster, recorder: Recorder) => Promise<Setup>;
  readonly permissions: (setup: Setup | undefined, usesShadows: boolean) => PermissionGroup[];
  readonly whyOtherProvider: (home: Cluster, node: Node, setup: Setup) => Promise<string | undefined>;
  readonly whyMappingRefused: (
    home: Client,
    node: Node | undefined,
    homeId: string,
    setup: Setup,
  ) => Promise<string | undefined>;
  readonly otherConsumers: (
    provider: Client,
    homeId: string,
    setup: Setup,
  ) => Promise<{ clusterId: string; twins: readonly string[] }[]>;
  /** Undefined if nothing chooses among the provider's nodes. */
  readonly placement: (setup: Setup) => (() => Promise<PlacementSetup>) | undefined;
  readonly networkMode: (setup: Setup | undefined) => NetworkMode;
  /** Undefined if the ranges cannot clash. */
  readonly podRanges: (home: Cluster, setup: Setup) => Promise<Omit<RangeFacts, "found"> | undefined>;
}

interface PluginDescription {
  readonly name: string;
  readonly capabilities: readonly string[];
  readonly namespaces: readonly string[];
}

/** What the flags or the VirtualNode say. */
export interface Setup {
  /** A plug-in has none. */
  readonly providerConfig?: (() => ClusterConfig) | undefined;
  readonly namespaces: ReadonlyMap<string, string>;
  /** Twin namespaces that are shared even while only one namespace is mapped to them. */
  readonly sharedNamespaces?: readonly string[] | undefined;
  readonly createNode: boolean;
  readonly classes?: ProviderClasses;
  readonly network?: NetworkMode | undefined;
  readonly providerId?: string;
  readonly virtualNodeUid?: string | undefined;
  readonly nodeLabels?: StringMap;
  readonly patch?: OffloadingPatch;
}

/** Runs the checks in order, and leaves out those that an earlier failure makes pointless. */
export async function examine(options: DoctorOptions): Promise<void> {
  const { report, describePlugin } = options;
  await report.run(flagsCheck(options));
  const home = await connect(options, "consumer", onFirstUse(options.openHome));
  const setup = describePlugin
    ? await askPlugin(options, describePlugin)
    : ((await directSetup(options, home)) ?? (home && (await readVirtualNode(options, home))));
  if (home) await report.run(...consumerChecks(options, home, setup));
  if (!setup) {
    await report.run({ subject: "provider", run: () => unknown("not checked, since its settings could not be read") });
    return;
  }
  const provider = setup.providerConfig && (await connect(options, "provider", setup.providerConfig));
  if (provider)
    await report.run(...providerChecks(options, provider, setup, await usesShadows(options, provider, setup)));
  if (home && (provider ?? describePlugin)) await report.run(...crossClusterChecks(options, home, provider, setup));
}

function flagsCheck({ readFiles }: DoctorOptions): Check {
  const run: Check["run"] = () => {
    readFiles();
    return ok("valid");
  };
  return { subject: "flags", run, onError: (error) => fail(messageOf(error)) };
}

/** Undefined if the cluster is of no use, which further checks would only repeat. */
async function connect(options: DoctorOptions, side: Side, read: () => ClusterConfig): Promise<Client | undefined> {
  const { report, signal, timeoutMs } = options;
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

async function directSetup(options: DoctorOptions, home: Client | undefined): Promise<Setup | undefined> {
  const { openProvider, directMapping, report } = options;
  if (!openProvider) return undefined;
  let mapping = await directMapping(undefined);
  const [shared] = mapping.sharedNamespaces ?? [];
  const run: Check["run"] = async () => {
    mapping = await directMapping(home);
    const matched = [...mapping.namespaces].flatMap(([from, to]) => (to === shared ? [from] : []));
    return matched.length > 0
      ? ok(`${shared} is for ${some(matched)}`)
      : warn('it matches no namespace yet; label one, or run "twinlet offload namespace"');
  };
  if (home && shared) await report.run({ subject: "namespace selector", run });
  return { ...mapping, providerConfig: onFirstUse(openProvider), createNode: true };
}

async function askPlugin(
  { namespaces: given, report }: DoctorOptions,
  describe: () => Promise<PluginDescription>,
): Promise<Setup> {
  const mapped = Object.keys(given ?? {});
  let served: readonly string[] = [];
  const run: Check["run"] = async () => {
    const { name, capabilities, namespaces } = await describe();
    served = namespaces;
    if (served.length + mapped.length === 0) return fail(`${name} names no namespaces; list them with --map`);
    const unserved = mapped.filter((each) => served.length > 0 && !served.includes(each));
    if (unserved.length > 0) return fail(`${name} does not serve ${some(unserved)}; it serves ${some(served)}`);
    return ok(`${name} answers, and offers ${capabilities.join(", ") || "none of the optional calls"}`);
  };
  await report.run({ subject: "plug-in", run, onError: (error) => fail(messageOf(error)) });
  return { namespaces: new Map((given ? mapped : served).map((name) => [name, name])), createNode: true };
}

async function readVirtualNode(options: DoctorOptions, client: Client): Promise<Setup | undefined> {
  const { virtualNode, tenantNamespace } = options;
  const home = withoutLog(client);
  const events = new EventCollector(home, { component: "twinlet", host: options.nodeName });
  let setup: Setup | undefined;
  const run: Check["run"] = async () => {
    setup = await options.readVirtualNode(home, events);
    const { namespaces } = setup;
    const problems = [...events.messages];
    if (namespaces.size === 0)
      problems.push(`no pod can run until a NamespaceMap in ${tenantNamespace} has an Accepted entry`);
    if (problems.length > 0) return warn(some(problems, 3, "; "));
    return ok(`VirtualNode ${virtualNode.name} maps ${some([...namespaces].map((pair) => pair.join("=")))}`);
  };
  await options.report.run({ subject: "settings", run, onError: (error) => fail(messageOf(error)) });
  return setup;
}

function consumerChecks(options: DoctorOptions, home: Client, setup: Setup | undefined): Check[] {
  const { nodeName, tenantNamespace, timeoutMs } = options;
  const mapped = [...(setup?.namespaces.keys() ?? [])];
  const hasTunnel = options.networkMode(setup) === "tunnel";
  return [
    { subject: "node name", run: () => checkName(home, { namespace: tenantNamespace, name: nodeName }) },
    ...namespacesCheck("tenant namespace", home, [tenantNamespace], (problem) =>
      fail(`${problem}; create it, or choose another --tenant-namespace`),
    ),
    ...namespacesCheck("home namespaces", home, mapped, (problem) => warn(`${problem}; create it, or map another`)),
    ...sideChecks(options, home, "consumer", options.permissions(setup, false), mapped),
    ...namespacesCheck("gateway namespace", home, hasTunnel ? [options.tunnel.namespace] : [], (problem) =>
      warn(`${problem}; create it, or choose another --gateway-namespace`),
    ),
    ...(options.translation.apiServerSupport && !hasTunnel
      ? [{ subject: "home's address for pods", run: () => checkHomeAddress(home, options.homeApi) }]
      : []),
    {
      subject: "kubelet port",
      // A dropped packet shows only as silence, which must come before the check's own time is up.
      run: () => checkKubeletPort(home, { namespace: tenantNamespace, name: nodeName }, Math.ceil(timeoutMs / 2)),
    },
  ];
}

/** What concerns both clusters, or the node's effect on the consumer. */
function crossClusterChecks(
  options: DoctorOptions,
  client: Client,
  provider: Client | undefined,
  setup: Setup,
): Check[] {
  const { nodeName: name, tenantNamespace: namespace } = options;
  const { namespaces, providerId = "" } = setup;
  const home = withoutLog(client);
  const backup = new NodeBackup(client, { namespace, name }, setup.virtualNodeUid);
  let read: Promise<Node | undefined> | undefined;
  const node = (): Promise<Node | undefined> => (read ??= backup.nodeOrBackup());
  const facts = async (): Promise<VirtualNodeFacts> => {
    const own = { ...options.node.labels, ...setup.nodeLabels };
    const labels = (await node())?.metadata.labels ?? labelsOf({ name, providerId, labels: own, hasStorage: false });
    return { name, labels, mapped: new Set(namespaces.keys()) };
  };
  const checkProvider: Check["run"] = async () => {
    const present = await node();
    const refusal = present && (await options.whyOtherProvider(home, present, setup));
    return refusal ? fail(refusal) : ok(present ? "is this one" : "none yet");
  };
  const checkClusterId = async (remote: Client): Promise<Finding> => {
    const homeId = options.homeId ?? (await clusterIdOf(home));
    const [other] = await options.otherConsumers(remote, homeId, setup);
    if (!other) return ok(`${homeId}; no other cluster ID owns twins of a node named ${name}`);
    const { clusterId, twins } = other;
    return warn(`${clusterId} owns twins of a node named ${name} (${some(twins)}); ${takeBackAdvice(clusterId)}`);
  };
  const checkMapping: Check["run"] = async () => {
    const refusal = await options.whyMappingRefused(
      client,
      await node(),
      options.homeId ?? (await clusterIdOf(home)),
      setup,
    );
    const present = await node();
    const problem = refusal ?? (present && agentRecordOf(present).dnsProblem);
    return problem ? fail(problem) : ok("no other node's clashes with it");
  };
  const checkNetwork: Check["run"] = async () => {
    const mode = options.networkMode(setup);
    if (mode === "none") return ok("none: no pod address crosses");
    if (mode === "tunnel") return checkTunnel(await node());
    const given = await options.podRanges(home, setup);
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
    ...(provider ? [{ subject: "mapping", run: checkMapping }] : []),
    { subject: "pod network", run: checkNetwork },
    { subject: "topology-aware routing", run: async () => checkTopologyHints(client, await facts()) },
    ...(options.node.tainted
      ? [{ subject: "tolerations", run: async () => checkTolerations(client, await facts()) }]
      : []),
  ];
}

function withoutLog(client: Client): Cluster {
  return { client, log: createLog().child({}, { level: "silent" }) };
}

async function usesShadows({ backend }: DoctorOptions, provider: Client, { namespaces }: Setup): Promise<boolean> {
  if (backend !== "auto") return backend === "shadowpod";
  const [namespace] = namespaces.values();
  const may = (resource: string, group?: string): Promise<boolean> =>
    provider.may({ verb: "create", group, resource, namespace }).catch(() => false);
  return !(await may("pods")) && (await may("shadowpods", "offloading.liqo.io"));
}

function providerChecks(options: DoctorOptions, provider: Client, setup: Setup, shadows: boolean): Check[] {
  const twins = [...new Set([...setup.namespaces.values(), ...(setup.sharedNamespaces ?? [])])];
  const placement = options.placement(setup);
  return [
    ...namespacesCheck("twin namespaces", provider, twins, (problem) =>
      fail(`${problem}; create it on the provider, or map another`),
    ),
    ...sideChecks(options, provider, "provider", options.permissions(setup, shadows), twins),
    ...twins.map((twin) => ({ subject: `quota in ${twin}`, run: () => checkQuota(provider, twin) })),
    ...(placement ? [{ subject: "placement", run: async () => checkPlacement(provider, await placement()) }] : []),
    { subject: "provider metrics API", run: () => checkMetricsApi(provider) },
  ];
}

function namespacesCheck(subject: string, ...args: Parameters<typeof checkNamespaces>): Check[] {
  return args[1].length > 0 ? [{ subject, run: () => checkNamespaces(...args) }] : [];
}

function sideChecks(
  options: DoctorOptions,
  client: Client,
  side: Side,
  groups: PermissionGroup[],
  mapped: string[],
): Check[] {
  const { tenantNamespace, virtualNode, liqoNamespace } = options;
  const named = {
    mapped,
    tenant: [tenantNamespace],
    virtualNode: [virtualNode.namespace],
    liqo: [liqoNamespace],
    gateway: [options.tunnel.namespace],
  };
  return permissionChecks(
    client,
    groups.filter((group) => group.side === side),
    named,
  );
}
