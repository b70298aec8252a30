import { isIPv6 } from "node:net";
import type { Answer } from "dns-packet";
import type { Name } from "../api/relay.ts";

/** As short as CoreDNS's, since endpoints change. */
const ttl = 5;
const longestChain = 8;

export interface Found {
  readonly exists: boolean;
  readonly answers: Answer[];
  readonly additionals: Answer[];
  /** A CNAME has led to this name, which is outside the zone. */
  readonly continuesAt?: string;
}

/** A cluster's DNS records. */
export class Zone {
  readonly #domain: string;
  readonly #names: ReadonlyMap<string, Name>;

  constructor(domain: string, names: readonly Name[]) {
    this.#domain = domain;
    this.#names = new Map(names.map((each) => [each.name, each]));
  }

  /** Lets a resolver cache a negative answer, and no longer than a positive one. */
  get authority(): Answer {
    const timers = { refresh: 7200, retry: 1800, expire: 86_400, minimum: ttl };
    const data = { mname: `ns.dns.${this.#domain}`, rname: `hostmaster.${this.#domain}`, serial: 1, ...timers };
    return { type: "SOA", name: this.#domain, ttl, data };
  }

  /** Undefined for a name that is another server's to answer. `own` are records for this caller alone. */
  find(asked: string, type: string, own: readonly Name[] = []): Found | undefined {
    const lookUp = (name: string): Name | undefined => {
      const lower = name.toLowerCase();
      return own.find((each) => each.name === lower) ?? this.#names.get(lower);
    };
    const answers: Answer[] = [];
    for (let name = asked; answers.length < longestChain;) {
      const entry = lookUp(name);
      if (!entry && this.#contains(name)) return { exists: false, answers, additionals: [] };
      if (!entry) return answers.length > 0 ? { exists: true, answers, additionals: [], continuesAt: name } : undefined;
      if (entry.alias === undefined) {
        const targets = new Set(type === "SRV" ? entry.servers?.map(({ target }) => target) : []);
        const additionals = [...targets].flatMap((target) => addressRecords(target, lookUp(target)));
        return { exists: true, answers: [...answers, ...recordsOf(name, type, entry)], additionals };
      }
      answers.push({ type: "CNAME", name, ttl, data: entry.alias });
      if (type === "CNAME") break;
      name = entry.alias;
    }
    return { exists: true, answers, additionals: [] };
  }

  #contains(name: string): boolean {
    return `.${name.toLowerCase()}`.endsWith(`.${this.#domain}`);
  }
}

function addressRecords(name: string, entry: Name | undefined): Answer[] {
  return (entry?.addresses ?? []).map((data) => ({ type: isIPv6(data) ? "AAAA" : "A", name, ttl, data }));
}

function recordsOf(name: string, type: string, entry: Name): Answer[] {
  const { pointer, servers = [] } = entry;
  const weight = Math.max(1, Math.floor(100 / servers.length));
  const all: Answer[] = [
    ...addressRecords(name, entry),
    ...(pointer ? [{ type: "PTR" as const, name, ttl, data: pointer }] : []),
    ...servers.map((server) => ({ type: "SRV" as const, name, ttl, data: { priority: 0, weight, ...server } })),
  ];
  const wanted = all.filter((record) => record.type === type);
  // Most clients take the first address, so each answer starts at another.
  const start = Math.floor(Math.random() * wanted.length);
  return [...wanted.slice(start), ...wanted.slice(0, start)];
}
