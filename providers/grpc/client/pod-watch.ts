import type { Stopping } from "../../../src/backend/backend.ts";
import { keyOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import type { PodStatus } from "../../../src/kube/types.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { Live } from "../../../src/util/live.ts";
import type { Log } from "../../../src/util/log.ts";
import { backoffMs, pause } from "../../../src/util/time.ts";
import type { Description, PodEvent, PodRef, PodState } from "../protocol/messages.ts";
import { parseStatus } from "./checks.ts";
import type { PluginClient } from "./plugin-client.ts";

/** One pod as the plug-in last reported it. */
export interface Reported {
  readonly ref: PodRef;
  status: PodStatus;
  /** Known only for what this process has asked to stop. After a restart of either side, it asks again. */
  stopping?: Stopping | undefined;
}

export interface WatchListener {
  changed(pod: Reported, gone: boolean): void;
  invalid(ref: PodRef, fault: string): void;
  interrupted(why: Error): void;
}

export function nodeKey({ homeId, nodeName }: Pick<TranslationContext, "homeId" | "nodeName">): string {
  return `${homeId}/${nodeName}`;
}

const listWithinMs = 30_000;

/** Keeps what a plug-in says of itself and of one node's pods, through every kind of failure. */
export class PodWatch {
  readonly description = new Live<Description | undefined>(undefined);
  /** Until it is true, a pod that is absent here may well exist. */
  readonly synced = new Live(false);
  /** Counts the watches. Between two of them the plug-in may have restarted, and kept no data. */
  epoch = 0;
  readonly #client: PluginClient;
  readonly #node: string;
  readonly #callWithinMs: number;
  readonly #log: Log;
  /** By name, then UID: a plug-in may hold two pods of one name. */
  readonly #pods = new Map<string, Map<string, Reported>>();
  #failure: Error | undefined;
  #interrupt: ((why: Error) => void) | undefined;

  constructor(client: PluginClient, node: string, callWithinMs: number, log: Log) {
    this.#callWithinMs = callWithinMs;
    this.#client = client;
    this.#node = node;
    this.#log = log;
  }

  named(ref: NamespacedRef): Reported[] {
    return [...(this.#pods.get(keyOf(ref))?.values() ?? [])];
  }

  all(): Reported[] {
    return [...this.#pods.values()].flatMap((byUid) => [...byUid.values()]);
  }

  /** Why the pods are not listed, while they are not. */
  get obstacle(): string {
    return `the plug-in has not listed its pods${this.#failure ? `: ${this.#failure.message}` : " yet"}`;
  }

  /** Throws unless these are known to be all. */
  listed(): Reported[] {
    if (!this.synced.value) throw this.#failure ?? new Error("the plug-in has not listed its pods");
    return this.all();
  }

  /** Rejects unless the plug-in answers and its pods can be watched. */
  async ping(withinMs: number): Promise<void> {
    await this.#describe(withinMs).catch((error: unknown) => {
      // The connection may be dead without a word, and the watch with it.
      this.#interrupt?.(error as Error);
      throw error;
    });
    if (this.#failure) throw this.#failure;
  }

  async run(listener: WatchListener): Promise<void> {
    const { signal } = this.#client;
    for (let failures = 1; !signal.aborted; failures++) {
      const startedAt = performance.now();
      try {
        await this.#describe(this.#callWithinMs);
        await this.#watch(listener);
        this.#failure = new Error("the plug-in has ended WatchPods");
      } catch (error) {
        this.#failure = this.#client.explain("WatchPods", error);
      }
      this.#interrupt = undefined;
      this.#client.reset();
      this.epoch++;
      for (const pod of this.all()) pod.stopping = undefined;
      this.synced.set(false);
      if (performance.now() - startedAt > listWithinMs) failures = 1;
      if (!signal.aborted) listener.interrupted(this.#failure);
      await pause(backoffMs(failures, 100, 2000), signal);
    }
  }

  async #describe(withinMs: number): Promise<void> {
    this.description.set(await this.#client.describe(withinMs));
  }

  async #watch(listener: WatchListener): Promise<void> {
    const call = this.#client.listen("WatchPods", { node: this.#node });
    const interrupt = (this.#interrupt = (why) => void call.destroy(why));
    const timer = setTimeout(() => interrupt(new Error("the plug-in has not listed its pods in time")), listWithinMs);
    const unlisted = new Set(this.all());
    try {
      for await (const { changed, removed, synced } of call as AsyncIterable<PodEvent>) {
        const state = changed ?? removed;
        const pod = state && this.#take(state, listener);
        if (pod) unlisted.delete(pod);
        if (pod && removed) this.#remove(pod, listener);
        else if (pod) listener.changed(pod, false);
        if (!synced || this.synced.value) continue;
        clearTimeout(timer);
        for (const lost of unlisted) this.#remove(lost, listener);
        this.#failure = undefined;
        this.synced.set(true);
      }
    } finally {
      clearTimeout(timer);
      call.cancel();
    }
  }

  #take({ pod: ref, statusJson }: PodState, listener: WatchListener): Reported | undefined {
    if (!ref?.uid || !ref.name || !/^[^/]+$/.test(ref.namespace) || ref.node !== this.#node) {
      this.#log.warn("the plug-in has reported a pod that is not this node's, or has no name or UID");
      return undefined;
    }
    const byUid = this.#pods.get(keyOf(ref)) ?? new Map<string, Reported>();
    const pod = byUid.get(ref.uid) ?? { ref, status: {} };
    this.#pods.set(keyOf(ref), byUid.set(ref.uid, pod));
    const status = statusJson ? parseStatus(statusJson) : pod.status;
    if (typeof status === "string") listener.invalid(ref, status);
    else pod.status = status;
    return pod;
  }

  #remove(pod: Reported, listener: WatchListener): void {
    const byUid = this.#pods.get(keyOf(pod.ref));
    byUid?.delete(pod.ref.uid);
    if (byUid?.size === 0) this.#pods.delete(keyOf(pod.ref));
    listener.changed(pod, true);
  }
}
