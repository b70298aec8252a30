import type { PluginAddress } from "../api/agent-record.ts";
import type { NetworkMode } from "../api/names.ts";
import type { NamespaceShares } from "../api/namespace-shares.ts";
import type { TunnelOptions } from "../api/tunnel.ts";
import type { OffloadingPatch } from "../api/virtual-node.ts";
import type { ListenAddress } from "../http/plain-server.ts";
import type { ElectionOptions } from "../kube/election.ts";
import type { NamespacedRef } from "../kube/objects.ts";
import type { TransportOptions } from "../kube/transport.ts";
import type { StringMap } from "../kube/types.ts";
import type { TwinNames } from "../mapping/sharing.ts";
import type { HomeApiOptions } from "../network/home-api.ts";
import type { ProviderClasses, TranslationContext } from "../translate/context.ts";
import type { RangeFacts } from "../translate/overlap.ts";

/** What is fixed while the agent runs. An undefined value leaves the choice to the live `Settings`, or to a default. */
export interface AgentOptions {
  readonly nodeName: string;
  readonly tenantNamespace: string;
  readonly virtualNode: NamespacedRef;
  /** The settings come from flags, and nothing of ours need be installed. */
  readonly isDirect: boolean;
  readonly homeId: string | undefined;
  readonly providerId: string | undefined;
  /** The provider is a plug-in, or a cluster whose kubeconfig is in a file or a Secret. */
  readonly plugin: PluginAddress | undefined;
  readonly kubeconfigPath: string | undefined;
  readonly secretName: string | undefined;
  readonly allowedCommands: readonly string[];
  /** Consumer namespace to twin namespace. */
  readonly namespaces: StringMap | undefined;
  /** Every other namespace that matches goes to this twin namespace. */
  readonly selected: NamespaceSelection | undefined;
  readonly twinNames: TwinNames;
  readonly syncConfig: { readonly file: string | undefined; readonly configMap: NamespacedRef | undefined };
  readonly node: {
    readonly create: boolean | undefined;
    readonly address: string | undefined;
    readonly capacity: StringMap | undefined;
    readonly labels: StringMap;
    readonly annotations: StringMap;
    readonly tainted: boolean;
    /** The label of the provider's nodes that has a pool for each value. */
    readonly poolKey: string | undefined;
    readonly leaseDurationMs: number;
  };
  readonly pods: {
    readonly workers: number;
    readonly patienceMs: number;
    readonly resyncMs: number;
    readonly unschedulableMs: number;
    readonly shares: NamespaceShares | undefined;
  };
  readonly translation: Pick<TranslationContext, "priorityClasses" | "runtimeClasses" | "apiServerSupport">;
  /** Merged with the VirtualNode's. */
  readonly patch: Pick<
    OffloadingPatch,
    "nodeSelector" | "tolerations" | "labelsNotReflected" | "annotationsNotReflected"
  >;
  readonly classes: ClassOptions;
  readonly network: NetworkOptions;
  readonly tunnel: TunnelOptions;
  readonly homeApi: HomeApiOptions;
  readonly kubelet: KubeletOptions;
  readonly endpoints: EndpointOptions;
  readonly ping: { readonly intervalMs: number; readonly timeoutMs: number; readonly downAfterMs: number };
  readonly election: Omit<ElectionOptions, "lease" | "identity"> & { readonly podName: string | undefined };
  readonly clientLimits: Pick<TransportOptions, "requestsPerSecond" | "burst" | "timeoutMs">;
}

export interface NamespaceSelection {
  readonly labelSelector: string;
  readonly twinNamespace: string;
}

export interface ClassChoice {
  readonly enabled: boolean | undefined;
  readonly name: string | undefined;
}

export type ClassOptions = Record<"ingress" | "loadBalancer" | "storage", ClassChoice> &
  Pick<ProviderClasses, "ingressMap" | "loadBalancerMap">;

export interface NetworkOptions extends Omit<RangeFacts, "found"> {
  readonly mode: NetworkMode | undefined;
  readonly reflectsAddresses: boolean;
  /** Whether the Node's conditions follow Liqo's fabric. */
  readonly checksFabric: boolean | undefined;
  readonly liqoNamespace: string;
}

export interface KubeletOptions {
  readonly address: string | undefined;
  /** Each node takes the first of these that is free. */
  readonly ports: readonly number[];
  readonly certificateType: "kubelet" | "aws" | "self-signed";
  readonly certFile: string | undefined;
  readonly keyFile: string | undefined;
  readonly clientCaFile: string | undefined;
  readonly apiServerNames: readonly string[];
  readonly mostStreams: number;
}

export interface EndpointOptions {
  readonly health: ListenAddress | undefined;
  readonly metrics: ListenAddress | undefined;
  readonly profiling: boolean;
}
