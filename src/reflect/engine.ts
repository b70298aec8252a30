import { fieldManager, records } from "../api/names.ts";
import type { Cache } from "../kube/cache.ts";
import { ApiError, hasCode, isRefusal } from "../kube/errors.ts";
import type { Live } from "../kube/live.ts";
import type { Log } from "../kube/log.ts";
import { digest, hasLabels, isContained, isLater, keyOf, refOf, type NamespacedRef } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import { backoffMs } from "../kube/time.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import type { Peering } from "../translate/peering.ts";
import { holdersOf, letGo, setHolders } from "./holders.ts";
import type { ReflectedKind } from "./kind.ts";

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
export type Outcome = "reflected" | "withheld" | "absent" | "loading" | ApiError;

/** The target holds another's object under the twin's name. */
export class NameTaken extends Error {}

interface Settled {
  readonly sourceVersion: string | undefined;
  readonly twinVersion: string | undefined;
  /** Repairs in a row, and when the next may happen. */
  readonly repairs: number;
  readonly repairAt: number;
}

/** Keeps one twin for each wanted object of one kind, in either direction. */
export class Reflection<T extends KubeObject> {
  readonly #options: ReflectionOptions<T>;
  readonly #queue: WorkQueue<Outcome>;
  readonly #settled = new Map<string, Settled>();
  #forward: ReadonlyMap<string, string> = new Map();
  #backward: ReadonlyMap<string, string> = new Map();

  constructor(options: ReflectionOptions<T>) {
    const { source, workers, log } = options;
    this.#options = options;
    this.#queue = new WorkQueue({
      name: source.resource.plural,
      workers,
      log,
      signal: source.client.transport.signal,
      reconcile: (key) => this.#reconcile(key),
    });
  }

  start(): this {
    const { kind, source, target, peering, namespaces } = this.#options;
    source.onChange(({ object }) => this.#queue.add(keyOf(object.metadata)));
    source.onState((namespace) => this.recheckAll(namespace));
    target.onState((namespace) => this.recheckAll(namespace && this.#backward.get(namespace)));
    if (!kind.disposable) target.onChange(({ object }) => this.#recheckSourceOf(object));

    let settings: string | undefined;
    peering.follow((value) => {
      const before = this.#forward;
      this.#forward = namespaces(value);
      this.#backward = new Map([...this.#forward].map(([from, to]) => [to, from]));
      source.cover(this.#forward.keys());
      target.cover(this.#backward.keys());
      // One more namespace must not cost a pass over all the others.
      const next = digest({ ...value, namespaces: undefined, remaps: undefined });
      const moved = (namespace: string): boolean =>
        next !== settings || before.get(namespace) !== this.#forward.get(namespace);
      for (const key of this.#settled.keys()) if (moved(refOf(key).namespace)) this.#settled.delete(key);
      for (const namespace of this.#forward.keys()) if (moved(namespace)) this.recheckAll(namespace);
      settings = next;
    });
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

  #recheckSourceOf(twin: T): void {
    const { kind, peering } = this.#options;
    const { name, annotations } = twin.metadata;
    const namespace = this.#backward.get(twin.metadata.namespace ?? "");
    if (namespace === undefined || kind.keptElsewhere?.(twin)) return;
    this.recheck({
      namespace,
      name: annotations?.[records.sourceName] ?? kind.sourceName?.(name, peering.value) ?? name,
    });
  }

  async #reconcile(key: string): Promise<Outcome> {
    const { kind, source, target, peering, recorder } = this.#options;
    const ref = refOf(key);
    const namespace = this.#forward.get(ref.namespace);
    if (namespace === undefined) return "absent";
    // An empty cache looks like a deleted source.
    const sourceState = source.state(ref.namespace);
    if (sourceState !== "ready") return sourceState;
    const listed = source.get(ref);
    const wanted = listed && kind.wanted(listed) ? listed : undefined;
    const unwanted = listed ? "withheld" : "absent";
    const targetState = target.state(namespace);
    if (targetState !== "ready") {
      if (wanted && targetState !== "loading") this.#report(wanted, targetState);
      return wanted || targetState === "loading" ? targetState : unwanted;
    }

    const twinRef = { namespace, name: kind.twinName?.(ref.name, peering.value) ?? ref.name };
    const current = target.get(twinRef);
    if (!wanted) {
      this.#settled.delete(key);
      if (current && !kind.disposable && this.#isTwinOf(current, ref)) {
        await letGo(target.client, target.resource, current, peering.value.nodeName);
      }
      return unwanted;
    }

    const settled = this.#settled.get(key);
    const sameTwin = kind.disposable || settled?.twinVersion === current?.metadata.resourceVersion;
    if (settled && settled.sourceVersion === wanted.metadata.resourceVersion && sameTwin) return "reflected";
    try {
      const whole = kind.readOnDemand ? await source.client.get(source.resource, ref) : wanted;
      if (!whole || !kind.wanted(whole)) return whole ? "withheld" : "absent";
      await this.#reflect(whole, twinRef, current).catch(async (error: unknown) => {
        // The cache holds only our own objects, so another's shows itself as a conflict.
        const found = !current && hasCode(error, 409) && (await target.client.get(target.resource, twinRef));
        if (!found) throw error;
        await this.#reflect(whole, twinRef, found);
      });
      if (!current) for (const notice of kind.notices?.(whole) ?? []) recorder.record(source.resource, whole, notice);
      return "reflected";
    } catch (error) {
      if (!(error instanceof NameTaken) && !isRefusal(error)) throw error;
      if (kind.disposable) return "withheld";
      this.#report(wanted, error);
      throw error;
    }
  }

  async #reflect(source: T, twinRef: NamespacedRef, current: T | undefined): Promise<void> {
    const { kind, target, peering, ownerLabels } = this.#options;
    const { nodeName } = peering.value;
    const key = keyOf(source.metadata);
    const stored = current?.metadata.annotations ?? {};
    const sameSource = stored[records.sourceUid] === source.metadata.uid;
    if (
      current &&
      !this.#isTwinOf(current, refOf(key)) &&
      !(sameSource && stored[records.sourceName] === source.metadata.name)
    ) {
      throw new NameTaken(
        `${target.client.name} has a ${target.resource.kind} ${keyOf(twinRef)} that is not ours, and it is left alone`,
      );
    }

    const desired = kind.twin(source, peering.value);
    const hash = digest(desired);
    const holders = current ? holdersOf(current, nodeName) : [];
    const before = this.#settled.get(key);
    const settle = (twin: T, repairs = before?.repairs ?? 0, repairAt = before?.repairAt ?? 0): void => {
      if (hasLabels(twin, ownerLabels)) target.offer(twin);
      const versions = { sourceVersion: source.metadata.resourceVersion, twinVersion: twin.metadata.resourceVersion };
      this.#settled.set(key, { ...versions, repairs, repairAt });
    };

    const unchanged = stored[records.hash] === hash;
    // A sibling with other settings, or a fresher cache, has written this version or a later one.
    const siblings =
      sameSource && holders[0] !== nodeName && !isLater(source.metadata.resourceVersion, stored[records.sourceVersion]);
    const { apiVersion, kind: _, ...content } = desired;
    if (current && (unchanged ? kind.disposable || isContained(content, current) : siblings)) {
      const held = holders.includes(nodeName);
      return settle(held ? current : await setHolders(target.client, target.resource, current, [...holders, nodeName]));
    }

    // Something on the target that undoes each repair is outlasted, not fought.
    const now = Date.now();
    if (unchanged && before && now < before.repairAt) return this.#queue.addAfter(key, before.repairAt - now);
    const repairs = unchanged && before && now < before.repairAt + 60_000 ? before.repairs + 1 : 0;

    const annotations = {
      ...desired.metadata.annotations,
      [records.hash]: hash,
      [records.sourceVersion]: source.metadata.resourceVersion ?? "",
      [records.holders]: [nodeName, ...holders.filter((holder) => holder !== nodeName)].join(","),
    };
    const stamped = { ...desired, metadata: { ...desired.metadata, annotations } };
    settle(
      await this.#write(stamped, current),
      repairs,
      repairs > 2 ? now + backoffMs(repairs - 2, 1000, 600_000) : now,
    );
  }

  async #write(twin: T, current: T | undefined): Promise<T> {
    const { kind, target } = this.#options;
    try {
      return await target.client.apply(target.resource, twin, fieldManager, current?.metadata.resourceVersion);
    } catch (error) {
      if (!current || !hasCode(error, 422) || !kind.replaceable?.(current, twin)) throw error;
      await target.delete(current);
      return target.client.apply(target.resource, twin, fieldManager);
    }
  }

  /** Labels alone do not tell: they also travel with a copy that someone has made of a twin. */
  #isTwinOf(twin: T, { namespace, name }: NamespacedRef): boolean {
    const { kind, ownerLabels } = this.#options;
    const stored = twin.metadata.annotations ?? {};
    const sameSource =
      (stored[records.sourceNamespace] ?? namespace) === namespace && (stored[records.sourceName] ?? name) === name;
    return sameSource && hasLabels(twin, ownerLabels) && !kind.keptElsewhere?.(twin);
  }

  #report(object: T, { message }: Error): void {
    const { kind, source, recorder, peering } = this.#options;
    if (kind.disposable) return;
    recorder.record(
      source.resource,
      object,
      warning("FailedReflection", `Not copied for node ${peering.value.nodeName}: ${message}`),
    );
  }
}
