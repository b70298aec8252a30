import type { TranslationContext } from "../../../src/translate/context.ts";
import { Live } from "../../../src/util/live.ts";
import type { Log } from "../../../src/util/log.ts";
import { backoffMs, pause } from "../../../src/util/time.ts";
import type { Description, PodEvent, PodRef, PodState } from "../protocol/messages.ts";
import { parseStatus } from "./checks.ts";
import type { PluginClient } from "./plugin-client.ts";
import { PluginPods, type ReportedPod } from "./plugin-pods.ts";

export interface WatchListener {
  reported?(pod: ReportedPod, isNew: boolean): void;
  removed?(pod: ReportedPod): void;
  invalid?(ref: PodRef, problem: string): void;
  interrupted(error: Error): void;
}

export function nodeKey({ homeId, nodeName }: Pick<TranslationContext, "homeId" | "nodeName">): string {
  return `${homeId}/${nodeName}`;
}

const listWithinMs = 30_000;

/** Follows a plug-in's description and one node's pods on it, and reconnects after any failure. */
export class PodWatch {
  readonly pods = new PluginPods();
  readonly description = new Live<Description | undefined>(undefined);
  /** Until it is true, a pod that is absent here may well exist. */
  readonly synced = new Live(false);
  /** Counts the watches. Between two of them the plug-in may have restarted, and kept no data. */
  epoch = 0;
  readonly #client: PluginClient;
  readonly #node: string;
  readonly #callWithinMs: number;
  readonly #log: Log;
  #failure: Error | undefined;
  #interrupt: ((error: Error) => void) | undefined;

  constructor(client: PluginClient, node: string, callWithinMs: number, log: Log) {
    this.#client = client;
    this.#node = node;
    this.#callWithinMs = callWithinMs;
    this.#log = log;
  }

  all(): ReportedPod[] {
    return this.pods.reported();
  }

  get whyNotSynced(): string {
    return `the plug-in has not listed its pods${this.#failure ? `: ${this.#failure.message}` : " yet"}`;
  }

  /** Like `all`, but throws if some may be missing. */
  listed(): ReportedPod[] {
    if (!this.synced.value) throw this.#failure ?? new Error("the plug-in has not listed its pods");
    return this.all();
  }

  /** Rejects unless the plug-in answers and its pods can be watched. */
  async ping(withinMs: number): Promise<void> {
    await this.#describe(withinMs).catch((error: unknown) => {
      // The connection may have died silently, and the watch with it.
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
    const call = this.#client.serverStream("WatchPods", { node: this.#node });
    const interrupt = (this.#interrupt = (error) => void call.destroy(error));
    const timer = setTimeout(() => interrupt(new Error("the plug-in has not listed its pods in time")), listWithinMs);
    const unlisted = new Set(this.all());
    const remove = (pod: ReportedPod): void => {
      this.pods.remove(pod.ref);
      listener.removed?.(pod);
    };
    try {
      for await (const { changed, removed, synced } of call as AsyncIterable<PodEvent>) {
        const state = changed ?? removed;
        const { pod, isNew = false } = (state && this.#store(state, listener)) ?? {};
        if (pod) unlisted.delete(pod);
        if (pod && removed) remove(pod);
        else if (pod) listener.reported?.(pod, isNew);
        if (!synced || this.synced.value) continue;
        clearTimeout(timer);
        unlisted.forEach(remove);
        this.#failure = undefined;
        this.synced.set(true);
      }
    } finally {
      clearTimeout(timer);
      call.cancel();
    }
  }

  /** A pod whose status is missing or invalid keeps its earlier one. */
  #store(
    { pod: ref, statusJson }: PodState,
    listener: WatchListener,
  ): { pod: ReportedPod; isNew: boolean } | undefined {
    if (!ref?.uid || !ref.name || !/^[^/]+$/.test(ref.namespace) || ref.node !== this.#node) {
      this.#log.warn("the plug-in has reported a pod that is not this node's, or has no name or UID");
      return undefined;
    }
    const record = this.pods.getOrAdd(ref);
    const earlier = record.status;
    const parsed = statusJson ? parseStatus(statusJson) : undefined;
    if (typeof parsed === "string") listener.invalid?.(ref, parsed);
    const status = typeof parsed === "object" ? parsed : (earlier ?? {});
    return { pod: Object.assign(record, { status }), isNew: !earlier };
  }
}
