import type { Twin } from "../backend/backend.ts";
import { homeData } from "../backend/pod-data.ts";
import { graceSeconds } from "../backend/pod-rules.ts";
import { keyOf, refOf } from "../kube/objects.ts";
import { WorkQueue } from "../kube/queue.ts";
import type { Pod } from "../kube/types.ts";
import { followByNamespace } from "../mapping/changes.ts";
import type { Log } from "../util/log.ts";
import { showingDelays } from "./delays.ts";
import { Pass, type Notes, type PodContext } from "./pass.ts";
import { syncPod } from "./sync.ts";

export interface PodControllerOptions extends PodContext {
  readonly log: Log;
  readonly workers: number;
}

/** Decides when each pod is looked at. What then happens is syncPod's business. */
export class PodController {
  readonly #options: PodControllerOptions & Pass["context"];
  readonly #queue: WorkQueue;
  readonly #notes = new Map<string, Notes>();
  /** When each twin was first seen in a place that is now another namespace's. */
  readonly #displacedAt = new Map<string, number>();

  constructor(options: PodControllerOptions) {
    const { workers, log, pods } = options;
    this.#options = { ...options, lastPlaced: { at: 0, seenAt: 0 } };
    const { signal } = pods.client.transport;
    this.#queue = new WorkQueue({ name: "pods", workers, log, signal, reconcile: (key) => this.#reconcile(key) });
  }

  start(): this {
    const { pods, provider, translation, health } = this.#options;
    // An earlier run of the agent may have made twins for these pods, and ended before it recorded them.
    for (const pod of pods.list()) this.#notesFor(keyOf(pod.metadata), pod).searchIn = {};
    pods.onChange(({ object }) => this.#queue.add(keyOf(object.metadata)));
    provider.start(
      {
        changed: (ref, departed) => this.#twinChanged(keyOf(ref), departed),
        placeChanged: (namespace) => this.enqueueAll(namespace),
      },
      homeData(pods.client),
    );
    followByNamespace(translation, (namespace) => this.enqueueAll(namespace));
    let down = health.value.state === "down";
    health.follow(({ state }) => {
      if (down !== (state === "down")) this.enqueueAll();
      down = state === "down";
    });
    return this;
  }

  enqueueAll(namespace?: string): void {
    const { pods, provider, translation } = this.#options;
    for (const { metadata } of pods.list(namespace)) this.#queue.add(keyOf(metadata));
    for (const each of namespace === undefined ? translation.value.mapping.sourceNamespaces : [namespace]) {
      for (const name of provider.twinNames(each)) this.#queue.add(keyOf({ namespace: each, name }));
    }
  }

  #twinChanged(key: string, departed: Twin | undefined): void {
    const pod = departed && this.#options.pods.get(refOf(key));
    if (pod && pod.metadata.uid === departed.podUid) this.#notesFor(key, pod).departed = departed;
    this.#queue.add(key);
  }

  #notesFor(key: string, { metadata }: Pod): Notes {
    let notes = this.#notes.get(key);
    if (!notes || notes.uid !== metadata.uid) this.#notes.set(key, (notes = { uid: metadata.uid, seenAt: Date.now() }));
    return notes;
  }

  /** Asks after the twin's own pod, so that a mistyped mapping does not make orphans of a whole namespace. */
  #isOrphan({ podNamespace, podUid }: Twin, name: string): boolean {
    const { pods, health } = this.#options;
    return health.value.state !== "down" && pods.get({ namespace: podNamespace, name })?.metadata.uid !== podUid;
  }

  /** Stops the twin of a namespace that was mapped to this place before, since its pod may not know of it or be over. */
  async #clearPlace(key: string, twin: Twin | undefined): Promise<void> {
    const { pods, provider, health, patienceMs } = this.#options;
    const ref = refOf(key);
    if (!twin || twin.podNamespace === ref.namespace || twin.stopping) return void this.#displacedAt.delete(key);
    const since = this.#displacedAt.get(key) ?? Date.now();
    this.#displacedAt.set(key, since);
    if (Date.now() < since + patienceMs) return this.#queue.addAfter(key, since + patienceMs - Date.now());
    const pod = pods.get({ namespace: twin.podNamespace, name: ref.name });
    if (pod && health.value.state !== "down") await provider.delete(ref, twin, graceSeconds(pod));
  }

  /** Deletes what has this name on the back end and must not stay. */
  async #clearName(key: string): Promise<void> {
    const { provider, health, log } = this.#options;
    const ref = refOf(key);
    const isKnown = (): boolean => provider.place(ref.namespace).state === "ready";
    if (isKnown() && health.value.state !== "down") await provider.tidy(ref);
    const twin = isKnown() ? provider.twin(ref) : undefined;

    // As with a kubelet, what a forcibly deleted pod leaves behind gets a moment to stop, and no more.
    if (twin && this.#isOrphan(twin, ref.name) && (twin.stopping?.graceSeconds ?? Infinity) > 1) {
      log.debug({ pod: key }, "deleting a twin whose pod is gone");
      await provider.delete(ref, twin, 1);
    } else await this.#clearPlace(key, twin);
  }

  async #reconcile(key: string): Promise<void> {
    const pod = this.#options.pods.get(refOf(key));
    if (!pod) {
      this.#notes.delete(key);
      return this.#clearName(key);
    }
    const requeueAt = (time: number): void => this.#queue.addAfter(key, time - Date.now());
    await showingDelays(new Pass(this.#options, pod, this.#notesFor(key, pod), requeueAt), async (pass) => {
      await this.#clearName(key);
      await syncPod(pass);
    });
  }
}
