import type {
  BackendConnection,
  ConnectionContext,
  NodeAdditions,
  NodeBackend,
  NodeContext,
} from "../../../src/backend/connection.ts";
import { podDataFrom } from "../../../src/backend/pod-data.ts";
import { fixedRoom } from "../../../src/backend/room.ts";
import type { Policy } from "../../../src/kinds/kind.ts";
import { defaultCapacity } from "../../../src/kube/capacity.ts";
import { pods } from "../../../src/kube/resources.ts";
import type { PodStatus, StringMap } from "../../../src/kube/types.ts";
import type { PodNetworks } from "../../../src/network/overlap-watch.ts";
import { heldAddresses } from "../../../src/network/pod-ranges.ts";
import { derive } from "../../../src/util/live.ts";
import type { Address } from "../protocol/address.ts";
import { PluginBackend } from "./backend.ts";
import { PluginClient } from "./plugin-client.ts";
import { WatchedReferences } from "./pod-references.ts";
import { policyGuard } from "./policies.ts";

export interface PluginOptions {
  readonly address: Address;
  readonly callWithinMs: number;
  /** Outranks what the plug-in reports. */
  readonly capacity: StringMap | undefined;
  readonly kinds: Record<"configmap" | "secret" | "networkpolicy", { workers: number; policy: Policy }>;
  readonly unprotectedPods: "warn" | "refuse";
}

/** A plug-in has a watch stream for each node, so its nodes share nothing here. */
export function connect({ networks }: ConnectionContext, options: PluginOptions): BackendConnection {
  return { addNode: (node) => nodeBackend(node, networks, options) };
}

function nodeBackend(
  { home, homePods, translation, recorder, stored }: NodeContext,
  { overlap }: PodNetworks,
  { address, callWithinMs, capacity, kinds, unprotectedPods }: PluginOptions,
): NodeBackend {
  const { signal } = home.client.transport;
  const statuses = (): PodStatus[] => backend.watch.all().map(({ status }) => status);
  const backend: PluginBackend = new PluginBackend({
    client: new PluginClient(address, signal),
    translation,
    references: new WatchedReferences(home, homePods, translation, {
      configMaps: kinds.configmap,
      secrets: kinds.secret,
    }),
    callWithinMs,
    pods: homePods,
    data: podDataFrom(home.client),
    policyGuard:
      kinds.networkpolicy.workers > 0
        ? policyGuard({ home, homePods, translation, recorder, unprotectedPods })
        : undefined,
    onStatus: overlap.watchTwins(statuses, heldAddresses, signal),
    recordEvent: (pod, notice) => recorder.record(pods, pod, notice),
    log: home.log,
  });
  const { description } = backend.watch;
  const additions = (): NodeAdditions => {
    // While the plug-in is down, the Node keeps its platform.
    const { "kubernetes.io/os": os, "kubernetes.io/arch": arch } = stored?.metadata.labels ?? {};
    const { operatingSystem, architecture } = description.value ?? { operatingSystem: os, architecture: arch };
    const labels = { "kubernetes.io/os": operatingSystem || "linux", "kubernetes.io/arch": architecture || "amd64" };
    return { labels, record: { plugin: address }, hasStorage: false };
  };
  return {
    backend,
    access: backend.access,
    ping: (withinMs) => backend.watch.ping(withinMs),
    namespaces: derive<readonly string[] | undefined>([description], () => description.value?.namespaces, signal),
    room: derive(
      [description],
      () => fixedRoom(description.value && { ...defaultCapacity, ...description.value.capacity, ...capacity }),
      signal,
    ),
    sharesCapacity: false,
    additions: derive([description], additions, signal),
    sweepOf: (twinNamespace) => backend.sweep(twinNamespace),
    twinPhases: () => statuses().map(({ phase }) => phase ?? "Pending"),
  };
}
