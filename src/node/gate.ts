import { Live } from "../util/live.ts";

/** Pods that are replaced one after another extend a closure only for this long. */
const longestExtensionMs = 20_000;

/**
 * Closes an agent's nodes for a few seconds, so that the replacement of a pod that is taken off one goes elsewhere.
 * All share one clock, since a pod may need several to be closed at once. None is closed for more than half of the time.
 */
export class NodeGate {
  /** The nodes that must have `closedTaint`. */
  readonly closed = new Live<ReadonlySet<string>>(new Set());
  readonly #opensAt = new Map<string, number>();
  #closure = { from: 0, until: 0 };

  /** Closes each node for its time. If no node may be closed now, it closes none and returns when one may. */
  close(durations: ReadonlyMap<string, number>): number | undefined {
    const [now, { from, until }] = [Date.now(), this.#closure];
    const restsUntil = until + (until - from);
    if (now >= restsUntil) this.#closure = { from: now, until: now };
    else if (now >= until || now > from + longestExtensionMs) return restsUntil;

    for (const [name, ms] of durations) {
      const opensAt = Math.max(now + ms, this.#opensAt.get(name) ?? 0);
      this.#opensAt.set(name, opensAt);
      this.#closure.until = Math.max(this.#closure.until, opensAt);
      setTimeout(() => this.#open(name, opensAt), opensAt - now).unref();
    }
    this.closed.set(new Set(this.#opensAt.keys()));
    return undefined;
  }

  #open(name: string, opensAt: number): void {
    if (this.#opensAt.get(name) === opensAt) this.#opensAt.delete(name);
    this.closed.set(new Set(this.#opensAt.keys()));
  }
}
