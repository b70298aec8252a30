import type { Twin } from "../../src/backend/backend.ts";
import type { NamespacedRef } from "../../src/kube/objects.ts";
import type { Pod, PodStatus } from "../../src/kube/types.ts";
import { pause } from "../../src/util/time.ts";
import type { Connection, Harness } from "./harness.ts";

export function refOf({ metadata: { namespace = "", name } }: Pod): NamespacedRef {
  return { namespace, name };
}

/** Polls until there is something. `what` completes "gave up waiting for". */
export async function until<T>(
  what: string | (() => string),
  signal: AbortSignal,
  look: () => T | Promise<T>,
): Promise<NonNullable<Exclude<T, false>>> {
  for (; !signal.aborted; await pause(25, signal)) {
    const found = await look();
    if (found) return found as NonNullable<Exclude<T, false>>;
  }
  throw new Error(`gave up waiting for ${typeof what === "string" ? what : what()}`);
}

/** A started connection, and all that its listener has heard. */
export class Agent {
  readonly connection: Connection;
  readonly #history = new Map<string, PodStatus[]>();
  readonly #departed = new Map<string, Twin>();

  constructor(connection: Connection) {
    this.connection = connection;
  }

  /** Resolves once the back end has listed its pods. */
  static async start(harness: Harness, node: "same" | "other", signal: AbortSignal, patience = signal): Promise<Agent> {
    const agent = new Agent(await harness.connect(node, signal));
    const { backend } = agent.connection;
    backend.start({ podChanged: (pod, departed) => agent.#hear(pod, departed), namespaceChanged() {} });
    await until(
      "the list of pods",
      patience,
      () => backend.get({ namespace: harness.namespace, name: "" }).namespace.state === "ready",
    );
    return agent;
  }

  twin(pod: Pod): Twin | undefined {
    const twin = this.connection.backend.get(refOf(pod)).twin;
    return twin?.podUid === pod.metadata.uid ? twin : undefined;
  }

  async delete(pod: Pod, graceSeconds: number): Promise<void> {
    const twin = this.twin(pod);
    if (twin) await this.connection.backend.delete(refOf(pod), twin, graceSeconds);
  }

  history(pod: Pod): readonly PodStatus[] {
    return this.#history.get(pod.metadata.uid ?? "") ?? [];
  }

  departed(pod: Pod): Twin | undefined {
    return this.#departed.get(pod.metadata.uid ?? "");
  }

  #hear(pod: NamespacedRef, departed: Twin | undefined): void {
    if (departed) this.#departed.set(departed.podUid, departed);
    const twin = departed ?? this.connection.backend.get(pod).twin;
    if (twin) this.#history.set(twin.podUid, [...(this.#history.get(twin.podUid) ?? []).slice(-500), twin.status]);
  }
}
