import { resource } from "../kube/resources.ts";
import type { KubeObject } from "../kube/types.ts";
import type { ForeignCluster } from "./foreign-cluster.ts";
import type { NamespaceMap } from "./namespace-map.ts";
import type { ShadowEndpointSlice, ShadowPod } from "./shadows.ts";
import type { VirtualNode } from "./virtual-node.ts";

/** An address that Liqo's fabric has made reachable from other clusters. */
export interface Ip extends KubeObject {
  spec?: { ip?: string };
  status?: { ip?: string };
}

export const virtualNodes = resource<VirtualNode>("offloading.liqo.io/v1beta1", "VirtualNode", "virtualnodes");
export const namespaceMaps = resource<NamespaceMap>("offloading.liqo.io/v1beta1", "NamespaceMap", "namespacemaps");
export const shadowPods = resource<ShadowPod>("offloading.liqo.io/v1beta1", "ShadowPod", "shadowpods");
export const shadowSlices = resource<ShadowEndpointSlice>(
  "offloading.liqo.io/v1beta1",
  "ShadowEndpointSlice",
  "shadowendpointslices",
);
export const foreignClusters = resource<ForeignCluster>("core.liqo.io/v1beta1", "ForeignCluster", "foreignclusters");
export const ips = resource<Ip>("ipam.liqo.io/v1alpha1", "IP", "ips");
