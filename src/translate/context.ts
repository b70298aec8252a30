import type { OffloadingPatch } from "../api/virtual-node.ts";
import type { StringMap } from "../kube/types.ts";
import type { Mapping } from "../mapping/mapping.ts";
import type { Network } from "./network.ts";
import { RoutedNetwork } from "./routed-network.ts";

/** The provider's classes. Where there is no name, the provider's default applies. */
export interface ProviderClasses {
  readonly ingress?: string | undefined;
  readonly loadBalancer?: string | undefined;
  /** Home name to provider name, for `mapClass`. An entry outranks the two names above. */
  readonly ingressMap?: StringMap | undefined;
  readonly loadBalancerMap?: StringMap | undefined;
  /** Absent when the node offers no storage. */
  readonly storage?: { readonly name: string | undefined } | undefined;
}

/** All that translation needs to know about the two clusters. */
export interface TranslationContext {
  readonly homeId: string;
  readonly providerId: string;
  readonly nodeName: string;
  /** The nodes of its pools. Their pods are handled as the node's own. */
  readonly poolNodes: readonly string[];
  readonly nodeIp: string;
  readonly mapping: Mapping;
  readonly patch: OffloadingPatch;
  /** Home name to provider name. `*` stands for all others, and an empty name for none. */
  readonly priorityClasses: StringMap;
  readonly runtimeClasses: StringMap;
  readonly apiServerSupport: boolean;
  readonly network: Network;
  readonly classes: ProviderClasses;
}

/** A context with no patch, no classes and no remaps, for translating without an agent. */
export function plainContext(
  identity: Pick<TranslationContext, "homeId" | "providerId" | "nodeName" | "nodeIp" | "mapping">,
): TranslationContext {
  const network = new RoutedNetwork();
  return {
    ...identity,
    network,
    poolNodes: [],
    patch: {},
    priorityClasses: {},
    runtimeClasses: {},
    apiServerSupport: true,
    classes: {},
  };
}

export function isOwnNode({ nodeName, poolNodes }: TranslationContext, name: string | undefined): boolean {
  return name === nodeName || poolNodes.includes(name ?? "");
}

export function mapClass(classes: StringMap, name: string): string | undefined {
  return Object.hasOwn(classes, name) ? classes[name] : classes["*"];
}
