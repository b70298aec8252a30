import { records } from "../api/names.ts";
import type { Cache } from "../kube/cache.ts";
import { hasCode, isRefusal, type ApiError } from "../kube/errors.ts";
import type { Live } from "../kube/live.ts";
import type { Log } from "../kube/log.ts";
import { digest, keyOf, refOf, type NamespacedRef } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import type { Peering } from "../translate/peering.ts";
import { Copies, NameTaken } from "./copies.ts";
import type { ReflectedKind } from "./kind.ts";
import { afterRepair, goalOf, nextStep, noRepairs, type Goal, type Repairs, type Step } from "./plan.ts";

export interface ReflectionOptions<T extends KubeObject> {
  readonly kind: ReflectedKind<T>;
  readonly source: Cache<T>;
  /** Holds only objects with the owner labels. */
  readonly target: Cache<T>;
  readonly ownerLabels: StringMap;
  /** Source namespace to target namespace. */
  readonly namespaces: (peering: Peering) => ReadonlyMap<string, string>;
  readonly peering: Live<Peering>;
  readonly recorder: Recorder;
  readonly workers: number;
  readonly log: Log;
}

/** "withheld" is an object that exists but should have no twin. An ApiError is a missing right or kind. */
export type Outcome = "reflected" | "withheld" | "absent" | "later" | ApiError;

/** How the last pass left a source and its twin. Losing it costs a comparison, never safety. */
interface Settled {
  readonly sourceVersion: string | undefined;
  readonly twinVersion: string | undefined;
  readonly hash: string;
  readonly repairs: Repairs;
  readonly notices: string;
}

/** Keeps one twin for each wanted object of one kind, in either direction. */
export class Reflection<T extends KubeObject> {
  readonly #options: ReflectionOptions<T>;
  readonly #copies: Copies<T>;
  readonly #queue: WorkQueue<Outcome>;
  readonly #settled = new Map<string, Settled>();
  /** Sources whose twin's name was another's at the last look. */
  readonly #clashes = new Set<string>();
  #forward: ReadonlyMap<string, string> = new Map();
  #backward: ReadonlyMap<string, string> = new Map();
  #settings: string | undefined;

  constructor(options: ReflectionOptions<T>) {
    const { kind, source, target, ownerLabels, workers, log } = options;
    this.#options = options;
    this.#copies = new Copies(kind, target, ownerLabels);
    this.#queue = new WorkQueue({
      name: source.resource.plural,
      workers,
      log,
      signal: source.client.transport.signal,
      reconcile: (key) => this.#reconcile(refOf(key)),
    });
  }

  start(): this {
    const { kind, source, target, peering } = this.#options;
    source.onChange(({ object }) => this.#queue.add(keyOf(object.metadata)));
    source.onState((namespace) => this.recheckAll(namespace));
    target.onState((namespace) => this.recheckAll(namespace && this.#backward.get(namespace)));
    if (!kind.disposable) target.onChange(({ object }) => this.#recheckSourceOf(object));
    peering.follow((value) => this.#follow(value));
    return this;
  }

  /** To be called when the answer of the kind's `wanted` may have changed. */
  recheck(ref: NamespacedRef): void {
    this.#queue.add(keyOf(ref));
  }

  recheckAll(namespace?: string): void {
    const { kind, source, target } = this.#options;
    for (const from of namespace === undefined ? this.#forward.keys() : [namespace]) {
      for (const object of source.list(from)) this.#queue.add(keyOf(object.metadata));
      if (!kind.disposable) for (const twin of target.list(this.#forward.get(from) ?? "")) this.#recheckSourceOf(twin);
    }
  }

  /** Resolves once the object's twin is up to date, even if the object is too new for the watch to have shown it. */
  async ensure(ref: NamespacedRef): Promise<Outcome> {
    const { source } = this.#options;
    if (source.state(ref.namespace) === "ready" && !source.get(ref)) {
      const fresh = await source.client.get(source.resource, ref);
      if (fresh) source.offer(fresh);
    }
    return this.#queue.flush(keyOf(ref));
  }

  /** The source that a twin stands for. A copy that someone has made of a twin stands for none. */
  sourceOf(twin: KubeObject): NamespacedRef | undefined {
    const { kind, peering } = this.#options;
    const { name, annotations } = twin.metadata;
    const namespace = this.#backward.get(twin.metadata.namespace ?? "");
    const sourceName = annotations?.[records.sourceName] ?? kind.sourceName?.(name, peering.value) ?? name;
    if (namespace === undefined || kind.keptElsewhere?.(twin) || this.#twinName(sourceName) !== name) return undefined;
    return { namespace, name: sourceName };
  }

  #follow(peering: Peering): void {
    const { source, target, namespaces } = this.#options;
    const before = { namespaces: this.#forward, settings: this.#settings };
    this.#forward = namespaces(peering);
    this.#backward = new Map([...this.#forward].map(([from, to]) => [to, from]));
    this.#settings = digest({ ...peering, namespaces: undefined, remaps: undefined });
    source.cover(this.#forward.keys());
    target.cover(this.#backward.keys());

    // One more namespace must not cost a pass over all the others.
    const changed = (namespace: string): boolean =>
      before.settings !== this.#settings || before.namespaces.get(namespace) !== this.#forward.get(namespace);
    for (const key of [...this.#settled.keys(), ...this.#clashes]) if (changed(refOf(key).namespace)) this.#forget(key);
    for (const namespace of this.#forward.keys()) if (changed(namespace)) this.recheckAll(namespace);
  }

  #recheckSourceOf(twin: T): void {
    const ref = this.sourceOf(twin);
    if (ref) this.recheck(ref);
  }

  #twinName(name: string): string {
    const { kind, peering } = this.#options;
    return kind.twinName?.(name, peering.value) ?? name;
  }

  #forget(key: string): void {
    this.#settled.delete(key);
    this.#clashes.delete(key);
  }

  async #reconcile(ref: NamespacedRef): Promise<Outcome> {
    const { kind, source, target } = this.#options;
    const namespace = this.#forward.get(ref.namespace);
    if (namespace === undefined) return "absent";
    const [sourceState, targetState] = [source.state(ref.namespace), target.state(namespace)];
    // An empty cache looks like a deleted source.
    if (sourceState === "loading" || targetState === "loading") return "later";
    if (sourceState !== "ready") return sourceState;

    const listed = source.get(ref);
    const twinRef = { namespace, name: this.#twinName(ref.name) };
    if (!listed || !kind.wanted(listed)) {
      this.#forget(keyOf(ref));
      if (targetState === "ready") await this.#withdraw(ref, twinRef);
      return listed ? "withheld" : "absent";
    }
    if (targetState !== "ready") {
      this.#report(listed, targetState);
      return targetState;
    }
    if (this.#isSettled(listed, twinRef)) return "reflected";

    try {
      return await this.#reflect(listed, twinRef);
    } catch (error) {
      if (error instanceof NameTaken) this.#clashes.add(keyOf(ref));
      else if (!isRefusal(error)) throw error;
      if (kind.disposable) return "withheld";
      this.#report(listed, error);
      throw error;
    }
  }

  async #withdraw(ref: NamespacedRef, twinRef: NamespacedRef): Promise<void> {
    const { kind, peering } = this.#options;
    const twin = kind.disposable ? undefined : this.#copies.cached(twinRef);
    if (twin && this.#copies.isTwinOf(twin, ref)) await this.#copies.release(twin, peering.value.nodeName);
  }

  /** A twin that the target's admission has altered differs from its goal for good, and only this keeps it at rest. */
  #isSettled({ metadata }: T, twinRef: NamespacedRef): boolean {
    const settled = this.#settled.get(keyOf(metadata));
    if (!settled || settled.sourceVersion !== metadata.resourceVersion) return false;
    const twinVersion = this.#copies.cached(twinRef)?.metadata.resourceVersion;
    return !!this.#options.kind.disposable || settled.twinVersion === twinVersion;
  }

  async #reflect(listed: T, twinRef: NamespacedRef): Promise<Outcome> {
    const { kind, source, peering } = this.#options;
    const whole = kind.readOnDemand ? await source.client.get(source.resource, listed.metadata) : listed;
    if (!whole) return "absent";
    const twin = kind.wanted(whole) ? kind.twin(whole, peering.value) : undefined;
    if (!twin) return "withheld";
    // The mapping has changed during the read, and that has queued another pass.
    if (twin.metadata.namespace !== twinRef.namespace) return "later";
    const goal = goalOf(whole, twin, peering.value.nodeName);

    // The cache holds only our own objects, so another's shows itself as a conflict. A known one is just read again.
    const clashed = this.#clashes.delete(keyOf(listed.metadata));
    const current = clashed ? await this.#copies.read(twinRef) : this.#copies.cached(twinRef);
    try {
      return await this.#converge(whole, goal, current);
    } catch (error) {
      const found = !current && hasCode(error, 409) && (await this.#copies.read(twinRef));
      if (!found) throw error;
      return this.#converge(whole, goal, found);
    }
  }

  async #converge(source: T, goal: Goal<T>, current: T | undefined): Promise<Outcome> {
    const { kind, recorder } = this.#options;
    if (current) this.#copies.claim(current, source);
    const key = keyOf(source.metadata);
    const before = this.#settled.get(key);
    const step = nextStep(goal, current, !kind.disposable);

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
    const notices = kind.notices?.(source) ?? [];
    const said = notices.map(({ message }) => message).join();
    // After a restart, what an untouched twin lacks has been said already.
    if (before ? before.notices !== said : step === "write") {
      for (const notice of notices) recorder.record(this.#options.source.resource, source, notice);
    }
    const { sourceVersion, hash } = goal;
    this.#settled.set(key, { sourceVersion, twinVersion: twin.metadata.resourceVersion, hash, repairs, notices: said });
    return "reflected";
  }

  async #take(step: Step, goal: Goal<T>, current: T | undefined): Promise<T> {
    if (!current || step === "write") return this.#copies.write(goal, current);
    return step === "hold" ? this.#copies.hold(current, goal.node) : this.#copies.note(current);
  }

  #report(object: T, { message }: Error): void {
    const { kind, source, recorder, peering } = this.#options;
    if (kind.disposable) return;
    const notice = warning("FailedReflection", `Not copied for node ${peering.value.nodeName}: ${message}`);
    recorder.record(source.resource, object, notice);
  }
}
