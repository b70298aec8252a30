import type { IpBlock } from "../kube/types.ts";

/** Where a twin finds the consumer's API server. */
export interface HomeApi {
  readonly host: string;
  readonly port: number;
  /** What `kubernetes.default` resolves to inside a twin. */
  readonly aliases: readonly string[];
}

/**
 * How pods on the two clusters reach each other. An implementation is immutable and keeps its state in ordinary
 * fields, so that equal networks are deeply equal and cause no new translation.
 */
export interface Network {
  /** Undefined if twins cannot reach the consumer's API server. */
  readonly homeApi: HomeApi | undefined;
  /** Whether pod addresses cross between the clusters, in pods' statuses and in EndpointSlices. */
  readonly carriesPodAddresses: boolean;
  /** Why they do not, as the end of a sentence. Undefined if the operator has asked only to leave them out. */
  readonly isolation: string | undefined;
  /** Whether the agent carries the traffic itself, through relays. */
  readonly isTunnel: boolean;
  /** The network is known to be down, so no twin may get traffic. */
  readonly isDown: boolean;
  /** Whether a consumer address outside the pod ranges needs an alias, from one of Liqo's IP objects. */
  readonly needsAliases: boolean;
  /** The address under which the consumer reaches a twin or a load balancer on the provider. */
  addressAtHome(address: string): string;
  /** The address under which the provider reaches an endpoint of the consumer's, if it can. */
  addressOnProvider(address: string, aliasOf: (address: string) => string | undefined): string | undefined;
  /** The blocks that cover the same hosts on the provider, or fewer. They never cover more. */
  blocksOnProvider(block: IpBlock): IpBlock[];
}
