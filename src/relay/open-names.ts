import type { Name, RelayTable } from "../api/relay.ts";
import { askedName } from "../dns/resolver.ts";
import { poll } from "../util/poll.ts";
import { recognizeWithinMs, type Callers } from "./callers.ts";

/** For a relay that answers any pod, as it must where the provider hides a caller behind its node's address. */
export class OpenNames {
  #ofAll: readonly Name[] = [];
  #awaited: ReadonlySet<string> = new Set();
  readonly #callers: Callers;
  readonly #signal: AbortSignal;

  constructor(callers: Callers, signal: AbortSignal) {
    this.#callers = callers;
    this.#signal = signal;
  }

  set({ callers = [], dns }: RelayTable): void {
    const taken = new Set(dns?.names.map(({ name }) => name));
    this.#ofAll = callers.flatMap(({ names = [] }) => names).filter(({ name }) => !taken.has(name));
    this.#awaited = new Set(dns?.awaited);
  }

  /** The names that resolve for this caller alone. One that is not known may be any twin, or one that has just started. */
  async of(address: string, query: Buffer): Promise<readonly Name[] | undefined> {
    const name = this.#awaited.size > 0 && !this.#callers.get(address) ? askedName(query) : undefined;
    if (name && this.#awaited.has(name)) {
      const options = { signal: this.#signal, delayMs: 50, timeoutMs: recognizeWithinMs.query };
      await poll(async () => !this.#awaited.has(name), options).catch(() => {});
    }
    const caller = this.#callers.get(address);
    return caller ? caller.names : this.#ofAll;
  }
}
