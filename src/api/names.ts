import type { StringMap, Taint } from "../kube/types.ts";

export const labels = {
  nodeType: "liqo.io/type",
  remoteClusterId: "liqo.io/remote-cluster-id",
  storageAvailable: "storage.liqo.io/available",
  /** On a pod on the consumer. Liqo's controllers select on the first, and set the second while the node is not Ready. */
  shadowPod: "liqo.io/shadowPod",
  remoteUnavailable: "liqo.io/remote-unavailable",
  /** On what a provider's controller has made from a shadow object. */
  managedBy: "liqo.io/managed-by",
  /** On a twin: the cluster that it comes from, the cluster that it is in, and for a pod its virtual node. */
  origin: "offloading.liqo.io/origin",
  destination: "offloading.liqo.io/destination",
  node: "offloading.liqo.io/nodename",
  /** On a copy in a shared twin namespace: the consumer's namespace that it comes from. */
  namespace: "twinlet.dev/namespace",
  /** On the ConfigMap that holds one namespace's Service variables. */
  serviceVariables: "twinlet.dev/service-variables",
  /** On a consumer's namespace that an admission policy offloads: which policy. */
  offloading: "twinlet.dev/offloading",
  /** Marks the Secret that holds one pod's tokens. */
  serviceAccount: "offloading.liqo.io/service-account-name",
  /** On the copy of a custom resource. Operators pass labels on, so this tells the copy from what they create. */
  sourceKind: "twinlet.dev/source-kind",
  /** On an object that is imported from the provider: "mapped", "made" or "definition". */
  imported: "twinlet.dev/imported",
  /** On a relay's objects: the cluster that it serves. */
  relay: "twinlet.dev/relay",
  /** On what the tunnel makes on the consumer: its virtual node. A pod's role is "shared" or "stand-in". */
  gateway: "twinlet.dev/gateway",
  gatewayRole: "twinlet.dev/gateway-role",
  /** On a pool's Node, and on a published ResourceSlice: the node whose agent keeps it. */
  keptBy: "twinlet.dev/kept-by",
  /** On a published DeviceClass. */
  published: "twinlet.dev/published",
  ipType: "ipam.liqo.io/ip-type",
} as const;

/** What users put on their own objects. */
export const annotations = {
  allowReflection: "liqo.io/allow-reflection",
  skipReflection: "liqo.io/skip-reflection",
  apiServerSupport: "liqo.io/api-server-support",
  remoteServiceAccount: "liqo.io/remote-service-account-name",
  remoteRuntimeClass: "liqo.io/remote-runtime-class-name",
  antiAffinityPreset: "liqo.io/anti-affinity-preset",
  antiAffinityLabels: "liqo.io/anti-affinity-labels",
  forceRemoteNodePort: "liqo.io/force-remote-node-port",
  directConnections: "liqo.io/use-direct-connections",
  directConnectionsData: "liqo.io/direct-connections-data",
  remoteStorageClass: "liqo.io/remote-storage-class",
  remoteAccessModes: "liqo.io/remote-access-modes",
  downwardApi: "twinlet.dev/downward-api",
  syncConfig: "twinlet.dev/sync-config",
  offloadDaemonSet: "twinlet.dev/offload-daemonset",
  network: "twinlet.dev/network",
  /** On a pod, under the tunnel: whether it gets an address of its own on the consumer. */
  ownAddress: "twinlet.dev/own-address",
  /** On a NamespaceOffloading: with "true", others that say so too may have the same twin namespace. */
  share: "twinlet.dev/share",
  /** On a NamespaceOffloading: the StorageClass for new claims that have the default class or none. */
  storageClass: "twinlet.dev/storage-class",
  /** On a VirtualNode: the twin namespace for every offloaded namespace that does not name its own. */
  sharedNamespace: "twinlet.dev/shared-namespace",
  /** On a NamespaceMap: the twin namespaces that several entries may have, with commas between. */
  sharedNamespaces: "twinlet.dev/shared-namespaces",
  /** On a VirtualNode: as `--namespace-shares`. */
  namespaceShares: "twinlet.dev/namespace-shares",
  /** On a Node: the fingerprint of another provider that may take it over. */
  moveTo: "twinlet.dev/move-to",
} as const;

/** The values of `--network`, and of the VirtualNode's annotation. */
export const networkModes = ["routed", "tunnel", "none"] as const;
export type NetworkMode = (typeof networkModes)[number];

/** What the agent stores in annotations. Later releases must read these as they are; docs/stored-formats.md has them. */
export const records = {
  sourceUid: "twinlet.dev/source-uid",
  sourceNamespace: "twinlet.dev/source-namespace",
  sourceName: "twinlet.dev/source-name",
  sourceVersion: "twinlet.dev/source-version",
  writtenAs: "twinlet.dev/written-as",
  madeFor: "twinlet.dev/made-for",
  hash: "twinlet.dev/hash",
  holders: "twinlet.dev/nodes",
  applied: "twinlet.dev/applied",
  history: "twinlet.dev/history",
  twin: "twinlet.dev/twin",
  twinName: "twinlet.dev/twin-name",
  addresses: "twinlet.dev/addresses",
  claim: "twinlet.dev/claim",
  volume: "twinlet.dev/volume",
  shadowApplied: "twinlet.dev/shadow-applied",
  graceSeconds: "twinlet.dev/grace-seconds",
  rendered: "twinlet.dev/rendered",
  renewAt: "twinlet.dev/renew-at",
  resources: "twinlet.dev/resources",
  agent: "twinlet.dev/agent",
  pool: "twinlet.dev/pool",
  nodeBackup: "twinlet.dev/node-backup",
  removing: "twinlet.dev/removing",
  relay: "twinlet.dev/relay-address",
  dns: "twinlet.dev/dns-address",
  hosts: "twinlet.dev/hosts",
  standsFor: "twinlet.dev/stands-for",
  program: "twinlet.dev/program",
  tokenPodName: "offloading.liqo.io/service-account-for-pod-name",
  tokenPodUid: "offloading.liqo.io/service-account-for-pod-uid",
  tokenExpiry: "offloading.liqo.io/service-account-expiration",
} as const;

/** Kubernetes' own labels on every Node. */
export const nodeLabels = {
  hostname: "kubernetes.io/hostname",
  arch: "kubernetes.io/arch",
  os: "kubernetes.io/os",
} as const;

/** What every virtual node has, unless its settings say otherwise. */
export const usualNodeLabels: Readonly<StringMap> = {
  type: "virtual-kubelet",
  "kubernetes.io/role": "agent",
  "node.kubernetes.io/exclude-from-external-load-balancers": "true",
  "alpha.service-controller.kubernetes.io/exclude-balancer": "true",
  // Azure's cloud controller deletes a Node that has no machine, unless it has this label.
  "kubernetes.azure.com/managed": "false",
  // Virtual nodes fail together, which the node controller would take for a zone's outage, and so stop evicting.
  "node.kubernetes.io/exclude-disruption": "true",
};
export const defaultPlatform: Readonly<StringMap> = { [nodeLabels.os]: "linux", [nodeLabels.arch]: "amd64" };

/** Whether this label of a virtual node is about that node itself, and never about the provider's. */
export function isVirtualNodesOwn(key: string): boolean {
  return (
    key === nodeLabels.hostname || Object.hasOwn(usualNodeLabels, key) || /(^|\.)(liqo\.io|twinlet\.dev)\//.test(key)
  );
}

export const virtualNodeType = "virtual-node";
export const virtualNodeTaint: Taint = { key: "virtual-node.liqo.io/not-allowed", value: "true", effect: "NoExecute" };
/** Keeps replacements off a virtual node for a few seconds. */
export const closedTaint: Taint = { key: "twinlet.dev/replacing-pods", effect: "NoSchedule" };
/** Time for a controller to create a replacement, and for the scheduler to place it. */
export const closedMs = 10_000;
/** The condition of a pod that is being handed back. Kubernetes would clear a DisruptionTarget after two minutes. */
export const handingBack = "twinlet.dev/HandingBack";
/** Sends a pod to a virtual node, and means nothing on the provider. */
export const runtimeClassName = "liqo";
export const managers = { shadowPod: "shadowpod", shadowSlice: "shadowendpointslice" } as const;
export const storageProvisioner = "liqo.io/storage";
/** Keeps a PersistentVolume, and so its reclaim policy, until the provider's PVC has been deleted or released. */
export const volumeFinalizer = "twinlet.dev/provider-claim";
export const relayNamePrefix = "twinlet-relay-";
export const holdGate = "twinlet.dev/recorded-at-home";
/** The field manager of Liqo's agent, so that we can remove a field that it has written in a copy. */
export const fieldManager = "reflection.liqo.io";
