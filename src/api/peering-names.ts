import { sha256 } from "../kube/objects.ts";

// The names by which controllers, the CLI and liqoctl find each other's objects.

export const peeringLabels = {
  tenantNamespace: "liqo.io/tenant-namespace",
  replication: "liqo.io/replication",
  replicated: "liqo.io/replicated",
  remoteId: "liqo.io/remoteID",
  originId: "liqo.io/originID",
  identityType: "liqo.io/identity-type",
  sliceName: "liqo.io/resourceslice-name",
  nonce: "liqo.io/nonce",
  signedNonce: "liqo.io/signed-nonce",
  creator: "liqo.io/creator-user",
  schedulingEnabled: "liqo.io/scheduling-enabled",
  virtualNode: "liqo.io/virtual-node",
  component: "offloading.liqo.io/component",
  managedBy: "app.kubernetes.io/managed-by",
  /** On our CRDs, to tell them from Liqo's. */
  partOf: "app.kubernetes.io/part-of",
  /** On a consumer's namespace that has a NamespaceOffloading, under any strategy. */
  offloaded: "twinlet.dev/offloaded",
  /** On a twin namespace: the consumer. */
  twinOf: "twinlet.dev/twin-of",
  /** On a twin namespace that is no longer wanted, but holds PVCs. */
  keptForData: "twinlet.dev/kept-for-data",
} as const;

export const peeringAnnotations = {
  remoteTenantNamespace: "liqo.io/remote-tenant-namespace",
  createVirtualNode: "liqo.io/create-virtual-node",
  cordon: "liqo.io/cordon",
  cordonTenant: "liqo.io/cordon-tenant",
  renew: "liqo.io/renew",
  unreachable: "liqo.io/foreign-cluster-permanently-unreachable",
  managedByMap: "liqo.io/managed-by-namespace-map",
  originalName: "liqo.io/original-name",
  /** On a twin namespace: it may hold the objects and data of other namespaces than `originalName`. */
  sharedTwin: "twinlet.dev/shared",
  /** On a Tenant: `cpu=8,memory=32Gi`, the most that its slices are granted together. */
  ceiling: "twinlet.dev/ceiling",
  /** On a NamespaceOffloading: its twin namespaces are deleted even if they hold PVCs. */
  deleteData: "twinlet.dev/delete-data",
  /** On a NamespaceOffloading: pods that run where they may not are evicted. */
  evictMisplaced: "twinlet.dev/evict-misplaced",
  /** On a Node that the controller has cordoned: why. */
  cordoned: "twinlet.dev/cordoned",
} as const;

export const finalizers = {
  replica: "crdreplicator.liqo.io/resource",
  link: "crdreplicator.liqo.io/operator",
  virtualNode: "virtualnode-controller.liqo.io/finalizer",
  offloading: "namespaceoffloading-controller.liqo.io/finalizer",
  map: "namespacemap-controller.liqo.io/finalizer",
  sliceNodes: "twinlet.dev/virtual-nodes",
} as const;

export const names = {
  clusterIdConfigMap: "liqo-clusterid-configmap",
  clusterKeys: "authentication-keys",
  controllerLease: "twinlet-controller",
  webhooks: "twinlet",
  webhookSecret: "twinlet-webhook",
  nonce: "liqo-nonce",
  signedNonce: "liqo-signed-nonce",
  /** In the consumer's tenant namespace, under `privateKey`: the key of the control plane's certificate. */
  peerKey: "twinlet-peer-key",
  offloading: "offloading",
  defaultOptions: "virtual-kubelet-default",
  controlPlaneRole: "liqo-remote-controlplane",
  controlPlaneBinding: "liqo-binding-liqo-remote-controlplane",
} as const;

/** Finds the ConfigMap that holds a cluster's ID. */
export const clusterIdSelector = "app.kubernetes.io/name=clusterid-configmap";
export const controlPlaneGroup = "liqo.io";
export const nonceLifetimeMs = 3600_000;
/** So that the slice's user name fits in a label. */
export const longestSliceName = 50;

export const tenantNamespaceName = (peerId: string): string => `liqo-tenant-${peerId}`;
export const controlPlaneIdentityName = (providerId: string): string => `controlplane-${providerId}`;
export const sliceIdentityName = (slice: string): string => `resourceslice-${slice}`;
export const kubeconfigSecretName = (identity: string): string => `kubeconfig-${identity}`;
export const sliceKeyName = (slice: string): string => `key-${sliceIdentityName(slice)}`;
export const agentDeploymentName = (node: string): string => `vk-${node}`;
/** On a NamespaceMap: this namespace's twin is deleted even if it holds PVCs. */
export const deleteDataKey = (namespace: string): string => `delete-data.twinlet.dev/${namespace}`;

/** The user of a slice's certificate, and the name of its Quota. */
export function sliceUser(slice: string, consumerId: string): string {
  return `${slice}-${sha256(consumerId).slice(0, 12)}`;
}

export const podSecurityLabel = "pod-security.kubernetes.io/enforce";
