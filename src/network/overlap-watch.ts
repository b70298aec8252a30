import { PodRanges, type Overlap, type RangeFacts } from "../translate/overlap.ts";
import { addressRange, type Cidr } from "../util/addresses.ts";
import { Live } from "../util/live.ts";
import type { HomeSurvey } from "./pod-ranges.ts";

/** What a term knows of the two pod networks. */
export interface PodNetworks {
  readonly home: Live<HomeSurvey>;
  /** The back end sets this. It is undefined until the provider has been asked. */
  readonly providerRanges: Live<readonly Cidr[] | undefined>;
  readonly overlap: OverlapWatch;
}

/** Where an address has been seen in use by a pod. */
export type Sighting = "home" | "provider" | "both";

/**
 * Finds out whether the clusters' pod addresses overlap. An overlap is remembered, because acting on it takes the
 * addresses that showed it out of sight.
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
  setFacts(facts: RangeFacts | undefined): void {
    this.#ranges = facts && new PodRanges(facts);
    this.found.set(this.#ranges?.overlap(this.found.value));
    for (const listener of this.#listeners) listener();
  }

  /** The listener should report again every address that it has seen. */
  onNewFacts(listener: () => void): void {
    this.#listeners.add(listener);
  }

  /** Acts at once, so that a caller who reports an address before using it never passes on a clashing one. */
  saw(where: Sighting, address: string): void {
    const range = !this.found.value && addressRange(address);
    if (range) this.found.set(this.#overlapWith(where, range));
  }

  #overlapWith(where: Sighting, range: Cidr): Overlap | undefined {
    if (where === "both") return this.#ranges?.withSharedAddress(range);
    return where === "home" ? this.#ranges?.withHomeRange(range) : this.#ranges?.withProviderRange(range);
  }
}
