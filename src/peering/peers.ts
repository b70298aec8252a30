import type { Tenant } from "../api/authentication.ts";
import type { ForeignCluster } from "../api/foreign-cluster.ts";
import { isReplica } from "../api/health.ts";
import { labels } from "../api/names.ts";
import { peeringAnnotations, peeringLabels } from "../api/peering-names.ts";
import type { VirtualNode } from "../api/virtual-node.ts";
import type { Cache } from "../kube/cache.ts";
import type { Ref } from "../kube/objects.ts";
import { conditionOf } from "../kube/status.ts";
import type { KubeObject, Node, Secret } from "../kube/types.ts";
import { isVirtualNode } from "../node/description.ts";
import type { Caches } from "./context.ts";

// An object's namespace says which peer it belongs to, because only this cluster's administrators can label namespaces.

export function peerOfNamespace(namespace: KubeObject | undefined): string | undefined {
  const own = namespace?.metadata.labels;
  return own?.[peeringLabels.tenantNamespace] === "true" ? own[labels.remoteClusterId] : undefined;
}

export function peerOf({ namespaces }: Caches, { namespace = "" }: Partial<Ref>): string | undefined {
  return peerOfNamespace(namespaces.get({ name: namespace }));
}

export function tenantIn(caches: Caches, namespace = ""): Tenant | undefined {
  const peer = peerOf(caches, { namespace });
  return caches.tenants
    .list(namespace)
    .find(({ spec, metadata }) => peer && spec?.clusterID === peer && !metadata.deletionTimestamp);
}

/** The namespace's Tenant, unless the provider has drained it. */
export function undrainedTenantIn(caches: Caches, namespace = ""): Tenant | undefined {
  const tenant = tenantIn(caches, namespace);
  return tenant?.spec?.tenantCondition === "Drained" ? undefined : tenant;
}

/** The Secret with which this cluster's control plane reaches a provider. */
export function linkIn(caches: Caches, namespace = ""): Secret | undefined {
  const peer = peerOf(caches, { namespace });
  const links = caches.secrets
    .list(namespace)
    .filter(({ metadata }) => isLink({ metadata }) && peer && metadata.labels?.[labels.remoteClusterId] === peer);
  return links.find(({ metadata }) => !metadata.deletionTimestamp) ?? links[0];
}

export function isLink({ metadata }: KubeObject): boolean {
  return metadata.labels?.[peeringLabels.identityType] === "ControlPlane";
}

/** The VirtualNodes that the controller manages: those in their provider's tenant namespace. */
export function virtualNodesIn(caches: Caches, namespace?: string): VirtualNode[] {
  return caches.virtualNodes.list(namespace).filter((each) => isManaged(caches, each));
}

export function isManaged(caches: Caches, { metadata, spec }: VirtualNode): boolean {
  return !!spec?.clusterID && spec.clusterID === peerOf(caches, metadata);
}

export function virtualNodesNamedAs({ virtualNodes }: Caches, node: Node): VirtualNode[] {
  return virtualNodes.list().filter(({ metadata }) => metadata.name === node.metadata.name);
}

export function nodeOf({ nodes }: Caches, { metadata, spec }: VirtualNode): Node | undefined {
  const node = nodes.get({ name: metadata.name });
  return node && isVirtualNode(node) && node.metadata.labels?.[labels.remoteClusterId] === spec?.clusterID
    ? node
    : undefined;
}

export function foreignClusterOf(peers: Cache<ForeignCluster>, id: string | undefined): ForeignCluster | undefined {
  return peers.list().find(({ spec }) => spec?.clusterID === id);
}

/** Whether the peer is annotated as unreachable for good, and its API server does not answer. */
export function isDead({ peers }: Caches, id: string | undefined): boolean {
  const peer = foreignClusterOf(peers, id);
  const api = conditionOf(peer?.status?.conditions, "APIServerStatus");
  return peer?.metadata.annotations?.[peeringAnnotations.unreachable] === "true" && api?.status !== "Established";
}

export function isReplicated({ metadata }: KubeObject): boolean {
  return metadata.labels?.[peeringLabels.replication] === "true" && !isReplica({ metadata });
}

export function replicationLabels(providerId: string): Record<string, string> {
  return {
    [peeringLabels.replication]: "true",
    [peeringLabels.remoteId]: providerId,
    [labels.remoteClusterId]: providerId,
  };
}

export function secretText(secret: Secret | undefined, key: string): string | undefined {
  const encoded = secret?.data?.[key];
  return encoded ? decoded(encoded) : undefined;
}

export const decoded = (base64: string): string => Buffer.from(base64, "base64").toString();
export const encoded = (data: string | Buffer): string => Buffer.from(data).toString("base64");
