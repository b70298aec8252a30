import { isIP } from "node:net";
import type { IpBlock } from "../kube/types.ts";
import {
  covers,
  formatCidr,
  inRange,
  inverse,
  isCidr,
  isLocal,
  parseCidr,
  remap,
  remapRange,
  type Cidr,
  type Remap,
} from "../util/addresses.ts";
import type { HomeApi, Network } from "./network.ts";

export interface Routes {
  readonly homeApi?: HomeApi | undefined;
  /** From the provider's ranges to those under which they appear on the consumer. */
  readonly remaps?: readonly Remap[];
  /** From the consumer's pod ranges to those under which they appear on the provider. With none, all are routed. */
  readonly localRemaps?: readonly Remap[];
  readonly isDown?: boolean;
}

/** The clusters route to each other's pods, directly or through Liqo's fabric, which may remap their ranges. */
export class RoutedNetwork implements Network {
  readonly carriesPodAddresses: boolean = true;
  readonly isTunnel: boolean = false;
  readonly isolation: string | undefined;
  readonly homeApi: HomeApi | undefined;
  readonly isDown: boolean;
  readonly needsAliases: boolean;
  private readonly remaps: readonly Remap[];
  private readonly localRemaps: readonly Remap[];

  constructor({ homeApi, remaps = [], localRemaps = [], isDown = false }: Routes = {}) {
    this.homeApi = homeApi;
    this.isDown = isDown;
    this.needsAliases = localRemaps.length > 0;
    this.remaps = remaps;
    this.localRemaps = localRemaps;
  }

  addressAtHome(address: string): string {
    return remap(address, this.remaps);
  }

  addressOnProvider(address: string, aliasOf: (address: string) => string | undefined): string | undefined {
    const isMovedBy = (remaps: readonly Remap[]): boolean => remaps.some(({ from }) => inRange(address, from));
    if (isMovedBy(this.localRemaps)) return remap(address, this.localRemaps);
    const alias = aliasOf(address);
    // The provider would refuse the whole slice for one address of the wrong sort.
    if (alias) return isIP(alias) === isIP(address) && !isLocal(alias) ? alias : undefined;
    const back = this.remaps.map(inverse);
    if (isMovedBy(back)) return remap(address, back);
    // On the provider, an address in a range of its own would lead to somebody else's pod.
    return this.needsAliases || isMovedBy(this.remaps) ? undefined : address;
  }

  /** The part of the block in each remapped range moves with that range. The rest excludes all remapped ranges. */
  blocksOnProvider(block: IpBlock): IpBlock[] {
    const all = [...this.localRemaps, ...this.remaps.map(inverse)];
    const moves = all.filter(({ from, to }) => !covers(to, from));
    if (moves.length === 0) return [block];
    // Older API servers accept spellings, such as leading zeros, that programs read in different ways.
    if (![block.cidr, ...(block.except ?? [])].every(isCidr)) return [];
    const [range, holes] = [parseCidr(block.cidr), (block.except ?? []).map(parseCidr)];
    const blockOf = (whole: Cidr, without: Cidr[], move?: Remap): IpBlock[] => {
      if (without.some((hole) => covers(hole, whole))) return [];
      const spell = (part: Cidr): string => formatCidr(move ? remapRange(part, move) : part);
      const except = [...new Set(without.filter((hole) => covers(whole, hole)).map(spell))];
      return [{ cidr: spell(whole), ...(except.length > 0 && { except }) }];
    };
    const moved = moves.flatMap((move) => {
      // Where ranges overlap, an address moves with the first of them.
      const without = [...holes, ...all.slice(0, all.indexOf(move)).map(({ from }) => from)];
      if (covers(move.from, range)) return blockOf(range, without, move);
      return covers(range, move.from) ? blockOf(move.from, without, move) : [];
    });
    return [...blockOf(range, [...holes, ...moves.flatMap(({ from, to }) => [from, to])]), ...moved];
  }
}

/** No pod address crosses. The addresses of load balancers and the blocks of policies are still remapped. */
export class IsolatedNetwork extends RoutedNetwork {
  override readonly carriesPodAddresses = false;
  override readonly isolation: string | undefined;

  constructor(routes: Routes, isolation: string | undefined) {
    super(routes);
    this.isolation = isolation;
  }
}

/** No pod address crosses, and the agent carries the calls. Each twin finds the API server's name at its own relay. */
export class TunnelNetwork extends IsolatedNetwork {
  override readonly isTunnel = true;

  constructor(routes: Pick<Routes, "remaps" | "localRemaps">) {
    super({ ...routes, homeApi: { host: "kubernetes.default.svc", port: 443, aliases: [] } }, undefined);
  }
}
