import type { AgentOptions } from "../../cmd/agent/options.ts";
import { agentRecordOf } from "../api/agent-record.ts";
import { warnOnNode } from "../api/node-events.ts";
import type { SyncRules } from "../api/sync-rules.ts";
import type { BackEnd, BackEndContext } from "../backend/connection.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { versionOf } from "../kube/cluster-facts.ts";
import { watchHealth, type Health } from "../kube/health.ts";
import { credentialError, whenReachable } from "../kube/reach.ts";
import { Recorder } from "../kube/recorder.ts";
import { pods } from "../kube/resources.ts";
import { sharingParts } from "../kube/sharing.ts";
import type { Node } from "../kube/types.ts";
import { KubeletApi } from "../kubelet/api.ts";
import { Handover } from "../mapping/handover.ts";
import { findHomeApi } from "../network/home-api.ts";
import { watchFabric, type Fabric } from "../network/liqo-fabric.ts";
import { NodeBackup } from "../node/backup.ts";
import { needsProviderId, type NodeDescription } from "../node/description.ts";
import { declaredFeatures } from "../node/features.ts";
import { keepNode } from "../node/keeper.ts";
import { closedTaint, sendStraysAway } from "../node/strays.ts";
import { startPodController } from "../pods/controller.ts";
import { sweepFormerNamespaces } from "../pods/leftovers.ts";
import type { HomeApi } from "../translate/network.ts";
import { overlapMessage } from "../translate/overlap.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { derive, Live } from "../util/live.ts";
import { aborted, onAbort } from "../util/signals.ts";
import { every } from "../util/time.ts";
import type { Monitor } from "./monitor.ts";
import { watchPodNetworks } from "./network.ts";
import type { SettingsSource } from "./settings/settings.ts";
import { networkOf, translationContextOf } from "./translation-context.ts";

/** What the agent knows before it is elected. */
export interface Agent extends AgentOptions {
  readonly source: SettingsSource;
  readonly rules: Live<SyncRules>;
  /** The Node as an earlier run left it. */
  readonly registered: Node | undefined;
  readonly homeId: string;
  readonly nodeIp: string;
  readonly port: number;
  readonly monitor: Monitor;
  readonly onReady: () => void;
}

const renewWithoutPingsMs = 10_000;

/** All of the agent's work, for as long as it is the elected replica. The client ends with the term. */
export async function serveTerm(
  agent: Agent,
  home: Cluster,
  connect: (node: Node | undefined) => Promise<(context: BackEndContext) => BackEnd>,
  justStarted: boolean,
): Promise<void> {
  const { flags, nodeName, source } = agent;
  const { log } = home;
  const { signal } = home.client.transport;
  const recorder = new Recorder(home, { component: "twinlet", host: nodeName });

  const homePods = new Cache(home, pods, {
    fieldSelector: `spec.nodeName=${nodeName}`,
    transform: sharingParts(),
  }).start();
  const fabric = agent.isDirect ? new Live<Fabric>("unknown") : await watchFabric(home, source.providerId);
  const readHomeApi = (): Promise<HomeApi | undefined> => {
    const hasFabric = fabric.value !== "unknown" && fabric.value.remaps.length > 0;
    return findHomeApi(home.client, { ...agent.homeApi, ...(hasFabric && { liqoNamespace: flags["liqo-namespace"] }) });
  };
  // Read for each term, since a standby may have waited for months.
  const backup = new NodeBackup(
    home.client,
    { namespace: agent.tenantNamespace, name: nodeName },
    source.virtualNodeUid,
  );
  const [homeVersion, registered, homeAddress] = await Promise.all([
    versionOf(home),
    whenReachable(home, () => backup.nodeOrBackup()),
    whenReachable(home, readHomeApi),
  ]);
  const open = await connect(registered);
  const { twinNamespaces = [], formerNamespaces = [], overlap: earlier } = registered ? agentRecordOf(registered) : {};
  const networks = await watchPodNetworks(home, agent, { settings: source.settings, fabric, earlier });
  const overlap = networks.overlap.found;
  overlap.follow((found) => {
    if (!found) return;
    log.warn(overlapMessage(found));
    warnOnNode(recorder, nodeName, "PodRangeOverlap", overlapMessage(found));
  });
  const homeApi = new Live(homeAddress);
  void every(60_000, signal, () =>
    readHomeApi().then(
      (found) => homeApi.set(found),
      (error: unknown) => log.debug(messageOf(error)),
    ),
  );
  const podsState = await homePods.settled();
  if (typeof podsState === "object")
    throw new InputError(`${podsState.message}; grant the rights in manifests/rbac/agent-consumer.yaml`);

  const translation = derive(
    [source.settings, homeApi, fabric, overlap],
    () =>
      translationContextOf(agent, source.settings.value, {
        homeApi: homeApi.value,
        fabric: fabric.value,
        overlap: overlap.value,
      }),
    signal,
  );
  const handover = new Handover(translation.value.mapping, flags["twin-patience"]);
  translation.follow(({ mapping }) => handover.update(mapping));
  const backEnd = open({ home, homePods, translation, handover, networks, recorder, node: registered });
  const { backend, access, capacity, facts } = backEnd;
  const health = new Live<Health>({ state: "unknown" });
  const workers = flags["pod-reflection-workers"];
  const controller = startPodController(home, {
    pods: homePods,
    backend,
    translation,
    handover,
    health,
    capacity,
    recorder,
    workers,
    patienceMs: flags["twin-patience"],
  });
  void every(flags["resync-period"], signal, () => [controller, backEnd].forEach((part) => part.enqueueAll()));

  sweepFormerNamespaces({
    pods: homePods,
    translation,
    handover,
    earlierNamespaces: [...twinNamespaces, ...formerNamespaces],
    sweepOf: (namespace) => backEnd.sweepOf(namespace),
    patienceMs: flags["twin-patience"],
    log,
  });

  agent.monitor.working = {
    api: new KubeletApi({ nodeName, pods: homePods, backend, access, health, mostStreams: flags["max-streams"], log }),
    health,
    twinPhases: () => backEnd.twinPhases(),
  };
  onAbort(signal, () => (agent.monitor.working = undefined));

  const { features, renew: renewFeatures } = declaredFeatures(homeVersion, () => access.features());
  const renew = async (): Promise<void> => {
    await renewFeatures();
    await backEnd.renew?.().catch((error: unknown) => log.debug(messageOf(error)));
  };
  // With no pings, nothing else would read what the Node declares.
  if (flags["node-ping-interval"] === 0) void renew().then(() => every(renewWithoutPingsMs, signal, renew));
  const ping = (): Promise<void> => backEnd.ping(flags["node-ping-timeout"]).then(renew);
  // Someone who has just typed the command wants to hear of a bad credential. Later, it is an outage like any other.
  if (justStarted && flags["foreign-kubeconfig"]) {
    const broken = await ping().catch((error: unknown) => credentialError(error, "the provider"));
    if (broken) throw broken;
  }
  void watchHealth(
    health,
    { ping, intervalMs: flags["node-ping-interval"], downAfterMs: flags["provider-down-after"], log },
    signal,
  );
  if (!(flags["create-node"] ?? source.createNode)) return aborted(signal);

  const lastSeen = new Live(registered);
  const closed = sendStraysAway({ pods: homePods, translation, node: lastSeen, recorder, log });
  const describe = (): NodeDescription => {
    const { node, kubeconfig, namespaces } = source.settings.value;
    const { homeId, tenantNamespace } = agent;
    return {
      ...node,
      taints: [...node.taints, ...(closed.value ? [closedTaint] : [])],
      claimsProviderId: needsProviderId(networks.home.value.clouds, homeVersion),
      name: nodeName,
      providerId: source.providerId,
      labels: { ...facts.value.labels, ...flags["node-extra-labels"], ...node.labels },
      annotations: { ...flags["node-extra-annotations"], ...node.annotations },
      record: {
        homeId,
        tenantNamespace,
        kubeconfig,
        twinNamespaces: [...namespaces.values()],
        overlap: overlap.value,
        ...facts.value.record,
      },
      guarded: flags["node-taint"],
      capacity: capacity.value,
      capacityIsGrant: backEnd.capacityIsGrant,
      images: node.images,
      address: agent.nodeIp,
      port: agent.port,
      version: homeVersion,
      features: features.value,
      health: health.value,
      network: networkOf(flags, source.settings.value, fabric.value),
      hasStorage: facts.value.hasStorage,
    };
  };
  const description = derive(
    [source.settings, fabric, health, features, capacity, facts, overlap, closed],
    describe,
    signal,
  );
  await keepNode(home, {
    description,
    leaseDurationMs: flags["node-lease-duration"],
    recorder,
    backup,
    lastSeen,
    onReady: agent.onReady,
  });
}
