import type { Tenant } from "../api/authentication.ts";
import { labels } from "../api/names.ts";
import { peeringAnnotations, peeringLabels } from "../api/peering-names.ts";
import type { VirtualNode } from "../api/virtual-node.ts";
import type { KubeObject, Node, Secret } from "../kube/types.ts";
import { isVirtualNode } from "../node/description.ts";
import type { World } from "./plane.ts";

// Who an object is about is told by its namespace, which only this cluster's administrators can label.

export function peerOfNamespace(namespace: KubeObject | undefined): string | undefined {
  const own = namespace?.metadata.labels;
  return own?.[peeringLabels.tenantNamespace] === "true" ? own[labels.remoteClusterId] : undefined;
}

export function peerOf(
  { namespaces }: World,
  { namespace = "" }: { namespace?: string | undefined },
): string | undefined {
  return peerOfNamespace(namespaces.get({ name: namespace }));
}

export function tenantIn(world: World, namespace = ""): Tenant | undefined {
  const peer = peerOf(world, { namespace });
  return world.tenants
    .list(namespace)
    .find(({ spec, metadata }) => peer && spec?.clusterID === peer && !metadata.deletionTimestamp);
}

/** The same, unless the provider has drained it. */
export function welcomeTenantIn(world: World, namespace = ""): Tenant | undefined {
  const tenant = tenantIn(world, namespace);
  return tenant?.spec?.tenantCondition === "Drained" ? undefined : tenant;
}

/** The Secret with which this cluster's control plane reaches a provider. */
export function linkIn(world: World, namespace = ""): Secret | undefined {
  const peer = peerOf(world, { namespace });
  const links = world.secrets
    .list(namespace)
    .filter(({ metadata }) => isLink({ metadata }) && peer && metadata.labels?.[labels.remoteClusterId] === peer);
  return links.find(({ metadata }) => !metadata.deletionTimestamp) ?? links[0];
}

export function isLink({ metadata }: KubeObject): boolean {
  return metadata.labels?.[peeringLabels.identityType] === "ControlPlane";
}

/** Those in the tenant namespace of their own provider. Any other is its author's to run. */
export function virtualNodesIn(world: World, namespace?: string): VirtualNode[] {
  return world.virtualNodes.list(namespace).filter((each) => isServed(world, each));
}

export function isServed(world: World, { metadata, spec }: VirtualNode): boolean {
  return !!spec?.clusterID && spec.clusterID === peerOf(world, metadata);
}

export function nodeOf({ nodes }: World, { metadata, spec }: VirtualNode): Node | undefined {
  const node = nodes.get({ name: metadata.name });
  return node && isVirtualNode(node) && node.metadata.labels?.[labels.remoteClusterId] === spec?.clusterID
    ? node
    : undefined;
}

/** Someone has said that the peer is gone for good, and it does not answer. */
export function isDead({ peers }: World, id: string | undefined): boolean {
  const peer = peers.list().find(({ spec }) => spec?.clusterID === id);
  const api = peer?.status?.conditions?.find(({ type }) => type === "APIServerStatus");
  return peer?.metadata.annotations?.[peeringAnnotations.unreachable] === "true" && api?.status !== "Established";
}

export function isReplica({ metadata }: KubeObject): boolean {
  return metadata.labels?.[peeringLabels.replicated] === "true";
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
