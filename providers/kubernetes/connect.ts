import type { Agent } from "../../src/agent/leader.ts";
import { surveyEveryMs } from "../../src/agent/network.ts";
import { providerSettings } from "../../src/agent/translation-context.ts";
import { agentRecordOf } from "../../src/api/agent-record.ts";
import { endpointOf } from "../../src/api/provider-identity.ts";
import type { BackEnd, BackEndContext, NodeFacts } from "../../src/backend/connection.ts";
import type { Cluster } from "../../src/kube/cache.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import { probe } from "../../src/kube/probe.ts";
import { surveyProvider } from "../../src/network/pod-ranges.ts";
import { messageOf } from "../../src/util/errors.ts";
import { derive } from "../../src/util/live.ts";
import { backoffMs, pause } from "../../src/util/time.ts";
import { followIdentity } from "./identity.ts";
import { reportTwinAddresses } from "./network/sightings.ts";
import { KubernetesBackend } from "./pods/backend.ts";
import { quotaCapacity } from "./quota.ts";
import { ProviderSweep } from "./sweep.ts";

export function clusterBackEnd(
  agent: Agent,
  context: BackEndContext,
  remote: Cluster,
  config: () => ClusterConfig,
): BackEnd {
  const { flags, homeId, nodeName, rules } = agent;
  const { settings } = agent.source;
  const { translation, networks, node } = context;
  const { signal } = context.home.client.transport;
  const syncContext = derive(
    [translation, rules],
    () => ({ ...translation.value, rules: rules.value, ownNamespace: config().namespace ?? "default" }),
    signal,
  );
  const provider = new KubernetesBackend({ ...context, provider: remote, syncContext, ...providerSettings(flags) });
  reportTwinAddresses(networks, provider.twins.cache);
  void keepSurveying(remote, context);
  const { identity, renew } = followIdentity(
    remote.client,
    () => ({ endpoint: endpointOf(config()), namespaces: translation.value.mapping.targetNamespaces }),
    node && agentRecordOf(node).provider,
  );
  const room = settings.value.node.capacity ? undefined : quotaCapacity(remote, provider.twins, translation);
  const { syncedKinds } = provider.reflections.custom;
  return {
    backend: provider,
    ping: (withinMs) => probe(remote.client, withinMs),
    access: provider.access,
    capacity: room ?? derive([settings], () => settings.value.node.capacity, signal),
    capacityIsGrant: !room,
    facts: derive<NodeFacts>(
      [syncContext, syncedKinds, identity],
      () => ({
        record: { provider: identity.value, kinds: syncedKinds.value, builtIn: syncContext.value.rules.builtIn },
        hasStorage: !!syncContext.value.classes.storage,
      }),
      signal,
    ),
    renew,
    sweepOf: (twinNamespace) =>
      new ProviderSweep(remote.client, { homeId, nodeName, namespaces: [twinNamespace], kinds: syncedKinds.value }),
    enqueueAll: () => provider.reflections.enqueueAll(),
    twinPhases: () => provider.twins.cache.list().map(({ status }) => status?.phase ?? "Pending"),
  };
}

async function keepSurveying({ client, log }: Cluster, { networks, translation }: BackEndContext): Promise<void> {
  const { signal } = client.transport;
  for (let failures = 0; !signal.aborted;) {
    try {
      networks.providerRanges.set(
        await surveyProvider(client, translation.value.mapping.targetNamespaces, networks.home.value),
      );
      failures = 0;
    } catch (error) {
      log[++failures === 5 ? "warn" : "debug"](`cannot read the provider's pod ranges: ${messageOf(error)}`);
    }
    await pause(failures > 0 ? backoffMs(failures, 200, 5000) : surveyEveryMs, signal);
  }
}
