import type { NamespaceMap } from "../../api/namespace-map.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { finalizers, names, peeringAnnotations } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { onEdit, startController } from "../../kube/controller.ts";
import { digest } from "../../kube/objects.ts";
import { warning } from "../../kube/recorder.ts";
import { matchesNode } from "../../kube/selector.ts";
import { setFinalizer, setStatus } from "../../kube/status.ts";
import { isAccountTaken } from "../nodes/rights.ts";
import { isDead, isReplica, nodeOf, peerOf, virtualNodesIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { recallPods, reviewPods } from "./existing-pods.ts";
import { admitAgents, agentsBinding, isLabelled, labelNamespace } from "./home-namespace.ts";
import { labelsOf, termsOf, twinNameOf } from "./selection.ts";
import { entryIn, keptIn, keptNotice, offloadingStatus } from "./status.ts";

/** A namespace is labelled at its NamespaceOffloading's admission, and the API server may take this long to store that. */
const admissionMs = 35_000;
/** A pod that was admitted under the old rules may be stored, or scheduled, just after the first look. */
const secondLookMs = 5000;
const evictAgainMs = 10_000;

/** On the consumer: labels each offloaded namespace, lets the agents in, and reports on its twins. */
export function runOffloadings(plane: Plane): void {
  const { world } = plane;
  /** By namespace: the rules against which its pods were last checked, and when that is due again. */
  const reviews = new Map<string, { rules: string; dueAt: number | undefined }>();
  const strayLabels = new Map<string, number>();
  const loop = startController(plane, {
    name: offloadings.plural,
    workers: 16,
    for: world.offloadings,
    reconcile: async ({ namespace, name }) => {
      if (name !== names.offloading) return undefined;
      const offloading = world.offloadings.get({ namespace, name });
      if (offloading) strayLabels.delete(namespace);
      if (offloading?.metadata.deletionTimestamp) return withdraw(plane, offloading);
      if (!offloading) {
        reviews.delete(namespace);
        const dueAt = isLabelled(world, namespace) ? (strayLabels.get(namespace) ?? Date.now() + admissionMs) : 0;
        if (Date.now() < dueAt) return strayLabels.set(namespace, dueAt).get(namespace);
        strayLabels.delete(namespace);
        return dueAt ? labelNamespace(plane, namespace, undefined) : undefined;
      }
      const nodes = await offload(
        plane,
        await setFinalizer(world.offloadings, offloading, finalizers.offloading, true),
      );
      const { metadata, spec } = offloading;
      const evicts = metadata.annotations?.[peeringAnnotations.evictMisplaced];
      const rules = digest([metadata.uid, spec, evicts, termsOf(offloading).length > 0 && nodes]);
      const last = reviews.get(namespace);
      const isNew = last?.rules !== rules;
      if (!isNew && Date.now() < (last.dueAt ?? Infinity)) return last.dueAt;
      const isHeldUp = (await reviewPods(plane, offloading)) === "again";
      const dueAt = isNew ? Date.now() + secondLookMs : isHeldUp ? Date.now() + evictAgainMs : undefined;
      reviews.set(namespace, { rules, dueAt });
      return dueAt;
    },
  });
  const enqueue = (namespace = ""): void => loop.enqueue({ namespace, name: names.offloading });
  for (const { metadata } of world.namespaces.list()) if (isLabelled(world, metadata.name)) enqueue(metadata.name);
  world.namespaces.onChange(({ object }) => enqueue(object.metadata.name));
  world.roleBindings.onChange(
    ({ object }) => object.metadata.name === agentsBinding && enqueue(object.metadata.namespace),
  );
  world.maps.onChange(({ object, previous, removed }) => {
    if (isReplica(object)) return;
    if (removed || !previous) loop.enqueueAll();
    else for (const namespace of changedEntries(previous, object)) enqueue(namespace);
  });
  onEdit(
    world.virtualNodes,
    (node) => [node.spec, node.metadata.deletionTimestamp, isAccountTaken(node)],
    () => loop.enqueueAll(),
  );
  onEdit(
    world.nodes,
    ({ metadata }) => metadata.labels,
    ({ metadata }) =>
      world.virtualNodes.list().some((each) => each.metadata.name === metadata.name) && loop.enqueueAll(),
  );
}

function changedEntries(before: NamespaceMap, after: NamespaceMap): string[] {
  const stateOf = (map: NamespaceMap, namespace: string): string =>
    JSON.stringify([
      entryIn(map.spec?.desiredMapping, namespace),
      entryIn(map.status?.currentMapping, namespace),
      keptIn(map, namespace),
    ]);
  const all = [before, after].flatMap(({ spec, status }) => [
    ...Object.keys({ ...spec?.desiredMapping, ...status?.currentMapping }),
    ...Object.values(status?.keptForData ?? {}),
  ]);
  return [...new Set(all)].filter((namespace) => stateOf(before, namespace) !== stateOf(after, namespace));
}

function ownMaps(world: World): NamespaceMap[] {
  return world.maps.list().filter((map) => !isReplica(map) && peerOf(world, map.metadata) === map.metadata.name);
}

function mentions({ spec, status }: NamespaceMap, namespace: string): boolean {
  return !!(entryIn(spec?.desiredMapping, namespace) ?? entryIn(status?.currentMapping, namespace));
}

/** Returns the names of the nodes that it selects. */
async function offload(plane: Plane, offloading: NamespaceOffloading): Promise<string[]> {
  const { world, settings } = plane;
  const { namespace = "" } = offloading.metadata;
  await labelNamespace(plane, namespace, offloading);

  const [maps, nodes] = [ownMaps(world), virtualNodesIn(world)];
  const selected = nodes.filter(
    (each) =>
      !each.metadata.deletionTimestamp &&
      matchesNode(termsOf(offloading), each.metadata.name, labelsOf(each, nodeOf(world, each))),
  );
  const selecting = selected.map(({ spec }) => spec?.clusterID ?? "");
  // Only the agents of providers that have a twin may read this namespace's Secrets.
  const providers = new Set([
    ...selecting,
    ...maps.filter((map) => mentions(map, namespace)).map(({ metadata }) => metadata.name),
  ]);
  await admitAgents(
    world,
    namespace,
    nodes.filter((each) => providers.has(each.spec?.clusterID ?? "") && !isAccountTaken(each)),
  );
  await setStatus(
    world.offloadings,
    offloading,
    offloadingStatus(offloading, twinNameOf(offloading, settings.clusterId), maps, selecting),
  );
  return selected.map(({ metadata }) => metadata.name).sort();
}

/** The pods come home first, while their agents can still confirm that each twin has stopped. */
async function withdraw(plane: Plane, listed: NamespaceOffloading): Promise<number | undefined> {
  const { world, settings, recorder } = plane;
  const { namespace = "", deletionTimestamp = "", annotations } = listed.metadata;
  if (!listed.metadata.finalizers?.includes(finalizers.offloading)) return undefined;
  const maps = ownMaps(world);
  const offloading = await setStatus(
    world.offloadings,
    listed,
    offloadingStatus(listed, twinNameOf(listed, settings.clusterId), maps, []),
  );
  if (isLabelled(world, namespace)) {
    const isLate = Date.now() > Date.parse(deletionTimestamp) + settings.drainTimeoutMs;
    if ((await recallPods(plane, offloading)) > 0 && !isLate) return Date.now() + 500;
    await labelNamespace(plane, namespace, undefined);
  }
  const deletesData = annotations?.[peeringAnnotations.deleteData] === "true";
  const isAwaited = (map: NamespaceMap): boolean =>
    (mentions(map, namespace) || (deletesData && keptIn(map, namespace).length > 0)) &&
    !isDead(world, map.metadata.name);
  if (maps.some(isAwaited)) return Date.now() + 5000;
  for (const map of maps) {
    const kept = keptIn(map, namespace);
    if (kept.length > 0)
      recorder.record(offloadings, offloading, warning("DataKept", keptNotice(map.metadata.name, kept)));
  }
  await admitAgents(world, namespace, []);
  await setFinalizer(world.offloadings, offloading, finalizers.offloading, false);
  return undefined;
}
