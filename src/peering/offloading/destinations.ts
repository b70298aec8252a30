import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { names } from "../../api/peering-names.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { matchesNode } from "../../kube/selector.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { isDrainedForDeletion } from "../nodes/controller.ts";
import { nodeOf, peerOf, virtualNodesIn } from "../peers.ts";
import { entryIn, homesWanting } from "./map-entries.ts";
import { obstacleTo } from "./map-plan.ts";
import { labelsOf, termsOf } from "./selection.ts";
import type { Request } from "./status.ts";
import { chooseTwin, namesItsTwin, sharedNamespaceOf, type Destination } from "./twin-choice.ts";

// Reads from the caches where a NamespaceOffloading leads.

/** The VirtualNodes that still need their provider's twin namespaces. */
export function nodesInUse(caches: Caches, tenantNamespace: string | undefined): VirtualNode[] {
  return virtualNodesIn(caches, tenantNamespace).filter((node) => !isDrainedForDeletion(caches, node));
}

export function destinationIn(caches: Caches, namespace: string | undefined): Destination {
  return {
    map: caches.maps.get({ namespace, name: peerOf(caches, { namespace }) ?? "" }),
    shared: sharedNamespaceOf(nodesInUse(caches, namespace)),
  };
}

export function selectedNodes(caches: Caches, offloading: NamespaceOffloading): VirtualNode[] {
  return virtualNodesIn(caches).filter(
    (each) =>
      !each.metadata.deletionTimestamp &&
      matchesNode(termsOf(offloading), each.metadata.name, labelsOf(each, nodeOf(caches, each))),
  );
}

/** Whether every provider that it selects gives it a shared namespace, so that its default name is not needed. */
export function goesOnlyToShared(caches: Caches, offloading: NamespaceOffloading): boolean {
  const nodes = namesItsTwin(offloading) ? [] : selectedNodes(caches, offloading);
  return nodes.length > 0 && nodes.every(({ metadata }) => destinationIn(caches, metadata.namespace).shared.name);
}

/** What the namespace asks of the provider with this tenant namespace, and why its map lacks that entry, if it does. */
export function requestTo(
  { caches, settings }: PeeringContext,
  tenantNamespace: string | undefined,
  offloading: NamespaceOffloading,
): Request {
  const destination = destinationIn(caches, tenantNamespace);
  const choice = chooseTwin(offloading, destination, settings.clusterId);
  if (entryIn(destination.map?.spec?.desiredMapping, choice.home) === choice.twin) return choice;
  const occupants = homesWanting(destination.map, choice.twin).flatMap((namespace) => {
    const other = caches.offloadings.get({ namespace, name: names.offloading });
    return other ? [chooseTwin(other, destination, settings.clusterId)] : [];
  });
  return { ...choice, isUnlisted: true, obstacle: obstacleTo(choice, occupants, destination) };
}
