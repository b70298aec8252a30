import type { Mapping } from "./mapping.ts";

/**
 * The one clock for namespaces whose mapping has changed. What the earlier mapping left on the provider stays until
 * `--twin-patience` has passed, so that a mistyped mapping can be corrected at no cost. Times are kept in memory,
 * so each new leader waits in full.
 */
export class Handover {
  readonly #patienceMs: number;
  readonly #now: () => number;
  readonly #firstDueAt: number;
  readonly #sources = new Map<string, number>();
  readonly #targets = new Map<string, number>();
  #mapping: Mapping;

  constructor(mapping: Mapping, patienceMs: number, now: () => number = Date.now) {
    this.#mapping = mapping;
    this.#patienceMs = patienceMs;
    this.#now = now;
    this.#firstDueAt = now() + patienceMs;
  }

  /** Restarts the clock of each namespace that changes. Call it before anything else acts on the new mapping. */
  update(mapping: Mapping): void {
    const [before, now] = [this.#mapping, this.#now()];
    this.#mapping = mapping;
    // An expired entry can go, because the time that then stands in for it has passed too.
    for (const dueTimes of [this.#sources, this.#targets])
      for (const [namespace, dueAt] of dueTimes) if (dueAt < now) dueTimes.delete(namespace);
    for (const source of mapping.changedSince(before)) {
      this.#sources.set(source, now + this.#patienceMs);
      for (const target of [...before.targetNamespacesOf(source), ...mapping.targetNamespacesOf(source)])
        this.#targets.set(target, now + this.#patienceMs);
    }
  }

  /** When this namespace of the consumer's will have been mapped as it is now, or unmapped, for long enough. */
  sourceDueAt(sourceNamespace: string): number {
    return this.#sources.get(sourceNamespace) ?? this.#firstDueAt;
  }

  /** The same for a namespace of the provider's. */
  targetDueAt(twinNamespace: string): number {
    return this.#targets.get(twinNamespace) ?? this.#firstDueAt;
  }
}
