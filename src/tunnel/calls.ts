import { isIP } from "node:net";
import type { Address, Port, Protocol } from "../api/relay.ts";
import { mostTries } from "./sockets.ts";

// The header with which each side opens a stream. The other side may have been taken over, so every field is checked.

/** A relay tells its agent that someone has called one of its ports. It cannot name an address to dial. */
export interface Arrival extends Port {
  readonly caller: string;
  /** The endpoint that the relay has chosen. */
  readonly target?: string | undefined;
}

/** An agent tells a relay to dial the first of these that accepts. */
export interface Order {
  readonly protocol: Protocol;
  readonly to: readonly Address[];
}

const mostHeaderBytes = 1024;

type Fields = Partial<Record<string, unknown>>;

function fieldsOf(header: unknown): Fields {
  if (typeof header !== "string" || header.length > mostHeaderBytes) return {};
  try {
    return (JSON.parse(header) as Fields | null) ?? {};
  } catch {
    return {};
  }
}

const isProtocol = (value: unknown): value is Protocol => value === "TCP" || value === "UDP";
const isPort = (value: unknown): value is number =>
  Number.isInteger(value) && Number(value) > 0 && Number(value) < 65_536;
const isAddress = (value: unknown): value is string => typeof value === "string" && isIP(value) !== 0;

export function parseArrival(header: unknown): Arrival | undefined {
  const { protocol, port, caller, target } = fieldsOf(header);
  if (!isProtocol(protocol) || !isPort(port) || !isAddress(caller)) return undefined;
  return target === undefined || typeof target === "string" ? { protocol, port, caller, target } : undefined;
}

export function parseOrder(header: unknown): Order | undefined {
  const { protocol, to } = fieldsOf(header);
  if (!isProtocol(protocol) || !Array.isArray(to) || to.length > mostTries) return undefined;
  const addresses = (to as (Fields | null)[]).flatMap((each) =>
    isAddress(each?.address) && isPort(each.port) ? [{ address: each.address, port: each.port }] : [],
  );
  return addresses.length === to.length ? { protocol, to: addresses } : undefined;
}
