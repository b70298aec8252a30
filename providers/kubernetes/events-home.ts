import { labels } from "../../src/api/names.ts";
import { Cache, type CacheOptions } from "../../src/kube/cache.ts";
import { selectorOf, type NamespacedRef } from "../../src/kube/objects.ts";
import { events } from "../../src/kube/resources.ts";
import type { Event, KubeObject } from "../../src/kube/types.ts";
import { Reflection } from "../../src/reflect/engine.ts";
import { eventKind } from "../../src/reflect/kinds.ts";
import type { ProviderOptions } from "./options.ts";
import { isTwinOf } from "./twin-pods.ts";

/** The objects of one kind at home, and their twins. */
export interface Subjects {
  readonly source: Pick<Cache<KubeObject>, "get" | "onState">;
  readonly target: Pick<Cache<KubeObject>, "get" | "onChange">;
  readonly sourceOf: (twin: KubeObject) => NamespacedRef | undefined;
  /** Adds the records that a cached twin lacks. */
  readonly view?: (twin: KubeObject) => KubeObject;
}

const secondLookMs = 1000;

/**
 * Shows the provider's Events about twins on the twins' sources. `subjects` is by kind, and for a custom
 * kind by `apiVersion kind`. Returns a function to be told of those that are added later.
 */
export function bringEventsHome(
  options: ProviderOptions,
  subjects: ReadonlyMap<string, Subjects>,
): (added: Subjects) => void {
  const { home, provider, peering, recorder, kinds } = options;
  const ownerLabels = { [labels.origin]: peering.value.providerId };
  const shared: CacheOptions<Event> = { lazy: true, without: "the provider's events do not come home" };
  // The scheduler at home has said as much already.
  const source = new Cache(provider, events, { ...shared, fieldSelector: "reason!=Scheduled" });
  const reflection = new Reflection({
    kind: eventKind(kinds.event.policy, (event) => subjectOf(event, subjects)),
    source,
    target: new Cache(home, events, { ...shared, labelSelector: selectorOf(ownerLabels), metadataOnly: true }),
    ownerLabels,
    namespaces: ({ namespaces }) => new Map([...namespaces].map(([from, to]) => [to, from])),
    context: peering,
    holder: peering.value.nodeName,
    recorder,
    workers: kinds.event.workers,
    log: home.log,
  }).start();

  // An Event can arrive before its subject does. Subjects that arrive together bring one more look at their namespace.
  const due = new Set<string>();
  const lookAgain = (namespace: string): void => {
    if (due.has(namespace)) return;
    due.add(namespace);
    setTimeout(() => {
      due.delete(namespace);
      reflection.recheckAll(namespace);
    }, secondLookMs).unref();
  };
  const follow = (kind: Subjects): void => {
    kind.source.onState((namespace) => lookAgain(peering.value.namespaces.get(namespace ?? "") ?? ""));
    kind.target.onChange(({ object: { metadata }, previous }) => {
      if (previous?.metadata.uid === metadata.uid) return;
      source.wake(metadata.namespace ?? "");
      lookAgain(metadata.namespace ?? "");
    });
  };
  subjects.forEach(follow);
  return follow;
}

function subjectOf({ involvedObject }: Event, subjects: ReadonlyMap<string, Subjects>): KubeObject | undefined {
  const { apiVersion, kind = "", namespace, name = "", uid } = involvedObject;
  const ofKind = subjects.get(`${apiVersion} ${kind}`) ?? subjects.get(kind);
  const cached = ofKind?.target.get({ namespace, name });
  const twin = cached && (ofKind?.view?.(cached) ?? cached);
  if (!ofKind || !twin || twin.metadata.uid !== uid) return undefined;
  const ref = ofKind.sourceOf(twin);
  const subject = ref && ofKind.source.get(ref);
  return subject && isTwinOf(twin, subject) ? subject : undefined;
}
