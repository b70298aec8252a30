import type { Overlap } from "../api/agent-record.ts";
import { PodRanges, type RangeFacts } from "../translate/overlap.ts";
import { addressRange, type Cidr } from "../util/addresses.ts";
import { Live } from "../util/live.ts";
import { listen } from "../util/signals.ts";
import type { HomeNodes } from "./pod-ranges.ts";

/** What the agent knows of the two pod networks. */
export interface PodNetworks {
  readonly home: Live<HomeNodes>;
  /** The back end sets this. It is undefined until the provider has been asked. */
  readonly providerRanges: Live<readonly Cidr[] | undefined>;
  readonly overlap: OverlapWatch;
}

/** Where an address has been seen in use by a pod. */
export type AddressLocation = "home" | "provider" | "both";

/**
 * Finds out whether the clusters' pod addresses overlap. An overlap is remembered, because the agent then stops
 * copying the addresses that revealed it.
 */
export class OverlapWatch {
  readonly found: Live<Overlap | undefined>;
  #ranges: PodRanges | undefined;
  readonly #listeners = new Set<() => void>();

  /** `earlier` is the overlap that the Node records. */
  constructor(earlier: Overlap | undefined) {
    this.found = new Live(earlier);
  }

  /** With `undefined`, nothing counts as an overlap: a fabric remaps whatever needs it. */
  setRanges(ranges: RangeFacts | undefined): void {
    this.#ranges = ranges && new PodRanges(ranges);
    this.found.set(this.#ranges?.overlap(this.found.value));
    for (const listener of this.#listeners) listener();
  }

  /** The listener should report again every address that it has seen. */
  onRangesChange(listener: () => void, until?: AbortSignal): void {
    listen(this.#listeners, listener, until);
  }

  /** Checks all twins again whenever the ranges change. Returns the function to call with a twin that has changed. */
  watchTwins<T>(list: () => T[], addressesOf: (twin: T) => string[], until: AbortSignal): (twin: T) => void {
    const check = (twin: T): void => addressesOf(twin).forEach((address) => this.report("provider", address));
    this.onRangesChange(() => list().forEach(check), until);
    return check;
  }

  /** Acts at once, so that a caller who reports an address before using it never passes on a clashing one. */
  report(where: AddressLocation, address: string): void {
    const range = !this.found.value && addressRange(address);
    if (range) this.found.set(this.#overlapWith(where, range));
  }

  #overlapWith(where: AddressLocation, range: Cidr): Overlap | undefined {
    if (where === "both") return this.#ranges?.withSharedAddress(range);
    return where === "home" ? this.#ranges?.withHomeRange(range) : this.#ranges?.withProviderRange(range);
  }
}
