import type { Channels, PodAccess } from "../../src/backend/access.ts";
import type { Backend, Twin } from "../../src/backend/backend.ts";
import type { NamespacedRef } from "../../src/kube/objects.ts";
import type { Pod, PodStatus } from "../../src/kube/types.ts";
import { refOfPod } from "../../src/pods/snapshot.ts";
import { poll } from "../../src/util/poll.ts";
import type { Connection, Harness } from "./harness.ts";

/** Polls until `attempt` gives a result. `what` completes "gave up waiting for". */
export function until<T>(
  what: string | (() => string),
  signal: AbortSignal,
  attempt: () => Promise<T | undefined | false> | T | undefined | false,
): Promise<T> {
  return poll(attempt, { signal, delayMs: 25 }).catch((error: unknown) => {
    if (error !== signal.reason) throw error;
    throw new Error(`gave up waiting for ${typeof what === "string" ? what : what()}`);
  });
}

/** Stands in for the agent: a started back end, and every status that it has reported. */
export class Agent {
  readonly backend: Backend;
  readonly access: PodAccess;
  readonly channels: Channels;
  readonly #history = new Map<string, PodStatus[]>();
  readonly #departed = new Map<string, Twin>();

  constructor({ backend, access, channels }: Connection) {
    this.backend = backend;
    this.access = access;
    this.channels = channels;
  }

  /** Resolves once the back end has listed its pods. */
  static async start(harness: Harness, node: "same" | "other", signal: AbortSignal, deadline = signal): Promise<Agent> {
    const agent = new Agent(await harness.connect(node, signal));
    const { backend } = agent;
    backend.start({ podChanged: (pod, departed) => agent.#record(pod, departed), namespaceChanged() {} });
    await until(
      "the list of pods",
      deadline,
      () => backend.get({ namespace: harness.namespace, name: "" }).namespace.state === "ready",
    );
    return agent;
  }

  twin(pod: Pod): Twin | undefined {
    const twin = this.backend.get(refOfPod(pod)).twin;
    return twin?.podUid === pod.metadata.uid ? twin : undefined;
  }

  async delete(pod: Pod, graceSeconds: number): Promise<void> {
    const twin = this.twin(pod);
    if (twin) await this.backend.delete(refOfPod(pod), twin, graceSeconds);
  }

  history(pod: Pod): readonly PodStatus[] {
    return this.#history.get(pod.metadata.uid ?? "") ?? [];
  }

  departed(pod: Pod): Twin | undefined {
    return this.#departed.get(pod.metadata.uid ?? "");
  }

  #record(pod: NamespacedRef, departed: Twin | undefined): void {
    if (departed) this.#departed.set(departed.podUid, departed);
    const twin = departed ?? this.backend.get(pod).twin;
    if (twin) this.#history.set(twin.podUid, [...(this.#history.get(twin.podUid) ?? []).slice(-500), twin.status]);
  }
}
