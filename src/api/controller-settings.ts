import type { StringMap } from "../kube/types.ts";
import type { Cidr } from "../util/addresses.ts";
import type { NetworkMode } from "./names.ts";
import type { AgentTemplate } from "./options-template.ts";
import type { Enforcement } from "./quota.ts";
import type { KindName } from "./sync-rights.ts";

/** What a provider may allow its tenants beyond the usual. */
export const tenantPermissions = [
  "nodeName",
  "systemPriority",
  "externalIPs",
  "anyEndpoints",
  "networkPolicies",
  "readNodes",
  "claimDevices",
] as const;
export const ownerships = ["Shared", "Local"] as const;
export const phases = ["Authenticated", "Established", "Outgoing", "Incoming", "Bidirectional"] as const;

export type TenantPermission = (typeof tenantPermissions)[number];
export type Phase = (typeof phases)[number];

export interface ReplicatedKind {
  readonly apiVersion: string;
  readonly plural: string;
  /** Whether the status comes back from the replica, or goes out with the spec. */
  readonly ownership: (typeof ownerships)[number];
  readonly phase: Phase;
}

/** How one cluster's control plane is set up. */
export interface ControlSettings {
  readonly clusterId: string;
  readonly namespace: string;

  /** As a provider. */
  readonly apiServer: () => Promise<string>;
  readonly clusterLabels: StringMap;
  /** Absent when the default class is turned off. */
  readonly defaultGrant: StringMap | undefined;
  readonly ceiling: StringMap;
  readonly enforcesQuota: boolean;
  readonly limitsEnforcement: Enforcement;
  readonly certificateLifetimeMs: number;
  readonly podSecurity: string;
  readonly tenantPermissions: readonly TenantPermission[];
  /** Custom kinds that tenants may write in their twin namespaces, and cluster-scoped ones that they may read. */
  readonly tenantKinds: readonly KindName[];
  readonly tenantImports: readonly KindName[];
  readonly ownRanges: readonly Cidr[];
  /** Absent when none is offered. */
  readonly storage: { readonly defaultClass: string | undefined } | undefined;
  readonly ingressClasses: readonly string[];
  readonly loadBalancerClasses: readonly string[];

  /** As a consumer. */
  readonly agentImage: string;
  readonly agentDefaults: Partial<AgentTemplate>;
  /** For agents whose VirtualNode names no mode. */
  readonly agentNetwork: NetworkMode | undefined;
  /** Why the agent would refuse this value of a flag, if it would. */
  readonly agentFlagFault: (name: string, value: string) => string | undefined;
  /** In `namespace`: the sync configuration of agents whose VirtualNode names none. */
  readonly agentConfigMap: string | undefined;
  readonly allowsAgentImage: boolean;
  readonly allowedCommands: readonly string[];
  readonly drainTimeoutMs: number;
  readonly runtimeClass: string;
  readonly replicatedKinds: readonly ReplicatedKind[];
}
