import type { NamespaceMap } from "../../api/namespace-map.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { deleteDataKey, names, peeringAnnotations } from "../../api/peering-names.ts";
import { namespaceMaps } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { onEdit, startController } from "../../kube/controller.ts";
import { omit } from "../../kube/objects.ts";
import { matchesNode } from "../../kube/selector.ts";
import type { KubeObject, StringMap } from "../../kube/types.ts";
import { isSpent } from "../nodes/controller.ts";
import { isReplica, nodeOf, peerOf, replicationLabels, virtualNodesIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { isLabelled } from "./home-namespace.ts";
import { labelsOf, termsOf, twinNameOf } from "./selection.ts";

/** On the consumer: keeps one NamespaceMap for each provider, which asks for the twins of all that selects it. */
export function runMaps(plane: Plane): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: "desired mappings",
    for: world.maps,
    reconcile: async (ref) => {
      const map = world.maps.get(ref);
      if (peerOf(world, ref) !== ref.name || (map && (isReplica(map) || map.metadata.deletionTimestamp))) return;
      const nodes = virtualNodesIn(world, ref.namespace).filter((node) => !isSpent(world, node));
      if (nodes.length > 0) await keepMap(plane, ref, map, nodes);
      else if (map) await world.maps.delete(map);
    },
  });
  const enqueueFor = ({ metadata }: KubeObject): void =>
    loop.enqueue({ namespace: metadata.namespace, name: peerOf(world, metadata) ?? "" });
  const enqueueAll = (): void => world.virtualNodes.list().forEach(enqueueFor);
  world.virtualNodes.onChange(({ object }) => enqueueFor(object));
  onEdit(
    world.offloadings,
    ({ metadata, spec }) => [spec, metadata.deletionTimestamp, metadata.annotations],
    enqueueAll,
  );
  for (const cache of [world.nodes, world.namespaces])
    onEdit<KubeObject>(cache, ({ metadata }) => metadata.labels, enqueueAll);
  enqueueAll();
}

/** A provider is selected if any of its nodes is. */
function isSelected(
  world: World,
  offloading: NamespaceOffloading,
  nodes: readonly VirtualNode[],
  isMapped: boolean,
): boolean {
  const { namespace = "", deletionTimestamp } = offloading.metadata;
  // The label goes once the namespace's offloaded pods have.
  if (deletionTimestamp) return isMapped && isLabelled(world, namespace);
  return nodes.some((virtualNode) => {
    const node = nodeOf(world, virtualNode);
    // A Node that is missing for a moment takes its labels with it, and that must not cost a twin.
    if (!node && isMapped && virtualNode.spec?.createNode !== false) return true;
    return matchesNode(termsOf(offloading), virtualNode.metadata.name, labelsOf(virtualNode, node));
  });
}

async function keepMap(
  { client, world, settings }: Plane,
  ref: { namespace: string; name: string },
  map: NamespaceMap | undefined,
  nodes: VirtualNode[],
): Promise<void> {
  const before = map?.spec?.desiredMapping ?? {};
  const desiredMapping: StringMap = {};
  const annotations: StringMap = {};
  for (const offloading of world.offloadings.list()) {
    const { namespace = "", name, deletionTimestamp, annotations: asked } = offloading.metadata;
    if (name !== names.offloading) continue;
    if (isSelected(world, offloading, nodes, Object.hasOwn(before, namespace)))
      desiredMapping[namespace] = twinNameOf(offloading, settings.clusterId);
    if (deletionTimestamp && asked?.[peeringAnnotations.deleteData] === "true")
      annotations[deleteDataKey(namespace)] = "true";
  }
  if (!map) {
    const metadata = { ...ref, labels: replicationLabels(ref.name), annotations };
    return void world.maps.assume(await client.create(namespaceMaps, { metadata, spec: { desiredMapping } }));
  }
  const notes = changes(
    omit(map.metadata.annotations, (key) => !key.startsWith(deleteDataKey(""))),
    annotations,
  );
  const entries = changes(before, desiredMapping);
  if (!notes && !entries) return;
  world.maps.assume(
    await client.patch(namespaceMaps, ref, "merge", {
      metadata: { uid: map.metadata.uid, annotations: notes },
      spec: { desiredMapping: entries },
    }),
  );
}

/** As a merge patch, or undefined if there are none. */
function changes(before: StringMap, after: StringMap): Record<string, string | null> | undefined {
  const changed = Object.keys({ ...before, ...after }).filter((key) => before[key] !== after[key]);
  return changed.length > 0
    ? Object.fromEntries(changed.map((key) => [key, Object.hasOwn(after, key) ? (after[key] ?? null) : null]))
    : undefined;
}
