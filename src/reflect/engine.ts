import { records } from "../api/names.ts";
import { Untranslatable, type ReflectedKind } from "../kinds/kind.ts";
import type { Cache } from "../kube/cache.ts";
import { hasCode, isRefusal } from "../kube/errors.ts";
import { isLater, keyOf, refOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import { warning, type EventNote, type Recorder } from "../kube/recorder.ts";
import { isRewind } from "../kube/store.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import { differsBeyondMapping, remapped } from "../mapping/changes.ts";
import { holdersOf } from "../mapping/holders.ts";
import type { TranslationContext } from "../translate/context.ts";
import type { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";
import { Copies, NameTaken } from "./copies.ts";
import { afterRepair, goalOf, nextStep, noRepairs, type Goal, type Repairs, type Step } from "./plan.ts";

export interface ReflectionOptions<S extends KubeObject, T extends KubeObject, C> {
  readonly kind: ReflectedKind<S, T, C>;
  readonly source: Cache<S>;
  /** Holds only objects with the owner labels. */
  readonly target: Cache<T>;
  readonly ownerLabels: StringMap;
  /** Both caches have been started on a scope of their own. */
  readonly started?: boolean;
  /** Source namespace to target namespace. For a cluster-scoped kind, both are empty. */
  readonly namespaces: (context: C) => ReadonlyMap<string, string>;
  readonly context: Live<C>;
  /** Who needs the twins. Several holders can share one twin. */
  readonly holder: string;
  /** Without this, twins stay when their namespace is given to another source namespace. */
  readonly handover?: Handover | undefined;
  readonly recorder: Recorder;
  readonly workers: number;
  readonly log: Log;
}

/** When the twins from a former source namespace may go. A mapping that is mistyped for one start must cost none. */
export interface Handover {
  readonly patienceMs: number;
  readonly isInUse: (from: string, to: string) => boolean;
}

/** "withheld" is an object that exists but should have no twin. An Error is why there can be none. */
export type Outcome = "reflected" | "withheld" | "absent" | "later" | Error;

/** How the last pass left a source and its twin. Losing it costs a comparison, never safety. */
interface Settled {
  readonly sourceVersion: string | undefined;
  readonly twinVersion: string | undefined;
  readonly hash: string;
  readonly repairs: Repairs;
  readonly notices: string;
}

const translateAgainMs = 300_000;
const handoverLookMs = 2000;

/** Keeps one twin for each wanted object of one kind, in either direction. */
export class Reflection<S extends KubeObject, T extends KubeObject = S, C = TranslationContext> {
  readonly #options: ReflectionOptions<S, T, C>;
  readonly #copies: Copies<T>;
  readonly #queue: WorkQueue<Outcome>;
  readonly #settled = new Map<string, Settled>();
  /** Sources whose twin's name was another's at the last look. */
  readonly #clashes = new Set<string>();
  #forward: ReadonlyMap<string, string> = new Map();
  #backward: ReadonlyMap<string, string> = new Map();
  readonly #mappedAt = new Map<string, number>();
  #followed: C | undefined;
  /** Counts changes to what twins are made from, so that a pass which began before one settles nothing. */
  #reconsidered = 0;

  constructor(options: ReflectionOptions<S, T, C>) {
    const { kind, source, target, ownerLabels, workers, log } = options;
    this.#options = options;
    this.#copies = new Copies(kind, target, ownerLabels);
    this.#queue = new WorkQueue({
      name: source.resource.plural,
      workers,
      log,
      signal: source.signal,
      reconcile: (key) => this.#pass(refOf(key)),
    });
  }

  start(): this {
    const { kind, source, target, context } = this.#options;
    // A restored cluster gives its versions out again, so equal versions no longer mean equal objects.
    source.onChange((change) => {
      if (isRewind(change)) this.#unsettle(change.object.metadata);
      this.#queue.add(keyOf(change.object.metadata));
    });
    source.onState((namespace) => this.enqueueAll(namespace));
    target.onState((namespace) => this.enqueueAll(namespace && this.#backward.get(namespace)));
    target.onChange((change) => {
      const ref = kind.disposable ? undefined : this.sourceOf(change.object);
      if (ref && isRewind(change)) this.#unsettle(ref);
      if (ref) this.enqueue(ref);
    });
    context.follow((value) => this.#follow(value), source.signal);
    return this;
  }

  /** To be called when the answer of the kind's `wanted` may have changed. */
  enqueue(ref: NamespacedRef): void {
    this.#queue.add(keyOf(ref));
  }

  enqueueAll(namespace?: string): void {
    const { kind, source, target } = this.#options;
    for (const from of namespace === undefined ? this.#forward.keys() : [namespace]) {
      for (const object of source.list(from)) this.#queue.add(keyOf(object.metadata));
      if (!kind.disposable) for (const twin of target.list(this.#forward.get(from) ?? "")) this.#enqueueSourceOf(twin);
    }
  }

  /** To be called when something else that the kind's `twin` reads has changed. */
  reconsider(namespace?: string): void {
    for (const { metadata } of this.#options.source.list(namespace)) this.#unsettle(metadata);
    this.#reconsidered++;
    this.enqueueAll(namespace);
  }

  /** Our twin of this source, as last seen. */
  twinOf(ref: Ref): T | undefined {
    const namespace = this.#forward.get(ref.namespace ?? "");
    const twin =
      namespace === undefined ? undefined : this.#copies.cached({ namespace, name: this.#twinName(ref.name) });
    return twin && this.#copies.isTwinOf(twin, ref) ? twin : undefined;
  }

  /** Resolves once the object's twin is up to date, even if the object is too new for the watch to have shown it. */
  async ensure(ref: NamespacedRef): Promise<Outcome> {
    const { source } = this.#options;
    if (source.state(ref.namespace) === "ready" && !source.get(ref)) {
      const fresh = await source.client.get(source.resource, ref);
      if (fresh) source.assume(fresh);
    }
    return this.#queue.flush(keyOf(ref)).catch((error: unknown) => {
      if (error instanceof NameTaken || isRefusal(error)) return error;
      throw error;
    });
  }

  /** The source that a twin stands for. A copy that someone has made of a twin stands for none. */
  sourceOf(twin: KubeObject): NamespacedRef | undefined {
    const { kind, context } = this.#options;
    const { name, annotations } = twin.metadata;
    const namespace = this.#backward.get(twin.metadata.namespace ?? "");
    const sourceName = annotations?.[records.sourceName] ?? kind.sourceName?.(name, context.value) ?? name;
    if (namespace === undefined || kind.keptElsewhere?.(twin) || this.#twinName(sourceName) !== name) return undefined;
    return { namespace, name: sourceName };
  }

  #follow(context: C): void {
    const { source, target, namespaces } = this.#options;
    const forward = namespaces(context);
    const moved = remapped(this.#forward, forward);
    const concernsAll = differsBeyondMapping(this.#followed, context);
    this.#followed = context;
    this.#forward = forward;
    this.#backward = new Map([...forward].map(([from, to]) => [to, from]));
    for (const namespace of moved) {
      if (forward.has(namespace)) this.#mappedAt.set(namespace, Date.now());
      else this.#mappedAt.delete(namespace);
    }
    if (!this.#options.started) {
      source.setNamespaces(forward.keys());
      target.setNamespaces(this.#backward.keys());
    }

    const changed = (namespace: string): boolean => concernsAll || moved.has(namespace);
    if (concernsAll) this.#reconsidered++;
    for (const key of [...this.#settled.keys(), ...this.#clashes]) if (changed(refOf(key).namespace)) this.#forget(key);
    for (const namespace of forward.keys()) if (changed(namespace)) this.enqueueAll(namespace);
  }

  #enqueueSourceOf(twin: T): void {
    const ref = this.sourceOf(twin);
    if (ref) this.enqueue(ref);
  }

  #twinName(name: string): string {
    const { kind, context } = this.#options;
    return kind.twinName?.(name, context.value) ?? name;
  }

  #unsettle(ref: Ref): void {
    const settled = this.#settled.get(keyOf(ref));
    if (settled) this.#settled.set(keyOf(ref), { ...settled, sourceVersion: undefined });
    this.#reconsidered++;
  }

  #forget(key: string): void {
    this.#settled.delete(key);
    this.#clashes.delete(key);
  }

  async #pass(ref: NamespacedRef): Promise<Outcome> {
    const { kind, source } = this.#options;
    const generation = source.get(ref)?.metadata.generation;
    const outcome = await this.#reconcile(ref);
    const listed = outcome === "reflected" || outcome === "withheld" ? source.get(ref) : undefined;
    // The twin is not yet that of a spec that came meanwhile, and that has queued another pass.
    if (listed?.metadata.generation !== generation) return outcome;
    const dueAt = listed && (await kind.backflow?.(listed, outcome === "reflected" ? this.twinOf(ref) : undefined));
    if (dueAt) this.#queue.addAfter(keyOf(ref), dueAt - Date.now());
    return outcome;
  }

  async #reconcile(ref: NamespacedRef): Promise<Outcome> {
    const { kind, source, target } = this.#options;
    const namespace = this.#forward.get(ref.namespace);
    if (namespace === undefined) return "absent";
    const [sourceState, targetState] = [source.state(ref.namespace), target.state(namespace)];
    // An empty cache looks like a deleted source.
    if (sourceState === "loading" || targetState === "loading") return "later";
    if (sourceState !== "ready") return sourceState;
    if (kind.isLoaded?.(ref.namespace) === false) return "later";

    const twinRef = { namespace, name: this.#twinName(ref.name) };
    const occupant = targetState === "ready" ? await this.#clearWay(ref, twinRef) : undefined;
    const listed = source.get(ref);
    if (!listed || !kind.wanted(listed)) {
      this.#forget(keyOf(ref));
      if (targetState === "ready") await this.#withdraw(ref, twinRef);
      // A pod that names it would otherwise be given the former namespace's.
      return occupant ?? (listed ? "withheld" : "absent");
    }
    if (targetState !== "ready") {
      target.wake(namespace);
      this.#report(listed, targetState);
      return targetState;
    }
    if (occupant) {
      this.#report(listed, occupant);
      return occupant;
    }
    if (this.#isSettled(listed, twinRef)) return "reflected";

    try {
      return await this.#reflect(listed, twinRef);
    } catch (error) {
      if (error instanceof Untranslatable) {
        this.#report(listed, error);
        this.#queue.addAfter(keyOf(ref), translateAgainMs);
        return error;
      }
      if (error instanceof NameTaken) this.#clashes.add(keyOf(ref));
      else if (!isRefusal(error)) throw error;
      if (kind.disposable) return "withheld";
      this.#report(listed, error);
      throw error;
    }
  }

  /** Lets go of a former source namespace's twin of this name, or says why it stays for now. */
  async #clearWay(ref: NamespacedRef, twinRef: NamespacedRef): Promise<NameTaken | undefined> {
    const { kind, handover, holder } = this.#options;
    if (!handover || kind.permanent) return undefined;
    const twin = this.#copies.cached(twinRef);
    const from = twin && this.#copies.formerNamespaceOf(twin, ref, holder);
    if (!twin || !from) return undefined;
    const waitMs = (this.#mappedAt.get(ref.namespace) ?? 0) + handover.patienceMs - Date.now();
    if (waitMs <= 0 && !handover.isInUse(from, twinRef.namespace)) {
      await this.#copies.release(twin, holder);
      return undefined;
    }
    this.#queue.addAfter(keyOf(ref), waitMs > 0 ? waitMs : handoverLookMs);
    return new NameTaken(
      `${keyOf(twinRef)} is still the copy from namespace ${from}, which was mapped there before; it goes after --twin-patience, once no twin of that namespace runs`,
    );
  }

  async #withdraw(ref: NamespacedRef, twinRef: NamespacedRef): Promise<void> {
    const { kind, holder } = this.#options;
    const twin = kind.disposable || kind.permanent ? undefined : this.#copies.cached(twinRef);
    if (twin && this.#copies.isTwinOf(twin, ref)) await this.#copies.release(twin, holder);
  }

  /** A twin that the target's admission has altered differs from its goal for good, and only this keeps it at rest. */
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
    const reconsidered = this.#reconsidered;
    const twin = kind.wanted(whole) ? await kind.twin(whole, context.value, this.twinOf(whole.metadata)) : undefined;
    if (!twin) return "withheld";
    // The mapping has changed during the read, and that has queued another pass.
    if ((twin.metadata.namespace ?? "") !== twinRef.namespace) return "later";
    const goal = goalOf(whole, twin, holder);

    // The cache holds only our own objects, so another's shows itself as a conflict. A known one is just read again.
    const clashed = this.#clashes.delete(keyOf(listed.metadata));
    const current = clashed ? await this.#copies.read(twinRef) : this.#copies.cached(twinRef);
    try {
      return await this.#converge(whole, goal, current, reconsidered);
    } catch (error) {
      const found = !current && hasCode(error, 409) && (await this.#copies.read(twinRef));
      if (!found) throw error;
      return this.#converge(whole, goal, found, reconsidered);
    }
  }

  async #converge(source: S, goal: Goal<T>, current: T | undefined, reconsidered: number): Promise<Outcome> {
    const { kind, context } = this.#options;
    if (current) this.#copies.claim(current, source);
    const key = keyOf(source.metadata);
    const before = this.#settled.get(key);
    let step = nextStep(goal, current, !kind.disposable, !!kind.exact);
    if (step !== "write" && current && (await this.#isFromLostVersion(source, goal, current))) step = "write";

    if (step === "write" && current && (await this.#isOutdated(source, current))) return "later";

    const sameGoal = before?.hash === goal.hash;
    let repairs = sameGoal ? before.repairs : noRepairs;
    if (step === "write" && sameGoal) {
      const now = Date.now();
      if (now < repairs.nextAt) {
        this.#queue.addAfter(key, repairs.nextAt - now);
        return current ? "reflected" : "later";
      }
      repairs = afterRepair(repairs, now);
    }

    const twin = await this.#take(step, goal, current);
    const notices = kind.notices?.(source, context.value) ?? [];
    const said = notices.map(({ message }) => message).join();
    // After a restart, what an untouched twin lacks has been said already.
    if (before ? before.notices !== said : step === "write") {
      for (const notice of notices) this.#tell(source, notice);
    }
    const { hash } = goal;
    const sourceVersion = reconsidered === this.#reconsidered ? goal.sourceVersion : undefined;
    this.#settled.set(key, { sourceVersion, twinVersion: twin.metadata.resourceVersion, hash, repairs, notices: said });
    return "reflected";
  }

  /** Whether a sibling has made the twin for a successor of this source, which our watch has yet to show. */
  async #isOutdated({ metadata }: S, twin: T): Promise<boolean> {
    const { source, holder } = this.#options;
    const madeFor = twin.metadata.annotations?.[records.sourceUid];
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

  async #take(step: Step, goal: Goal<T>, current: T | undefined): Promise<T> {
    if (!current || step === "write") return this.#copies.write(goal, current);
    return step === "hold" ? this.#copies.hold(current, goal.node) : this.#copies.note(current);
  }

  #report(object: S, { message }: Error): void {
    const { kind, source, holder } = this.#options;
    if (kind.disposable) return;
    const what = `${source.resource.kind} ${object.metadata.name}`;
    this.#tell(object, warning("FailedReflection", `${what} is not copied for ${holder}: ${message}`));
  }

  #tell(object: S, notice: EventNote): void {
    const { kind, source, recorder } = this.#options;
    for (const subject of kind.subjects?.(object) ?? [[source.resource, object] as const])
      recorder.record(...subject, notice);
  }
}
