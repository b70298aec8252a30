import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { placementRules } from "../../api/placement-rules.ts";
import { offloadings } from "../../api/resources.ts";
import { warning } from "../../kube/recorder.ts";
import { pods } from "../../kube/resources.ts";
import type { Pod } from "../../kube/types.ts";
import { offloadedPods, reviewEarlierPods } from "../../node/earlier-pods.ts";
import { evict } from "../../node/removal.ts";
import type { PeeringContext } from "../context.ts";

// Pods that were admitted before their namespace's present rules.

const namedInEvent = 10;

/** Lets waiting pods use virtual nodes, and reports or evicts those that break the rules. */
export async function reviewPods(context: PeeringContext, offloading: NamespaceOffloading): Promise<"done" | "again"> {
  const { client, caches, recorder, settings } = context;
  const { namespace = "", annotations } = offloading.metadata;
  const rules = placementRules(offloading.spec, settings.runtimeClass);
  let misplaced = await reviewEarlierPods(client, namespace, rules, caches.nodes.list());

  const evicts = annotations?.[peeringAnnotations.evictMisplaced] === "true";
  if (evicts) {
    const refusals = await Promise.all(misplaced.map((pod) => evict(client, pod)));
    misplaced = misplaced.filter((_, index) => refusals[index]);
  }
  if (misplaced.length === 0) return "done";
  const advice = evicts
    ? "a disruption budget holds up its eviction"
    : `annotate the NamespaceOffloading with ${peeringAnnotations.evictMisplaced}=true to have it evicted`;
  for (const pod of misplaced) {
    const fault = pod.spec.nodeName
      ? `The namespace's offloading does not allow this pod on ${pod.spec.nodeName}`
      : "This pod is older than the namespace's offloading rules, and will not be scheduled by them";
    recorder.record(pods, pod, warning("Misplaced", `${fault}; ${advice}`));
  }
  const listed = misplaced.slice(0, namedInEvent).map(({ metadata }) => metadata.name);
  if (misplaced.length > namedInEvent) listed.push(`and ${misplaced.length - namedInEvent} more`);
  const summary = `Pods that were there first do not follow it: ${listed.join(", ")}`;
  recorder.record(offloadings, offloading, warning("MisplacedPods", summary));
  return evicts ? "again" : "done";
}

/** Deletes the pods that were on virtual nodes when the offloading was deleted, and returns how many are left. */
export async function deleteOffloadedPods(
  { client, caches }: PeeringContext,
  { metadata }: NamespaceOffloading,
): Promise<number> {
  const wasThere = (pod: Pod): boolean => (pod.metadata.creationTimestamp ?? "") <= (metadata.deletionTimestamp ?? "");
  const all = await client.list(pods, { namespace: metadata.namespace });
  const away = offloadedPods(all.filter(wasThere), caches.nodes.list());
  for (const pod of away) if (!pod.metadata.deletionTimestamp) await client.delete(pods, pod);
  return away.length;
}
