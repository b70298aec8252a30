import { records } from "../api/names.ts";
import { DependencyController, type Waiter } from "../backend/dependency.ts";
import { notListed, type Listing } from "../backend/waiting.ts";
import { Untranslatable, type ReflectedKind } from "../kinds/kind.ts";
import type { Cache } from "../kube/cache.ts";
import { watch, type Keys, type Watch } from "../kube/controller.ts";
import { hasCode, isRefusal } from "../kube/errors.ts";
import { isLater, keyOf, refOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import { warning, type EventNote, type Recorder } from "../kube/recorder.ts";
import { afterNoWrite, afterWrite, repairDelayedUntil, type LastWrite } from "../kube/repairs.ts";
import { isRewind, type Change } from "../kube/store.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import { differsBeyondNamespaces, watchSourceState, watchTargetState, type Mapped } from "../mapping/changes.ts";
import type { Handover } from "../mapping/handover.ts";
import { holdersOf } from "../mapping/holders.ts";
import { Mapping } from "../mapping/mapping.ts";
import { mayConcern, recordedSource, sourceOf } from "../mapping/ownership.ts";
import type { TranslationContext } from "../translate/context.ts";
import type { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";
import { Copies, NameTaken } from "./copies.ts";
import { goalOf, nextStep, type Goal, type Step } from "./plan.ts";

export interface ReflectionOptions<S extends KubeObject, T extends KubeObject, C extends Mapped> {
  readonly kind: ReflectedKind<S, T, C>;
  readonly source: Cache<S>;
  /** Holds only objects with the owner labels. */
  readonly target: Cache<T>;
  readonly ownerLabels: StringMap;
  /** Both caches have been started on a scope of their own. */
  readonly started?: boolean;
  /** By default the context's mapping is followed. "inverted" follows it from the provider to the consumer. */
  readonly mapping?: Mapping | "inverted" | undefined;
  readonly context: Live<C>;
  /** Who needs the twins. Several holders can share one twin. */
  readonly holder: string;
  /** Without this, twins stay when their namespace is given to another source namespace. */
  readonly handover?: Handover | undefined;
  /** Whether pods from a former source namespace may still use its twins in this target namespace. */
  readonly isInUse?: (from: string, to: string) => boolean;
  /** What else the kind reads. `stale` gives the keys of a namespace or of some sources, and has their twins translated again. */
  readonly watches?: ((stale: (which?: string | readonly S[]) => Keys) => (Watch | undefined)[]) | undefined;
  /** The cache that the kind's `isLoaded` waits for, to name it in a waiting pod's status. */
  readonly related?: Listing | undefined;
  readonly recorder: Recorder;
  readonly workers: number;
  readonly log: Log;
}

/** "withheld" is an object that exists but should have no twin. An Error is why there can be none. */
export type Outcome = "reflected" | "withheld" | "absent" | "later" | Error;

/** How the last reconcile left a source and its twin. Losing it costs a comparison, never safety. */
interface Settled {
  readonly sourceVersion: string | undefined;
  readonly twinVersion: string | undefined;
  readonly written: LastWrite;
  readonly notices: string;
}

const translateAgainMs = 300_000;
const handoverRecheckMs = 2000;

/** Keeps one twin for each wanted object of one kind, in either direction. */
export class Reflection<S extends KubeObject, T extends KubeObject = S, C extends Mapped = TranslationContext> {
  readonly #options: ReflectionOptions<S, T, C>;
  readonly #copies: Copies<T>;
  readonly #loop: DependencyController<Outcome>;
  readonly #settled = new Map<string, Settled>();
  /** Sources whose twin's name was another's at the last reconcile. */
  readonly #clashes = new Set<string>();
  #mapping = new Mapping();
  #followed: C | undefined;
  /** Counts changes to what twins are made from, so that a reconcile which began before one settles nothing. */
  #invalidations = 0;

  constructor(options: ReflectionOptions<S, T, C>) {
    const { kind, source, target, context, ownerLabels, workers, log } = options;
    this.#options = options;
    this.#copies = new Copies(kind, target, ownerLabels);
    // A restored cluster gives its versions out again, so equal versions no longer mean equal objects.
    const changed = (ref: Ref | undefined, change: Change<KubeObject>): Keys => {
      if (ref && isRewind(change)) this.#unsettle(ref);
      return ref;
    };
    this.#loop = new DependencyController(
      { client: source.client, log, signal: source.signal },
      {
        name: source.resource.plural,
        workers,
        keys: (namespace) => this.#keysIn(namespace),
        watches: [
          watch(source, ({ metadata }, change) => changed(metadata, change)),
          kind.disposable ? undefined : watch(target, (twin, change) => changed(this.sourceOf(twin), change)),
          watchSourceState(source),
          watchTargetState(target, () => this.#mapping),
          (controller, signal) =>
            context.follow((value) => this.#follow(value).forEach((each) => controller.enqueueAll(each)), signal),
          ...(options.watches?.((which) => this.#markStale(which)) ?? []),
        ],
        reconcile: (ref) => this.#reconcileBothWays(ref),
        whyWaiting: (outcome, ref) => (outcome === "later" ? this.#whyLater(ref) : undefined),
      },
    );
  }

  /** To be called when the answer of the kind's `wanted` may have changed. */
  enqueue(ref: NamespacedRef): void {
    this.#loop.controller.enqueue(ref);
  }

  enqueueAll(namespace?: string): void {
    this.#loop.controller.enqueueAll(namespace);
  }

  /** To be called when something else that the kind's `twin` reads has changed. */
  invalidate(namespace?: string): void {
    this.#loop.controller.enqueue(this.#markStale(namespace));
  }

  /** Our twin of this source, as last seen. */
  twinOf(ref: Ref): T | undefined {
    const twinRef = this.#twinRef(ref);
    const twin = twinRef && this.#copies.cached(twinRef);
    return twin && this.#copies.isTwinOf(twin, ref) ? twin : undefined;
  }

  /** Resolves once the object's twin is up to date, even if the object is too new for the watch to have shown it. */
  async ensure(ref: NamespacedRef): Promise<Outcome> {
    const { source } = this.#options;
    if (source.state(ref.namespace) === "ready" && !source.get(ref)) {
      const fresh = await source.client.get(source.resource, ref);
      if (fresh) source.assume(fresh);
    }
    return this.#loop.flush(ref).catch((error: unknown) => {
      if (error instanceof NameTaken || isRefusal(error)) return error;
      throw error;
    });
  }

  /** Like `ensure`, for an object that a pod needs. In place of "later" it throws `Waiting`, and will wake the pod. */
  async ensureFor(waiter: Waiter, ref: NamespacedRef): Promise<Exclude<Outcome, "later">> {
    const outcome = await this.ensure(ref);
    if (outcome !== "later") return outcome;
    throw this.#loop.waiters.add(
      ref,
      waiter,
      `${this.#options.source.resource.kind} ${ref.name} has not been copied, because `,
    );
  }

  /** The source of a twin. A copy that someone has made of a twin has none. */
  sourceOf(twin: KubeObject): NamespacedRef | undefined {
    const { kind, context } = this.#options;
    const byName = (): NamespacedRef | undefined => {
      const named = this.#mapping.sourceOf(twin.metadata);
      return named && { ...named, name: kind.sourceName?.(named.name, context.value) ?? named.name };
    };
    const ref = sourceOf(twin, this.#mapping) ?? byName();
    const twinRef = ref && !kind.keptElsewhere?.(twin) && this.#twinRef(ref);
    return twinRef && keyOf(twinRef) === keyOf(twin.metadata) ? ref : undefined;
  }

  #keysIn(namespace: string | undefined): (S | NamespacedRef)[] {
    const { kind, source, target } = this.#options;
    const mapping = this.#mapping;
    const sources = (namespace === undefined ? mapping.sourceNamespaces : [namespace]).flatMap((from) =>
      source.list(from),
    );
    if (kind.disposable) return sources;
    const targets = namespace === undefined ? mapping.targetNamespaces : mapping.targetNamespacesOf(namespace);
    const twins = targets
      .flatMap((to) => target.list(to))
      .filter((twin) => namespace === undefined || mayConcern(twin, namespace, mapping));
    return [...sources, ...twins.flatMap((twin) => this.sourceOf(twin) ?? [])];
  }

  #markStale(which: string | readonly S[] | undefined): Keys {
    const sources = typeof which === "object" ? which : this.#options.source.list(which);
    for (const { metadata } of sources) this.#unsettle(metadata);
    if (typeof which === "object") return which;
    this.#invalidations++;
    return { allIn: which };
  }

  #whyLater({ namespace }: NamespacedRef): string {
    const { kind, source, target, related } = this.#options;
    return (
      notListed(source, namespace) ??
      notListed(target, this.#mapping.twinNamespace(namespace)) ??
      (related && kind.isLoaded?.(namespace) === false ? notListed(related, namespace) : undefined) ??
      "it or its copy keeps changing"
    );
  }

  /** Takes on a new context. Returns the source namespaces to reconcile, where `undefined` means all. */
  #follow(context: C): (string | undefined)[] {
    const { source, target, started, mapping: chosen } = this.#options;
    const mapping = chosen === "inverted" ? context.mapping.inverted() : (chosen ?? context.mapping);
    const moved = mapping.changedSince(this.#mapping);
    const concernsAll = !this.#followed || differsBeyondNamespaces(this.#followed, context);
    this.#followed = context;
    this.#mapping = mapping;
    if (!started) {
      source.setNamespaces(mapping.sourceNamespaces);
      target.setNamespaces(mapping.targetNamespaces);
    }
    const changed = (namespace: string): boolean => concernsAll || moved.has(namespace);
    if (concernsAll) this.#invalidations++;
    for (const key of [...this.#settled.keys(), ...this.#clashes]) if (changed(refOf(key).namespace)) this.#forget(key);
    return concernsAll ? [undefined] : [...moved];
  }

  #twinRef({ namespace, name }: Ref): NamespacedRef | undefined {
    const { kind, context } = this.#options;
    if (kind.place) return kind.place({ namespace, name }, context.value);
    return this.#mapping.copyOf({ namespace, name: kind.twinName?.(name, context.value) ?? name });
  }

  #unsettle(ref: Ref): void {
    const settled = this.#settled.get(keyOf(ref));
    if (settled) this.#settled.set(keyOf(ref), { ...settled, sourceVersion: undefined });
    this.#invalidations++;
  }

  #forget(key: string): void {
    this.#settled.delete(key);
    this.#clashes.delete(key);
  }

  /** Updates the twin, and then brings its state back to the source. */
  async #reconcileBothWays(ref: NamespacedRef): Promise<Outcome> {
    const { kind, source } = this.#options;
    const generation = source.get(ref)?.metadata.generation;
    const outcome = await this.#reconcile(ref);
    const listed = outcome === "reflected" || outcome === "withheld" ? source.get(ref) : undefined;
    // Skip the backflow if the spec changed meanwhile: the twin is behind, and another reconcile is queued.
    if (listed?.metadata.generation !== generation) return outcome;
    const dueAt = listed && (await kind.backflow?.(listed, outcome === "reflected" ? this.twinOf(ref) : undefined));
    this.#loop.controller.enqueueAt(ref, dueAt);
    return outcome;
  }

  async #reconcile(ref: NamespacedRef): Promise<Outcome> {
    const { kind, source, target } = this.#options;
    const twinRef = this.#twinRef(ref);
    if (!twinRef) {
      this.#forget(keyOf(ref));
      return "absent";
    }
    const { namespace } = twinRef;
    const [sourceState, targetState] = [source.state(ref.namespace), target.state(namespace)];
    // An empty cache looks like a deleted source.
    if (sourceState === "loading" || targetState === "loading") return "later";
    if (sourceState !== "ready") return sourceState;
    if (kind.isLoaded?.(ref.namespace) === false) return "later";

    const occupant = targetState === "ready" ? await this.#releaseFormerTwin(ref, twinRef) : undefined;
    const listed = source.get(ref);
    if (!listed || !kind.wanted(listed)) {
      this.#forget(keyOf(ref));
      if (targetState === "ready") await this.#withdraw(ref, twinRef);
      // A pod that names it would otherwise be given the former namespace's.
      return occupant ?? (listed ? "withheld" : "absent");
    }
    if (targetState !== "ready") {
      target.wake(namespace);
      this.#recordFailure(listed, targetState);
      return targetState;
    }
    if (occupant) {
      this.#recordFailure(listed, occupant);
      return occupant;
    }
    if (this.#isSettled(listed, twinRef)) return "reflected";

    try {
      return await this.#reflect(listed, twinRef);
    } catch (error) {
      if (error instanceof Untranslatable) {
        this.#recordFailure(listed, error);
        this.#loop.controller.enqueueAt(ref, Date.now() + translateAgainMs);
        return error;
      }
      if (error instanceof NameTaken) this.#clashes.add(keyOf(ref));
      else if (!isRefusal(error)) throw error;
      if (kind.disposable) return "withheld";
      this.#recordFailure(listed, error);
      throw error;
    }
  }

  /** Releases the twin that a former source namespace has left under this name, or says why it stays for now. */
  async #releaseFormerTwin(ref: NamespacedRef, twinRef: NamespacedRef): Promise<NameTaken | undefined> {
    const { kind, mapping, handover, isInUse, holder } = this.#options;
    const twin = this.#copies.cached(twinRef);
    if (!handover || kind.permanent || !twin || this.#copies.classify(twin, ref) !== "former") return undefined;
    const from = recordedSource(twin).namespace;
    if (!from || !holdersOf(twin, holder).includes(holder)) return undefined;
    const dueAt = mapping === "inverted" ? handover.targetDueAt(ref.namespace) : handover.sourceDueAt(ref.namespace);
    const now = Date.now();
    if (dueAt <= now && !isInUse?.(from, twinRef.namespace)) {
      await this.#copies.release(twin, holder);
      return undefined;
    }
    this.#loop.controller.enqueueAt(ref, dueAt > now ? dueAt : now + handoverRecheckMs);
    return new NameTaken(
      `${keyOf(twinRef)} is still the copy from namespace ${from}, which was mapped there before; it goes after --twin-patience, once no twin of that namespace runs`,
    );
  }

  async #withdraw(ref: NamespacedRef, twinRef: NamespacedRef): Promise<void> {
    const { kind, holder } = this.#options;
    const twin = kind.disposable || kind.permanent ? undefined : this.#copies.cached(twinRef);
    if (twin && this.#copies.isTwinOf(twin, ref)) await this.#copies.release(twin, holder);
  }

  /** Whether neither object has changed since the last reconcile. A twin that admission alters would else be rewritten. */
  #isSettled({ metadata }: S, twinRef: NamespacedRef): boolean {
    const settled = this.#settled.get(keyOf(metadata));
    if (!settled || settled.sourceVersion !== metadata.resourceVersion) return false;
    const twinVersion = this.#copies.cached(twinRef)?.metadata.resourceVersion;
    return !!this.#options.kind.disposable || settled.twinVersion === twinVersion;
  }

  async #reflect(listed: S, twinRef: NamespacedRef): Promise<Outcome> {
    const { kind, source, context, holder } = this.#options;
    const whole = kind.readOnDemand ? await source.client.get(source.resource, listed.metadata) : listed;
    if (!whole) return "absent";
    const invalidations = this.#invalidations;
    const twin = kind.wanted(whole) ? await kind.twin(whole, context.value, this.twinOf(whole.metadata)) : undefined;
    if (!twin) return "withheld";
    // The mapping has changed during the read, and that has queued another reconcile.
    if (keyOf(twin.metadata) !== keyOf(twinRef)) return "later";
    const goal = goalOf(whole, twin, holder);

    // The cache holds only our own objects, so another's shows up as a 409. After one, read the server first.
    const clashed = this.#clashes.delete(keyOf(listed.metadata));
    const current = clashed ? await this.#copies.read(twinRef) : this.#copies.cached(twinRef);
    try {
      return await this.#converge(whole, goal, current, invalidations);
    } catch (error) {
      const found = !current && hasCode(error, 409) && (await this.#copies.read(twinRef));
      if (!found) throw error;
      return this.#converge(whole, goal, found, invalidations);
    }
  }

  async #converge(source: S, goal: Goal<T>, current: T | undefined, invalidations: number): Promise<Outcome> {
    const { kind, context } = this.#options;
    if (current) this.#copies.claim(current, source);
    const key = keyOf(source.metadata);
    const before = this.#settled.get(key);
    let step = nextStep(goal, current, !kind.disposable, !!kind.exact);
    if (step !== "write" && current && (await this.#isFromLostVersion(source, goal, current))) step = "write";

    if (step === "write" && current && (await this.#isOutdated(source, current))) return "later";

    const now = Date.now();
    const delayedUntil = step === "write" && repairDelayedUntil(before?.written, goal.hash, now);
    if (delayedUntil) {
      this.#loop.controller.enqueueAt(source.metadata, delayedUntil);
      return current ? "reflected" : "later";
    }
    const twin = await this.#perform(step, goal, current);
    const notices = kind.notices?.(source, context.value, goal.content) ?? [];
    const messages = notices.map(({ message }) => message).join();
    // After a restart, report notices only for a twin that is written. The others' were reported before.
    if (before ? before.notices !== messages : step === "write") {
      for (const notice of notices) this.#record(source, notice);
    }
    const written = (step === "write" ? afterWrite : afterNoWrite)(before?.written, goal.hash, now);
    const sourceVersion = invalidations === this.#invalidations ? goal.sourceVersion : undefined;
    this.#settled.set(key, { sourceVersion, twinVersion: twin.metadata.resourceVersion, written, notices: messages });
    return "reflected";
  }

  /** Whether a sibling has made the twin for a successor of this source, which our watch has yet to show. */
  async #isOutdated({ metadata }: S, twin: T): Promise<boolean> {
    const { source, holder } = this.#options;
    const madeFor = recordedSource(twin).uid;
    if (!madeFor || madeFor === metadata.uid || holdersOf(twin, holder)[0] === holder) return false;
    return (await source.client.get(source.resource, metadata))?.metadata.uid !== metadata.uid;
  }

  /** Whether a sibling has written the twin from a version of the source that a restore from a backup has undone. */
  async #isFromLostVersion({ metadata }: S, goal: Goal<T>, twin: T): Promise<boolean> {
    const { source } = this.#options;
    const { [records.hash]: hash, [records.sourceVersion]: version } = twin.metadata.annotations ?? {};
    if (hash === goal.hash || !isLater(version, goal.sourceVersion)) return false;
    // More often our own watch is a step behind the sibling's, and then the server has that version.
    const stored = await source.client.get(source.resource, metadata);
    return !!stored && stored.metadata.resourceVersion === goal.sourceVersion;
  }

  async #perform(step: Step, goal: Goal<T>, current: T | undefined): Promise<T> {
    if (!current || step === "write") return this.#copies.write(goal, current);
    return step === "hold" ? this.#copies.hold(current, goal.node) : this.#copies.note(current);
  }

  #recordFailure(object: S, { message }: Error): void {
    const { kind, source, holder } = this.#options;
    if (kind.disposable) return;
    const what = `${source.resource.kind} ${object.metadata.name}`;
    this.#record(object, warning("FailedReflection", `${what} is not copied for ${holder}: ${message}`));
  }

  #record(object: S, notice: EventNote): void {
    const { kind, source, recorder } = this.#options;
    for (const subject of kind.subjects?.(object) ?? [[source.resource, object] as const])
      recorder.record(...subject, notice);
  }
}

/** Starts a reflection, which runs for as long as its source cache does. */
export function startReflection<S extends KubeObject, T extends KubeObject, C extends Mapped>(
  options: ReflectionOptions<S, T, C>,
): Reflection<S, T, C> {
  return new Reflection(options);
}
