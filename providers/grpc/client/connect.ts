import type { Agent } from "../../../src/agent/leader.ts";
import { providerSettings } from "../../../src/agent/translation-context.ts";
import type { BackEnd, BackEndContext, NodeFacts } from "../../../src/backend/connection.ts";
import { podDataFrom } from "../../../src/backend/pod-data.ts";
import { defaultCapacity } from "../../../src/kube/capacity.ts";
import { pods } from "../../../src/kube/resources.ts";
import type { PodStatus } from "../../../src/kube/types.ts";
import { heldAddresses } from "../../../src/network/pod-ranges.ts";
import { derive } from "../../../src/util/live.ts";
import type { Address } from "../protocol/address.ts";
import { PluginBackend } from "./backend.ts";
import { PluginClient } from "./plugin-client.ts";
import { WatchedReferences } from "./pod-references.ts";
import { policyGuard } from "./policies.ts";

export function pluginBackEnd(agent: Agent, context: BackEndContext, address: Address): BackEnd {
  const { home, homePods, translation, networks, recorder } = context;
  const { flags } = agent;
  const { settings } = agent.source;
  const { log } = home;
  const { signal } = home.client.transport;
  const { kinds, unprotectedPods } = providerSettings(flags);
  const reportAddresses = (status: PodStatus): void =>
    heldAddresses(status).forEach((each) => networks.overlap.saw("provider", each));
  const provider = new PluginBackend({
    client: new PluginClient(address, signal),
    translation,
    references: new WatchedReferences(home, homePods, translation, {
      configMaps: kinds.configmap,
      secrets: kinds.secret,
    }),
    callWithinMs: flags["provider-timeout"],
    pods: homePods,
    data: podDataFrom(home.client),
    policyGuard:
      kinds.networkpolicy.workers > 0
        ? policyGuard({ home, homePods, translation, recorder, unprotectedPods })
        : undefined,
    onStatus: reportAddresses,
    recordEvent: (pod, notice) => recorder.record(pods, pod, notice),
    log,
  });
  networks.overlap.onNewFacts(() => provider.watch.all().forEach(({ status }) => reportAddresses(status)));
  const { description } = provider.watch;
  description.follow((said) => {
    if (!said || flags.map) return;
    if (said.namespaces.length === 0)
      log.warn("the plug-in names no namespaces, so no pod can run; list them with --map");
    else settings.set({ ...settings.value, namespaces: new Map(said.namespaces.map((name) => [name, name])) });
  }, signal);
  return {
    backend: provider,
    ping: (withinMs) => provider.watch.ping(withinMs),
    access: provider.access,
    capacity: derive(
      [description],
      () => description.value && { ...defaultCapacity, ...description.value.capacity, ...flags.capacity },
      signal,
    ),
    capacityIsGrant: true,
    facts: derive<NodeFacts>(
      [description],
      () => {
        // While the plug-in is down, the Node stays what it was.
        const { operatingSystem, architecture } = description.value ?? agent.registered?.status?.nodeInfo ?? {};
        const labels = {
          "kubernetes.io/os": operatingSystem || "linux",
          "kubernetes.io/arch": architecture || "amd64",
        };
        return { labels, record: { plugin: address }, hasStorage: false };
      },
      signal,
    ),
    sweepOf: (twinNamespace) => provider.sweep(twinNamespace),
    enqueueAll: () => {},
    twinPhases: () => provider.watch.all().map(({ status }) => status.phase ?? "Pending"),
  };
}
