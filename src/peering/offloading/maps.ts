import { isReplica } from "../../api/health.ts";
import { annotations as keys } from "../../api/names.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { deleteDataKey, names, peeringAnnotations } from "../../api/peering-names.ts";
import { virtualNodes } from "../../api/resources.ts";
import { nameList } from "../../api/shared-twins.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { allKeys, startController, watch } from "../../kube/controller.ts";
import { create, mergePatch } from "../../kube/ensure.ts";
import { omit, type Ref } from "../../kube/objects.ts";
import { warning } from "../../kube/recorder.ts";
import { matchesNode } from "../../kube/selector.ts";
import type { KubeObject, StringMap } from "../../kube/types.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { nodeOf, peerOf, replicationLabels } from "../peers.ts";
import { destinationIn, nodesInUse } from "./destinations.ts";
import { isLabelled } from "./home-namespace.ts";
import { planMap } from "./map-plan.ts";
import { labelsOf, termsOf } from "./selection.ts";
import { chooseTwin } from "./twin-choice.ts";

/** On the consumer: keeps one NamespaceMap for each provider, listing the namespaces whose offloading selects it. */
export function runMaps(context: PeeringContext): void {
  const { caches } = context;
  const mapFor = ({ metadata }: KubeObject): Ref => ({
    namespace: metadata.namespace,
    name: peerOf(caches, metadata) ?? "",
  });
  startController(context, {
    name: "desired mappings",
    for: caches.maps,
    keys: () => caches.virtualNodes.list().map(mapFor),
    watches: [
      watch(caches.virtualNodes, mapFor),
      watch(caches.offloadings, allKeys, ({ metadata, spec }) => [
        spec,
        metadata.deletionTimestamp,
        metadata.annotations,
      ]),
      watch(caches.nodes, allKeys, ({ metadata }) => metadata.labels),
      watch(caches.namespaces, allKeys, ({ metadata }) => metadata.labels),
    ],
    reconcile: async (ref) => {
      const map = caches.maps.get(ref);
      if (peerOf(caches, ref) !== ref.name || (map && (isReplica(map) || map.metadata.deletionTimestamp))) return;
      const nodes = nodesInUse(caches, ref.namespace);
      if (nodes.length > 0) await ensureMap(context, ref, nodes);
      else if (map) await caches.maps.delete(map);
    },
  });
}

/** A provider is selected if any of its nodes is. */
function isSelected(
  caches: Caches,
  offloading: NamespaceOffloading,
  nodes: readonly VirtualNode[],
  isMapped: boolean,
): boolean {
  const { namespace = "", deletionTimestamp } = offloading.metadata;
  // The namespace keeps its label until its offloaded pods are gone.
  if (deletionTimestamp) return isMapped && isLabelled(caches, namespace);
  return nodes.some((virtualNode) => {
    const node = nodeOf(caches, virtualNode);
    // A Node that is briefly missing has no labels to match. That must not delete a twin namespace.
    if (!node && isMapped && virtualNode.spec?.createNode !== false) return true;
    return matchesNode(termsOf(offloading), virtualNode.metadata.name, labelsOf(virtualNode, node));
  });
}

async function ensureMap(
  { caches, settings, recorder }: PeeringContext,
  ref: Ref,
  nodes: VirtualNode[],
): Promise<void> {
  const destination = destinationIn(caches, ref.namespace);
  const { map, shared } = destination;
  if (shared.fault) {
    const note = warning("InvalidSharedNamespace", `no further namespace gets a default twin: ${shared.fault}`);
    for (const node of nodes) recorder.record(virtualNodes, node, note);
  }
  const before = map?.spec?.desiredMapping ?? {};
  const age = ({ metadata }: KubeObject): string => `${metadata.creationTimestamp} ${metadata.namespace}`;
  const all = caches.offloadings.list().filter(({ metadata }) => metadata.name === names.offloading);
  const choices = all
    .filter((each) => isSelected(caches, each, nodes, Object.hasOwn(before, each.metadata.namespace ?? "")))
    .sort((a, b) => (age(a) < age(b) ? -1 : 1))
    .map((each) => chooseTwin(each, destination, settings.clusterId));
  const { desiredMapping, sharedTwins } = planMap(choices, destination);
  const annotations: StringMap = sharedTwins.length > 0 ? { [keys.sharedNamespaces]: nameList(sharedTwins) } : {};
  for (const { namespace = "", deletionTimestamp, annotations: asked } of all.map(({ metadata }) => metadata)) {
    if (deletionTimestamp && asked?.[peeringAnnotations.deleteData] === "true")
      annotations[deleteDataKey(namespace)] = "true";
  }
  if (!map) {
    const metadata = { ...ref, labels: replicationLabels(ref.name), annotations };
    await create(caches.maps, { metadata, spec: { desiredMapping } });
    return;
  }
  const stored = omit(
    map.metadata.annotations,
    (key) => key !== keys.sharedNamespaces && !key.startsWith(deleteDataKey("")),
  );
  const metadata = { uid: map.metadata.uid, annotations: changes(stored, annotations) };
  const spec = { desiredMapping: changes(before, desiredMapping) };
  // One write, so that nobody sees an entry without the annotation that allows it.
  if (metadata.annotations || spec.desiredMapping) await mergePatch(caches.maps, ref, { metadata, spec });
}

/** As a merge patch, or undefined if there are none. */
function changes(before: StringMap, after: StringMap): Record<string, string | null> | undefined {
  const changed = Object.keys({ ...before, ...after }).filter((key) => before[key] !== after[key]);
  return changed.length > 0
    ? Object.fromEntries(changed.map((key) => [key, Object.hasOwn(after, key) ? (after[key] ?? null) : null]))
    : undefined;
}
