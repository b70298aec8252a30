import { isReplica } from "../../api/health.ts";
import { annotations as keys } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { finalizers, names, peeringAnnotations } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { keptDataOf } from "../../api/shared-twins.ts";
import { allKeys, startController, watch, type RequeueAt } from "../../kube/controller.ts";
import { digest, type Ref } from "../../kube/objects.ts";
import { warning } from "../../kube/recorder.ts";
import { setFinalizer, setStatus } from "../../kube/status.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { isAccountTaken } from "../nodes/permissions.ts";
import { isDead, peerOf, virtualNodesIn, virtualNodesNamedAs } from "../peers.ts";
import { requestTo, selectedNodes } from "./destinations.ts";
import { deleteOffloadedPods, reviewPods } from "./existing-pods.ts";
import { agentsBinding, ensureAgentsBinding, isLabelled, labelNamespace } from "./home-namespace.ts";
import { entryIn, keptIn } from "./map-entries.ts";
import { termsOf, twinNameOf } from "./selection.ts";
import { keptNotice, offloadingStatus } from "./status.ts";

/** The webhook labels a namespace before its NamespaceOffloading is stored, which may take the API server this long. */
const admissionMs = 35_000;
/** A pod that was admitted under the old rules may be stored, or scheduled, just after the first look. */
const recheckMs = 5000;
const evictAgainMs = 10_000;
/** What keeps a namespace out of a map depends on other namespaces, whose changes it does not watch. */
const unlistedRecheckMs = 2000;

/** On the consumer: labels each offloaded namespace, binds the agents in it, and reports on its twin namespaces. */
export function runOffloadings(context: PeeringContext): void {
  const { caches } = context;
  /** By namespace: a hash of the rules against which its pods were last checked, and when to check them again. */
  const reviews = new Map<string, { rules: string; dueAt: number | undefined }>();
  /** By namespace: when to remove the labels of a namespace that has no NamespaceOffloading. */
  const unlabelAt = new Map<string, number>();

  async function removeStaleLabels(namespace: string): Promise<RequeueAt> {
    const dueAt = unlabelAt.get(namespace) ?? Date.now() + admissionMs;
    unlabelAt.delete(namespace);
    if (!isLabelled(caches, namespace)) return;
    if (Date.now() >= dueAt) return labelNamespace(context, namespace, undefined);
    unlabelAt.set(namespace, dueAt);
    return dueAt;
  }

  async function reviewPodsIfDue(offloading: NamespaceOffloading, nodes: string[]): Promise<RequeueAt> {
    const { namespace = "", uid, annotations } = offloading.metadata;
    const evicts = annotations?.[peeringAnnotations.evictMisplaced];
    const rules = digest([uid, offloading.spec, evicts, termsOf(offloading).length > 0 && nodes]);
    const last = reviews.get(namespace);
    const isNew = last?.rules !== rules;
    if (!isNew && Date.now() < (last.dueAt ?? Infinity)) return last.dueAt;
    const isHeldUp = (await reviewPods(context, offloading)) === "again";
    const dueAt = isNew ? Date.now() + recheckMs : isHeldUp ? Date.now() + evictAgainMs : undefined;
    reviews.set(namespace, { rules, dueAt });
    return dueAt;
  }

  startController(context, {
    name: offloadings.plural,
    workers: 16,
    for: caches.offloadings,
    keys: () =>
      caches.namespaces
        .list()
        .flatMap(({ metadata: { name } }) => (isLabelled(caches, name) ? [offloadingIn(name)] : [])),
    watches: [
      watch(caches.namespaces, ({ metadata }) => offloadingIn(metadata.name)),
      watch(caches.roleBindings, ({ metadata }) => metadata.name === agentsBinding && offloadingIn(metadata.namespace)),
      watch(
        caches.maps,
        (map, { previous, removed }) =>
          !isReplica(map) && (removed || !previous ? "all" : changedEntries(previous, map).map(offloadingIn)),
      ),
      watch(caches.virtualNodes, allKeys, (node) => [
        node.spec,
        node.metadata.deletionTimestamp,
        isAccountTaken(node),
        node.metadata.annotations?.[keys.sharedNamespace],
      ]),
      watch(
        caches.nodes,
        (node) => virtualNodesNamedAs(caches, node).length > 0 && "all",
        ({ metadata }) => metadata.labels,
      ),
    ],
    reconcile: async ({ namespace, name }) => {
      if (name !== names.offloading) return undefined;
      const offloading = caches.offloadings.get({ namespace, name });
      if (!offloading) {
        reviews.delete(namespace);
        return removeStaleLabels(namespace);
      }
      unlabelAt.delete(namespace);
      if (offloading.metadata.deletionTimestamp) return finalize(context, offloading);
      const finalized = await setFinalizer(caches.offloadings, offloading, finalizers.offloading, true);
      const { nodes, isUnlisted } = await offload(context, finalized);
      const reviewAt = await reviewPodsIfDue(offloading, nodes);
      return isUnlisted ? Math.min(reviewAt ?? Infinity, Date.now() + unlistedRecheckMs) : reviewAt;
    },
  });
}

function offloadingIn(namespace: string | undefined): Ref {
  return { namespace, name: names.offloading };
}

function changedEntries(before: NamespaceMap, after: NamespaceMap): string[] {
  const stateOf = (map: NamespaceMap, namespace: string): string =>
    JSON.stringify([
      entryIn(map.spec?.desiredMapping, namespace),
      entryIn(map.status?.currentMapping, namespace),
      keptIn(map, namespace),
    ]);
  const all = [before, after].flatMap((map) => [
    ...Object.keys({ ...map.spec?.desiredMapping, ...map.status?.currentMapping }),
    ...[...keptDataOf(map).values()].flat(),
  ]);
  return [...new Set(all)].filter((namespace) => stateOf(before, namespace) !== stateOf(after, namespace));
}

function ownMaps(caches: Caches): NamespaceMap[] {
  return caches.maps.list().filter((map) => !isReplica(map) && peerOf(caches, map.metadata) === map.metadata.name);
}

function mentions({ spec, status }: NamespaceMap, namespace: string): boolean {
  return !!(entryIn(spec?.desiredMapping, namespace) ?? entryIn(status?.currentMapping, namespace));
}

/** Returns the names of the nodes that it selects, and whether the map of any of their providers lacks it. */
async function offload(
  context: PeeringContext,
  offloading: NamespaceOffloading,
): Promise<{ nodes: string[]; isUnlisted: boolean }> {
  const { caches, settings } = context;
  const { namespace = "" } = offloading.metadata;
  await labelNamespace(context, namespace, offloading);

  const [maps, nodes] = [ownMaps(caches), virtualNodesIn(caches)];
  const selected = selectedNodes(caches, offloading);
  const requests = new Map(
    selected.map(({ metadata, spec }) => [spec?.clusterID ?? "", requestTo(context, metadata.namespace, offloading)]),
  );
  // Only the agents of providers that have a twin may read this namespace's Secrets.
  const providers = new Set([
    ...requests.keys(),
    ...maps.filter((map) => mentions(map, namespace)).map(({ metadata }) => metadata.name),
  ]);
  const agents = nodes.filter((each) => providers.has(each.spec?.clusterID ?? "") && !isAccountTaken(each));
  await ensureAgentsBinding(caches, namespace, agents);
  const status = offloadingStatus(offloading, twinNameOf(offloading, settings.clusterId), maps, requests);
  await setStatus(caches.offloadings, offloading, status);
  return {
    nodes: selected.map(({ metadata }) => metadata.name).sort(),
    isUnlisted: [...requests.values()].some(({ isUnlisted }) => isUnlisted),
  };
}

/** Deletes the offloaded pods first, while their agents can still confirm that each twin has stopped. */
async function finalize(context: PeeringContext, listed: NamespaceOffloading): Promise<number | undefined> {
  const { caches, settings, recorder } = context;
  const { namespace = "", deletionTimestamp = "", annotations } = listed.metadata;
  if (!listed.metadata.finalizers?.includes(finalizers.offloading)) return undefined;
  const maps = ownMaps(caches);
  const status = offloadingStatus(listed, twinNameOf(listed, settings.clusterId), maps, new Map());
  const offloading = await setStatus(caches.offloadings, listed, status);
  if (isLabelled(caches, namespace)) {
    const isLate = Date.now() > Date.parse(deletionTimestamp) + settings.drainTimeoutMs;
    if ((await deleteOffloadedPods(context, offloading)) > 0 && !isLate) return Date.now() + 500;
    await labelNamespace(context, namespace, undefined);
  }
  const deletesData = annotations?.[peeringAnnotations.deleteData] === "true";
  const isAwaited = (map: NamespaceMap): boolean =>
    (mentions(map, namespace) || (deletesData && keptIn(map, namespace).length > 0)) &&
    !isDead(caches, map.metadata.name);
  if (maps.some(isAwaited)) return Date.now() + 5000;
  for (const map of maps) {
    const notice = keptNotice(map, namespace);
    if (notice) recorder.record(offloadings, offloading, warning("DataKept", notice));
  }
  await ensureAgentsBinding(caches, namespace, []);
  await setFinalizer(caches.offloadings, offloading, finalizers.offloading, false);
  return undefined;
}
