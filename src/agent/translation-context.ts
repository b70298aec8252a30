import type { AgentFlags } from "../../cmd/agent/flags.ts";
import type { KindName, KindSettings, ProviderOptions } from "../../providers/kubernetes/options.ts";
import { Mapping } from "../mapping/mapping.ts";
import type { Fabric } from "../network/liqo-fabric.ts";
import type { TranslationContext, ProviderClasses } from "../translate/context.ts";
import type { HomeApi } from "../translate/network.ts";
import { describeOverlap, type Overlap } from "../translate/overlap.ts";
import { IsolatedNetwork, RoutedNetwork } from "../translate/routed-network.ts";
import type { Agent } from "./leader.ts";
import { networkModeOf, remapsInForce } from "./network.ts";
import type { Settings } from "./settings/settings.ts";

/** What the agent has found out for itself. */
interface Observed {
  readonly homeApi: HomeApi | undefined;
  readonly fabric: Fabric;
  readonly overlap: Overlap | undefined;
}

/** Puts the flags and the live settings together. */
export function translationContextOf(
  agent: Agent,
  settings: Settings,
  { homeApi, fabric, overlap }: Observed,
): TranslationContext {
  const { flags } = agent;
  const { namespaces, patch } = settings;
  const isolation =
    networkModeOf(flags, settings) === "none" ? `the node's network is "none"` : overlap && describeOverlap(overlap);
  const isDown = networkOf(flags, settings, fabric) === "down";
  const routes = { homeApi, isDown, remaps: remapsInForce(agent, fabric), localRemaps: agent.localRemaps };
  return {
    homeId: agent.homeId,
    providerId: agent.source.providerId,
    nodeName: agent.nodeName,
    nodeIp: agent.nodeIp,
    mapping: new Mapping(namespaces),
    patch: {
      ...patch,
      nodeSelector: flags["remote-node-selector"]
        ? { ...flags["remote-node-selector"], ...patch.nodeSelector }
        : patch.nodeSelector,
      labelsNotReflected: [...flags["labels-not-reflected"], ...(patch.labelsNotReflected ?? [])],
      annotationsNotReflected: [...flags["annotations-not-reflected"], ...(patch.annotationsNotReflected ?? [])],
    },
    priorityClasses: flags["priority-class-map"],
    runtimeClasses: flags["runtime-class-map"],
    apiServerSupport: flags["enable-apiserver-support"] && flags["serviceaccount-reflection-workers"] > 0,
    network:
      isolation || flags["disable-ip-reflection"] ? new IsolatedNetwork(routes, isolation) : new RoutedNetwork(routes),
    classes: classesOf(flags, settings.classes),
  };
}

/** Undefined where the network is left out of the Node's conditions. */
export function networkOf(flags: AgentFlags, { checksNetwork }: Settings, fabric: Fabric): "up" | "down" | undefined {
  if (fabric === "unknown" || fabric.state === "none") return undefined;
  return (flags["node-check-network"] ?? checksNetwork) ? fabric.state : undefined;
}

/** A class that is named turns its switch on, unless that has been turned off. */
export function classesOf(flags: AgentFlags, offered: ProviderClasses = {}): ProviderClasses {
  const named = (kind: "ingress" | "load-balancer" | "storage", fallback: string | undefined): string | undefined =>
    flags[`enable-${kind}`] === false ? undefined : flags[`remote-real-${kind}-class-name`] || fallback;
  const storage = named("storage", offered.storage?.name);
  return {
    ingress: named("ingress", offered.ingress),
    loadBalancer: named("load-balancer", offered.loadBalancer),
    ingressMap: flags["ingress-class-map"],
    loadBalancerMap: flags["load-balancer-class-map"],
    storage: storage || flags["enable-storage"] ? { name: storage } : undefined,
  };
}

export function providerSettings(
  flags: AgentFlags,
): Omit<
  ProviderOptions,
  "home" | "provider" | "homePods" | "translation" | "handover" | "syncContext" | "networks" | "recorder"
> {
  const kind = (name: KindName, policy: KindSettings["policy"] = "DenyList"): KindSettings => ({
    workers: flags[`${name}-reflection-workers`],
    policy,
  });
  return {
    kinds: {
      configmap: kind("configmap", flags["configmap-reflection-type"]),
      secret: kind("secret", flags["secret-reflection-type"]),
      service: kind("service", flags["service-reflection-type"]),
      ingress: kind("ingress", flags["ingress-reflection-type"]),
      event: kind("event", flags["event-reflection-type"]),
      endpointslice: kind("endpointslice"),
      networkpolicy: kind("networkpolicy"),
      persistentvolumeclaim: kind("persistentvolumeclaim"),
    },
    backend: flags["pod-backend"],
    unprotectedPods: flags["unprotected-pods"],
    storageClass: flags["virtual-storage-class-name"],
    patienceMs: flags["twin-patience"],
  };
}
