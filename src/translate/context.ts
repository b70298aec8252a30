import type { OffloadingPatch } from "../api/virtual-node.ts";
import type { StringMap } from "../kube/types.ts";
import type { Remap } from "../util/addresses.ts";

/** Where a twin finds the consumer's API server. */
export interface HomeApi {
  readonly host: string;
  readonly port: number;
  /** What `kubernetes.default` resolves to inside a twin. */
  readonly aliases: readonly string[];
}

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
  readonly nodeIp: string;
  /** Consumer namespace to twin namespace. */
  readonly namespaces: ReadonlyMap<string, string>;
  readonly patch: OffloadingPatch;
  /** Home name to provider name. `*` stands for all others, and an empty name for none. */
  readonly priorityClasses: StringMap;
  readonly runtimeClasses: StringMap;
  readonly apiServerSupport: boolean;
  readonly homeApi: HomeApi | undefined;
  /** Whether pod addresses cross between the clusters. */
  readonly reflectAddresses: boolean;
  /** Why they do not, as the end of a sentence, unless the operator has asked only to leave them out. */
  readonly isolation?: string | undefined;
  /** From the provider's ranges to the ranges under which they appear at home. */
  readonly remaps: readonly Remap[];
  /** From home's pod ranges to the ranges under which they appear on the provider. With none, all addresses are routed. */
  readonly localRemaps: readonly Remap[];
  /** The network between the clusters is known to be down, so no pod may get traffic. */
  readonly networkDown: boolean;
  readonly classes: ProviderClasses;
}

export function mapClass(classes: StringMap, name: string): string | undefined {
  return Object.hasOwn(classes, name) ? classes[name] : classes["*"];
}
