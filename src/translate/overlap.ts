import type { Overlap } from "../api/agent-record.ts";
import {
  covers,
  formatCidr,
  isCidr,
  parseCidr,
  RangeSet,
  remapRange,
  type Cidr,
  type Remap,
} from "../util/addresses.ts";

// Pod ranges that two clusters both use. An address from one then leads to an unrelated pod in the other.

export interface RangeFacts {
  /** From the flags. They outrank the found ones, because some network plug-ins ignore a Node's `spec.podCIDRs`. */
  readonly declared: { readonly home: readonly Cidr[]; readonly provider: readonly Cidr[] };
  readonly found: { readonly home: readonly Cidr[]; readonly provider: readonly Cidr[] };
  readonly remaps: readonly Remap[];
  readonly localRemaps: readonly Remap[];
}

/** What is known of both clusters' pod ranges. Each method gives an overlap that no remap covers, if there is one. */
export class PodRanges {
  readonly home: readonly Cidr[];
  readonly provider: readonly Cidr[];
  readonly #facts: RangeFacts;
  readonly #homeRanges: RangeSet<Cidr>;
  readonly #providerRangesAtHome: RangeSet<Cidr>;

  constructor(facts: RangeFacts) {
    const { declared, found } = (this.#facts = facts);
    this.home = declared.home.length > 0 ? declared.home : found.home;
    this.provider = declared.provider.length > 0 ? declared.provider : found.provider;
    this.#homeRanges = new RangeSet(this.home, (range) => range);
    this.#providerRangesAtHome = new RangeSet(this.provider, (range) => this.#atHome(range));
  }

  /** An overlap that was found earlier holds until a remap or a declared range rules it out. */
  overlap(earlier?: Overlap): Overlap | undefined {
    if (earlier && this.#stillHolds(earlier)) return earlier;
    for (const range of this.provider) {
      const found = this.withProviderRange(range);
      if (found) return found;
    }
    return undefined;
  }

  withProviderRange(range: Cidr): Overlap | undefined {
    // With no local remap, a home address that falls in a remapped range of the provider's is never copied there.
    const onProvider = new RangeSet(this.#facts.localRemaps, ({ to }) => to);
    const home = this.#homeRanges.overlapping(this.#atHome(range)) ?? onProvider.overlapping(range)?.from;
    return home && overlapOf(home, range);
  }

  withHomeRange(range: Cidr): Overlap | undefined {
    const provider = this.#providerRangesAtHome.overlapping(range);
    return provider && overlapOf(range, provider);
  }

  /** For an address that a pod has in each cluster. */
  withSharedAddress(address: Cidr): Overlap | undefined {
    return covers(address, this.#atHome(address)) ? overlapOf(address, address) : undefined;
  }

  #stillHolds(earlier: Overlap): boolean {
    if (!isCidr(earlier.home) || !isCidr(earlier.provider)) return false;
    const [home, provider] = [parseCidr(earlier.home), parseCidr(earlier.provider)];
    const { declared } = this.#facts;
    return (
      overlapsAny([home], this.#atHome(provider)) &&
      (declared.home.length === 0 || overlapsAny(declared.home, home)) &&
      (declared.provider.length === 0 || overlapsAny(declared.provider, provider))
    );
  }

  #atHome(range: Cidr): Cidr {
    const move = this.#facts.remaps.find(({ from }) => covers(from, range));
    return move ? remapRange(range, move) : range;
  }
}

function overlapsAny(ranges: readonly Cidr[], other: Cidr): boolean {
  return ranges.some((range) => covers(range, other) || covers(other, range));
}

function overlapOf(home: Cidr, provider: Cidr): Overlap {
  return { home: formatCidr(home), provider: formatCidr(provider) };
}

export function describeOverlap({ home, provider }: Overlap): string {
  return `the two clusters' pod addresses overlap (${home} here, ${provider} on the provider)`;
}

export function overlapMessage(overlap: Overlap): string {
  return `${describeOverlap(overlap)}, so no pod address crosses. Pass --network tunnel to have the agent carry the calls, or --network none to accept that, or name the real ranges and any remaps with --local-podcidr and --remote-pod-cidr`;
}
