import type { NamespaceMap } from "../../api/namespace-map.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { finalizers, names, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { digest } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import type { KubeObject } from "../../kube/types.ts";
import { onEdit, runLoop } from "../control.ts";
import { accountOf } from "../nodes/rights.ts";
import { binding, keep } from "../owned.ts";
import { isDead, isReplica, nodeOf, peerOf, virtualNodesIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { setFinalizer, setStatus } from "../writes.ts";
import { recallPods, reviewPods } from "./existing-pods.ts";
import { labelsOf, selects, termsOf, twinNameOf } from "./selection.ts";
import { entryIn, offloadingStatus } from "./status.ts";

const agentsBinding = "twinlet-agents";
/** A namespace is labelled at its NamespaceOffloading's admission, and the API server may take this long to store that. */
const admissionMs = 35_000;

/** On the consumer: labels each offloaded namespace, lets the agents in, and reports on its twins. */
export function runOffloadings(plane: Plane): void {
  const { world } = plane;
  /** By namespace: the version of the NamespaceOffloading against which its pods were last checked. */
  const reviewed = new Map<string, string>();
  const strayLabels = new Map<string, number>();
  const loop = runLoop(plane, {
    name: offloadings.plural,
    workers: 16,
    over: world.offloadings,
    reconcile: async ({ namespace, name }) => {
      if (name !== names.offloading) return undefined;
      const offloading = world.offloadings.get({ namespace, name });
      if (offloading) strayLabels.delete(namespace);
      if (offloading?.metadata.deletionTimestamp) return withdraw(plane, offloading);
      if (!offloading) {
        reviewed.delete(namespace);
        const dueAt = isLabelled(world, namespace) ? (strayLabels.get(namespace) ?? Date.now() + admissionMs) : 0;
        if (Date.now() < dueAt) return strayLabels.set(namespace, dueAt).get(namespace);
        strayLabels.delete(namespace);
        return dueAt ? labelNamespace(plane, namespace, undefined) : undefined;
      }
      await offload(plane, await setFinalizer(world.offloadings, offloading, finalizers.offloading, true));
      const version = digest([
        offloading.metadata.uid,
        offloading.spec,
        offloading.metadata.annotations?.[peeringAnnotations.evictMisplaced],
      ]);
      if (reviewed.get(namespace) === version) return undefined;
      if ((await reviewPods(plane, offloading)) === "again") return Date.now() + 10_000;
      return void reviewed.set(namespace, version);
    },
  });
  const recheck = (namespace = ""): void => loop.recheck({ namespace, name: names.offloading });
  for (const { metadata } of world.namespaces.list()) if (isLabelled(world, metadata.name)) recheck(metadata.name);
  world.namespaces.onChange(({ object }) => recheck(object.metadata.name));
  world.roleBindings.onChange(
    ({ object }) => object.metadata.name === agentsBinding && recheck(object.metadata.namespace),
  );
  world.maps.onChange(({ object, previous, removed }) => {
    if (isReplica(object)) return;
    if (removed || !previous) loop.recheckAll();
    else for (const namespace of changedEntries(previous, object)) recheck(namespace);
  });
  onEdit(
    world.virtualNodes,
    ({ spec, metadata }) => [spec, metadata.deletionTimestamp],
    () => loop.recheckAll(),
  );
  onEdit(
    world.nodes,
    ({ metadata }) => metadata.labels,
    ({ metadata }) =>
      world.virtualNodes.list().some((each) => each.metadata.name === metadata.name) && loop.recheckAll(),
  );
}

function changedEntries(before: NamespaceMap, after: NamespaceMap): string[] {
  const stateOf = ({ spec, status }: NamespaceMap, namespace: string): string =>
    JSON.stringify([entryIn(spec?.desiredMapping, namespace), entryIn(status?.currentMapping, namespace)]);
  const all = [before, after].flatMap(({ spec, status }) =>
    Object.keys({ ...spec?.desiredMapping, ...status?.currentMapping }),
  );
  return [...new Set(all)].filter((namespace) => stateOf(before, namespace) !== stateOf(after, namespace));
}

function isLabelled({ namespaces: all }: World, name: string): boolean {
  return !!all.get({ name })?.metadata.labels?.[peeringLabels.offloaded];
}

/** The first label brings a namespace's pods to our webhook. The second is Liqo's, for whatever selects on it. */
export async function labelNamespace(
  { client, world }: Plane,
  name: string,
  offloading: NamespaceOffloading | undefined,
): Promise<undefined> {
  const wanted = {
    [peeringLabels.offloaded]: offloading ? "true" : null,
    [peeringLabels.schedulingEnabled]: offloading && offloading.spec.podOffloadingStrategy !== "Local" ? "true" : null,
  };
  const present = world.namespaces.get({ name })?.metadata.labels ?? {};
  if (Object.entries(wanted).every(([key, value]) => (present[key] ?? null) === value)) return;
  world.namespaces.offer(await client.patch(namespaces, { name }, "merge", { metadata: { labels: wanted } }));
}

function ownMaps(world: World): NamespaceMap[] {
  return world.maps.list().filter((map) => !isReplica(map) && peerOf(world, map.metadata) === map.metadata.name);
}

function mentions({ spec, status }: NamespaceMap, namespace: string): boolean {
  return !!(entryIn(spec?.desiredMapping, namespace) ?? entryIn(status?.currentMapping, namespace));
}

async function offload(plane: Plane, offloading: NamespaceOffloading): Promise<void> {
  const { world, settings } = plane;
  const { namespace = "" } = offloading.metadata;
  await labelNamespace(plane, namespace, offloading);

  const [maps, nodes] = [ownMaps(world), virtualNodesIn(world)];
  const selecting = nodes
    .filter(
      (each) =>
        !each.metadata.deletionTimestamp &&
        selects(termsOf(offloading), each.metadata.name, labelsOf(each, nodeOf(world, each))),
    )
    .map(({ spec }) => spec?.clusterID ?? "");
  // Only the agents of providers that have a twin may read this namespace's Secrets.
  const providers = new Set([
    ...selecting,
    ...maps.filter((map) => mentions(map, namespace)).map(({ metadata }) => metadata.name),
  ]);
  await admitAgents(
    world,
    namespace,
    nodes.filter(({ spec }) => providers.has(spec?.clusterID ?? "")),
  );
  await setStatus(
    world.offloadings,
    offloading,
    offloadingStatus(offloading, twinNameOf(offloading, settings.clusterId), maps, selecting),
  );
}

async function admitAgents({ roleBindings }: World, namespace: string, nodes: readonly KubeObject[]): Promise<void> {
  const ref = { namespace, name: agentsBinding };
  const current = roleBindings.get(ref);
  const subjects = nodes.map(accountOf).sort((a, b) => (a.name < b.name ? -1 : 1));
  if (subjects.length > 0) await keep(roleBindings, binding(ref, "twinlet-node-namespace", subjects), current);
  else if (current) await roleBindings.delete(current);
}

/** The pods come home first, while their agents can still confirm that each twin has stopped. */
async function withdraw(plane: Plane, listed: NamespaceOffloading): Promise<number | undefined> {
  const { world, settings } = plane;
  const { namespace = "", deletionTimestamp = "" } = listed.metadata;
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
  if (maps.some((map) => mentions(map, namespace) && !isDead(world, map.metadata.name))) return Date.now() + 5000;
  await admitAgents(world, namespace, []);
  await setFinalizer(world.offloadings, offloading, finalizers.offloading, false);
  return undefined;
}
