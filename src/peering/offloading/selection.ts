import { labels, virtualNodeType } from "../../api/names.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import type { Node, NodeSelectorTerm, StringMap } from "../../kube/types.ts";

export function twinNameOf({ metadata: { namespace = "" }, spec }: NamespaceOffloading, clusterId: string): string {
  if (spec.namespaceMappingStrategy === "EnforceSameName") return namespace;
  return spec.namespaceMappingStrategy === "SelectedName"
    ? (spec.remoteNamespaceName ?? "")
    : `${namespace}-${clusterId}`;
}

export function termsOf({ spec }: NamespaceOffloading): NodeSelectorTerm[] {
  return spec.clusterSelector?.nodeSelectorTerms ?? [];
}

/** The labels that a cluster selector sees: the Node's, or until it exists, those from its VirtualNode. */
export function labelsOf({ metadata, spec = {} }: VirtualNode, node: Node | undefined): StringMap | undefined {
  if (node) return node.metadata.labels;
  return {
    "kubernetes.io/hostname": metadata.name,
    [labels.remoteClusterId]: spec.clusterID ?? "",
    ...spec.labels,
    [labels.nodeType]: virtualNodeType,
    [labels.storageAvailable]: `${!!spec.storageClasses?.length}`,
  };
}
