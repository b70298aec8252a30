import { gunzipSync, gzipSync } from "node:zlib";

// What an agent tells a relay. A running relay may be older than its agent, so these formats may only gain fields.

export const relayPorts = { link: 28990, dns: 28953, apiServer: 28443, kubelet: 10250 } as const;
/** The ports that routes are given. They lie below node ports and below the ports of outgoing connections. */
export const routePorts = { first: 10300, count: 18_000 } as const;

/** Where a relay's pod has its files. */
export const relayFolder = "/twinlet";
export const relayFiles = { program: "relay.mjs", table: "table.json.gz", keys: "keys.json" } as const;

export type Protocol = "TCP" | "UDP";

export interface Address {
  readonly address: string;
  readonly port: number;
}

export interface Port {
  readonly port: number;
  readonly protocol: Protocol;
}

export function portKey({ protocol, port }: Port): string {
  return `${protocol}/${port}`;
}

/** One endpoint of a route. */
export interface Target {
  readonly id: string;
  /** Where the relay dials it. With none, the agent does. */
  readonly at?: Address | undefined;
  /** The groups of callers that a NetworkPolicy keeps from it. */
  readonly denied?: readonly number[] | undefined;
}

/** A port that a relay listens on, and where it leads. */
export interface Route extends Port {
  /** What the port stands for, so that a restarted agent gives it the same number. */
  readonly key: string;
  readonly targets: readonly Target[];
  readonly affinitySeconds?: number | undefined;
  /** The provider exposes the Service, so any caller may reach its twins. */
  readonly isPublic?: boolean | undefined;
}

/** The group of a caller that is no twin. */
export const strangers = -1;

/** A twin that may use the relay. */
export interface Caller {
  readonly address: string;
  /** The agent that decides on its calls. */
  readonly agent: string;
  /** Twins that all NetworkPolicies treat alike share a group. */
  readonly group: number;
  /** Names that resolve for this twin alone. */
  readonly names?: readonly Name[] | undefined;
}

/** The DNS records of one name, which is in lower case and has no final dot. */
export interface Name {
  readonly name: string;
  readonly addresses?: readonly string[];
  /** A CNAME. */
  readonly alias?: string;
  /** A PTR. */
  readonly pointer?: string;
  /** SRV records. */
  readonly servers?: readonly { readonly target: string; readonly port: number }[];
}

export interface RelayTable {
  readonly routes: readonly Route[];
  /** Absent in a relay on the consumer, which passes every caller on for the agent to judge. */
  readonly callers?: readonly Caller[] | undefined;
  readonly dns?: DnsTable | undefined;
}

export interface DnsTable {
  readonly domain: string;
  readonly names: readonly Name[];
  /** Any pod gets an answer, and not only a twin. */
  readonly isOpen?: boolean;
  /** In an open table: the own names of twins whose addresses are not known yet. */
  readonly awaited?: readonly string[];
}

/** A secret that an agent and its relays share. The first in a list is the newest. */
export interface LinkKey {
  readonly id: string;
  readonly secret: string;
  readonly createdAt: string;
}

export const mostTableBytes = 32 * 2 ** 20;

export function packTable(json: string): Buffer {
  return gzipSync(json);
}

export function unpackTable(bytes: Buffer): RelayTable {
  return parseTable(gunzipSync(bytes, { maxOutputLength: mostTableBytes }).toString());
}

export function parseTable(json: string): RelayTable {
  const table = JSON.parse(json) as Partial<RelayTable> | null;
  if (!Array.isArray(table?.routes)) throw new Error("the table has no routes");
  return table as RelayTable;
}

/** Leaves out whatever is not a key, since anyone with rights in the namespace may have edited the Secret. */
export function parseKeys(json: string): LinkKey[] {
  const isKey = (key: Partial<LinkKey> | null): key is LinkKey =>
    typeof key?.id === "string" &&
    /^\w{1,32}$/.test(key.id) &&
    typeof key.secret === "string" &&
    key.secret.length >= 32;
  try {
    return (JSON.parse(json) as (Partial<LinkKey> | null)[]).filter(isKey);
  } catch {
    return [];
  }
}
