import { labels } from "../../../src/api/names.ts";
import { eventKind } from "../../../src/kinds/built-in.ts";
import { Cache, type CacheOptions, type Cluster } from "../../../src/kube/cache.ts";
import { selectorOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { events } from "../../../src/kube/resources.ts";
import { sharingParts } from "../../../src/kube/sharing.ts";
import { sweeper } from "../../../src/kube/sweeper.ts";
import type { Event, KubeObject } from "../../../src/kube/types.ts";
import { isMadeFor } from "../../../src/mapping/ownership.ts";
import { Reflection } from "../../../src/reflect/engine.ts";
import { goalOf, nextStep } from "../../../src/reflect/plan.ts";
import { shortened, writtenPart } from "../../../src/translate/event.ts";
import { every } from "../../../src/util/time.ts";
import type { ProviderOptions } from "../options.ts";
import { cachedEventsLimit, EventLimits } from "./event-limits.ts";

/** The objects of one kind at home, and their twins. */
export interface Subjects {
  readonly source: Pick<Cache<KubeObject>, "get" | "onState">;
  readonly target: Pick<Cache<KubeObject>, "get" | "onChange">;
  readonly sourceOf: (twin: KubeObject) => NamespacedRef | undefined;
  /** Adds the records that a cached twin lacks. */
  readonly view?: (twin: KubeObject) => KubeObject;
}

const secondLookMs = 1000;
const sweepMs = 30_000;
const anySubject = "*";

/**
 * Shows the provider's Events about twins on the twins' sources. `subjects` is by kind, and for a custom
 * kind by `apiVersion kind`. Returns a function to be told of those that are added later.
 */
export function bringEventsHome(
  options: ProviderOptions,
  subjects: ReadonlyMap<string, Subjects>,
): (added: Subjects) => void {
  const { home, provider, translation, recorder, kinds } = options;
  const { nodeName, providerId } = translation.value;
  const ownerLabels = { [labels.origin]: providerId };
  const eventsOf = (cluster: Cluster, transform: (event: Event) => Event, scope: CacheOptions<Event>): Cache<Event> => {
    const share = sharingParts<Event>();
    const without = "the provider's events do not come home";
    return new Cache(cluster, events, { ...scope, lazy: true, transform: (event) => share(transform(event)), without });
  };
  // The scheduler at home has said as much already.
  const source = eventsOf(provider, shortened, { fieldSelector: "reason!=Scheduled", listLimit: cachedEventsLimit });
  const target = eventsOf(home, writtenPart, { labelSelector: selectorOf(ownerLabels) });
  const limits = new EventLimits(source, target, recorder, nodeName);
  const reflection = new Reflection({
    kind: eventKind(
      kinds.event.policy,
      (event) => subjectOf(event, subjects),
      // A copy that is up to date needs no write, so it does not count against the limits.
      (event, copy, current) =>
        nextStep(goalOf(event, copy, nodeName), current, false) === "keep" || limits.admit(event, copy),
    ),
    source,
    target,
    ownerLabels,
    mapping: "inverted",
    context: translation,
    holder: nodeName,
    recorder,
    workers: kinds.event.workers,
    log: home.log,
  }).start();

  // A server keeps Events for an hour, which under churn is far more of them than there are pods.
  const sweep = sweeper(source, (event) => !subjectOf(event, subjects));
  void every(sweepMs, source.signal, () => {
    for (const event of sweep()) {
      const copy = reflection.twinOf(event.metadata);
      if (copy) target.forget(copy);
      source.forget(event);
    }
  });

  // An Event can arrive before its subject does. Subjects that arrive together bring one more look at their Events.
  const arrivals = new Map<string, Set<string | undefined>>();
  const lookAgain = (namespace: string, uid: string | undefined): void => {
    const due = arrivals.get(namespace);
    if (due) return void due.add(uid);
    const uids = new Set([uid]);
    arrivals.set(namespace, uids);
    setTimeout(() => {
      arrivals.delete(namespace);
      for (const { metadata, involvedObject } of source.list(namespace)) {
        if (uids.has(anySubject) || uids.has(involvedObject.uid))
          reflection.enqueue({ namespace, name: metadata.name });
      }
    }, secondLookMs).unref();
  };
  const follow = (kind: Subjects): void => {
    kind.source.onState((namespace) => lookAgain(translation.value.mapping.twinNamespace(namespace) ?? "", anySubject));
    kind.target.onChange(({ object: { metadata }, previous }) => {
      if (previous?.metadata.uid === metadata.uid) return;
      source.wake(metadata.namespace ?? "");
      lookAgain(metadata.namespace ?? "", metadata.uid);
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
  return subject && isMadeFor(twin, subject) ? subject : undefined;
}
