import { digest, fitName } from "../kube/objects.ts";
import type { StringMap } from "../kube/types.ts";
import type { Address } from "./relay.ts";

export const gatewayModes = ["agent", "relay"] as const;
export const directPaths = ["none", "NodePort", "LoadBalancer"] as const;
export const defaultRelayImage = "node:22-alpine";

export interface TunnelOptions {
  /** Holds the gateway and the stand-ins on the consumer. */
  readonly namespace: string;
  /** Who takes the calls of the consumer's pods, and dials them. */
  readonly gateway: (typeof gatewayModes)[number];
  /** Whether a shared twin namespace gets a relay for DNS under the other networks too. */
  readonly servesSharedDns: boolean;
  readonly directPath: (typeof directPaths)[number];
  readonly image: string;
  /** Each relay's requests and limits alike, in place of the usual ones. */
  readonly resources: StringMap | undefined;
  /** The Services of unmapped namespaces that twins may call, as `namespace/name` or `namespace/*`. */
  readonly exports: readonly string[];
  readonly clusterDomain: string;
  /** Whether a controller on the provider may be expected to run ShadowPods. */
  readonly expectsController: boolean;
}

/** What the Node shows of its tunnel. */
export interface TunnelStatus {
  /** Why calls do not cross, for some namespace or for all. */
  readonly problem?: string | undefined;
  /** Where the API server reaches the kubelet port, if not at the agent's own address. */
  readonly kubeletAddress?: Address | undefined;
}

/** Where an agent that reads a VirtualNode has its gateway and stand-ins. The controller makes this namespace. */
export function gatewayNamespaceOf(nodeName: string): string {
  return fitName(`twinlet-gateway-${nodeName.includes(".") ? digest(nodeName) : nodeName}`, 63);
}

export const tunnelCondition = "TunnelUnavailable";
