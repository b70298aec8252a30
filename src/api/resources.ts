import { resource } from "../kube/resources.ts";
import type { KubeObject } from "../kube/types.ts";
import type { Identity, Renew, Tenant } from "./authentication.ts";
import type { ForeignCluster } from "./foreign-cluster.ts";
import type { NamespaceMap } from "./namespace-map.ts";
import type { NamespaceOffloading } from "./namespace-offloading.ts";
import type { OptionsTemplate } from "./options-template.ts";
import type { Quota } from "./quota.ts";
import type { ClusterDetector, Replicator } from "./replicator.ts";
import type { ResourceSlice } from "./resource-slice.ts";
import type { ShadowEndpointSlice, ShadowPod } from "./shadows.ts";
import type { VirtualNode } from "./virtual-node.ts";

/** An address that Liqo's fabric has made reachable from other clusters. */
export interface Ip extends KubeObject {
  spec?: { ip?: string };
  status?: { ip?: string };
}

const offloading = "offloading.liqo.io/v1beta1";
const authentication = "authentication.liqo.io/v1beta1";
const plumber = "plumber.jnytnai0613.github.io/v1";

export const virtualNodes = resource<VirtualNode>(offloading, "VirtualNode", "virtualnodes");
export const namespaceMaps = resource<NamespaceMap>(offloading, "NamespaceMap", "namespacemaps");
export const shadowPods = resource<ShadowPod>(offloading, "ShadowPod", "shadowpods");
export const shadowSlices = resource<ShadowEndpointSlice>(offloading, "ShadowEndpointSlice", "shadowendpointslices");
export const foreignClusters = resource<ForeignCluster>("core.liqo.io/v1beta1", "ForeignCluster", "foreignclusters");
export const ips = resource<Ip>("ipam.liqo.io/v1alpha1", "IP", "ips");
export const offloadings = resource<NamespaceOffloading>(offloading, "NamespaceOffloading", "namespaceoffloadings");
export const optionsTemplates = resource<OptionsTemplate>(offloading, "VkOptionsTemplate", "vkoptionstemplates");
export const quotas = resource<Quota>(offloading, "Quota", "quotas");
export const resourceSlices = resource<ResourceSlice>(authentication, "ResourceSlice", "resourceslices");
export const tenants = resource<Tenant>(authentication, "Tenant", "tenants");
export const identities = resource<Identity>(authentication, "Identity", "identities");
export const renews = resource<Renew>(authentication, "Renew", "renews");
export const replicators = resource<Replicator>(plumber, "Replicator", "replicators");
export const clusterDetectors = resource<ClusterDetector>(plumber, "ClusterDetector", "clusterdetectors");
