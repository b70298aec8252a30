import { labels } from "../../../src/api/names.ts";
import { eventKind } from "../../../src/kinds/event.ts";
import { Cache, type CacheOptions, type Cluster } from "../../../src/kube/cache.ts";
import { selectorOf, type NamespacedRef, type Ref } from "../../../src/kube/objects.ts";
import { events } from "../../../src/kube/resources.ts";
import { sharingParts } from "../../../src/kube/sharing.ts";
import { sweeper } from "../../../src/kube/sweeper.ts";
import type { Event, KubeObject } from "../../../src/kube/types.ts";
import { isMadeFor } from "../../../src/mapping/ownership.ts";
import { startReflection } from "../../../src/reflect/engine.ts";
import { goalOf, nextStep } from "../../../src/reflect/plan.ts";
import { homeEventRef, shortened, writtenPart } from "../../../src/translate/event.ts";
import { onAbort } from "../../../src/util/signals.ts";
import { every } from "../../../src/util/time.ts";
import type { ProviderOptions } from "../options.ts";
import { cachedEventsLimit, EventLimits } from "./event-limits.ts";

/** The objects of one kind at home, and their twins. */
export interface Subjects {
  readonly source: Pick<Cache<KubeObject>, "get" | "onState">;
  readonly target: Pick<Cache<KubeObject>, "resource" | "get" | "onChange">;
  readonly sourceOf: (twin: KubeObject) => NamespacedRef | undefined;
  /** Adds the records that a cached twin lacks. */
  readonly view?: (twin: KubeObject) => KubeObject;
}

const batchMs = 1000;
const sweepMs = 30_000;
const anySubject = "*";

/** Adds the objects of a custom kind to those whose Events come home, until the signal aborts. */
export type FollowEvents = (added: Subjects, until: AbortSignal) => void;

/** Shows the provider's Events about twins on the twins' sources. */
export function bringEventsHome(options: ProviderOptions, builtIn: readonly Subjects[]): FollowEvents {
  // By the twins' kind, and for a custom kind by `apiVersion kind`.
  const subjects = new Map(builtIn.map((each) => [each.target.resource.kind, each]));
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
  // An Event keeps its place after its subject has gone, so that its copy can be dropped from memory with it.
  const places = new WeakMap<Event, NamespacedRef>();
  const place = (ref: Ref): NamespacedRef | undefined => {
    const event = source.get(ref);
    const subject = event && !places.has(event) && subjectOf(event, subjects);
    if (subject) places.set(event, homeEventRef(event, subject, translation.value));
    return event && places.get(event);
  };
  const reflection = startReflection({
    kind: {
      place,
      ...eventKind(
        kinds.event.policy,
        (event) => subjectOf(event, subjects),
        // A copy that is up to date needs no write, so it does not count against the limits.
        (event, copy, current) =>
          nextStep(goalOf(event, copy, nodeName), current, false) === "keep" || limits.admit(event, copy),
      ),
    },
    source,
    target,
    ownerLabels,
    mapping: "inverted",
    context: translation,
    holder: nodeName,
    recorder,
    workers: kinds.event.workers,
    log: home.log,
  });

  // A server keeps Events for an hour, which under churn is far more of them than there are pods.
  const sweep = sweeper(source, (event) => !subjectOf(event, subjects));
  void every(sweepMs, source.signal, () => {
    for (const event of sweep()) {
      const copy = reflection.twinOf(event.metadata);
      if (copy) target.forget(copy);
      source.forget(event);
    }
  });

  // An Event can arrive before its subject does. So new subjects are collected, and their Events reconciled again.
  const newSubjects = new Map<string, Set<string | undefined>>();
  const enqueueSoon = (namespace: string, uid: string | undefined): void => {
    const due = newSubjects.get(namespace);
    if (due) return void due.add(uid);
    const uids = new Set([uid]);
    newSubjects.set(namespace, uids);
    setTimeout(() => {
      newSubjects.delete(namespace);
      for (const { metadata, involvedObject } of source.list(namespace)) {
        if (uids.has(anySubject) || uids.has(involvedObject.uid))
          reflection.enqueue({ namespace, name: metadata.name });
      }
    }, batchMs).unref();
  };
  const follow = (kind: Subjects): void => {
    kind.source.onState((namespace) =>
      enqueueSoon(translation.value.mapping.twinNamespace(namespace) ?? "", anySubject),
    );
    kind.target.onChange(({ object: { metadata }, previous }) => {
      if (previous?.metadata.uid === metadata.uid) return;
      source.wake(metadata.namespace ?? "");
      enqueueSoon(metadata.namespace ?? "", metadata.uid);
    });
  };
  subjects.forEach(follow);
  return (added, until) => {
    const { apiVersion, kind } = added.target.resource;
    subjects.set(`${apiVersion} ${kind}`, added);
    onAbort(until, () => subjects.delete(`${apiVersion} ${kind}`));
    follow(added);
  };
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
