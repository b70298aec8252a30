import { isIP, SocketAddress } from "node:net";
import { InputError } from "./errors.ts";

export interface Cidr {
  readonly bits: 32 | 128;
  readonly network: bigint;
  readonly prefix: number;
}

export interface Remap {
  readonly from: Cidr;
  readonly to: Cidr;
}

export function parseCidr(text: string): Cidr {
  const range = readCidr(text);
  if (!range) throw new InputError(`"${text}" is not a range; write one like 10.0.0.0/16`);
  return range;
}

export function isCidr(text: string): boolean {
  return readCidr(text) !== undefined;
}

export function readCidr(text: string): Cidr | undefined {
  const [, address = "", length = ""] = /^([^/%]+)\/(\d{1,3})$/.exec(text) ?? [];
  const bits = bitsOf(address);
  if (!bits || Number(length) > bits) return undefined;
  const hostBits = BigInt(bits - Number(length));
  return { bits, prefix: Number(length), network: (toNumber(address) >> hostBits) << hostBits };
}

/** The range that holds this one address. */
export function addressRange(address: string): Cidr | undefined {
  return readCidr(`${address}/${bitsOf(address)}`);
}

export function inRange(address: string, { bits, network, prefix }: Cidr): boolean {
  const hostBits = BigInt(bits - prefix);
  return bitsOf(address) === bits && toNumber(address) >> hostBits === network >> hostBits;
}

/** Keeps the host bits and takes the network from the first range that holds the address. */
export function remap(address: string, remaps: readonly Remap[]): string {
  const to = remaps.find(({ from }) => inRange(address, from))?.to;
  if (!to) return address;
  return formatAddress(to.network | BigInt.asUintN(to.bits - to.prefix, toNumber(address)), to.bits);
}

export function formatCidr({ network, bits, prefix }: Cidr): string {
  return `${formatAddress(network, bits)}/${prefix}`;
}

export function covers(outer: Cidr, inner: Cidr): boolean {
  return outer.prefix <= inner.prefix && inRange(formatAddress(inner.network, inner.bits), outer);
}

/** Finds, among thousands of items, one whose range overlaps a given range. */
export class RangeSet<T> {
  /** In order, and with no span inside another. */
  readonly #spans: { first: bigint; last: bigint; item: T }[] = [];

  constructor(items: readonly T[], rangeOf: (item: T) => Cidr) {
    const spans = items.map((item) => ({ ...spanOf(rangeOf(item)), item }));
    for (const span of spans.sort((a, b) => Number(a.first - b.first || b.last - a.last))) {
      if (span.first > (this.#spans.at(-1)?.last ?? -1n)) this.#spans.push(span);
    }
  }

  overlapping(range: Cidr): T | undefined {
    const { first, last } = spanOf(range);
    for (let low = 0, high = this.#spans.length; low < high;) {
      const middle = (low + high) >> 1;
      const span = this.#spans[middle];
      if (!span || span.first > last) high = middle;
      else if (span.last < first) low = middle + 1;
      else return span.item;
    }
    return undefined;
  }
}

/** IPv6 is moved past the end of IPv4, so that the two families never meet. */
function spanOf({ bits, network, prefix }: Cidr): { first: bigint; last: bigint } {
  const first = network + (bits === 128 ? 1n << 32n : 0n);
  return { first, last: first + (1n << BigInt(bits - prefix)) - 1n };
}

/** Remaps a subrange of `from` to the same position in `to`. */
export function remapRange(part: Cidr, { to }: Remap): Cidr {
  return { ...part, network: to.network | BigInt.asUintN(to.bits - to.prefix, part.network) };
}

export function inverse(forward: Remap): Remap {
  return { from: remapRange(forward.from, forward), to: forward.from };
}

function formatAddress(number: bigint, bits: 32 | 128): string {
  const groups = number.toString(16).padStart(bits / 4, "0");
  if (bits === 32) return [...Buffer.from(groups, "hex")].join(".");
  return new SocketAddress({ address: groups.replace(/(.{4})(?!$)/g, "$1:"), family: "ipv6" }).address;
}

/** Whether traffic to this URL is sure to stay on this machine. Stricter than `isLocal`, since it guards credentials. */
export function isLoopback(url: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
}

/** Whether the host is likely to mean "this machine", and so is of no use to another machine. */
export function isLocal(host: string): boolean {
  return /^(localhost|.*\.localhost|127\.[\d.]+|0\.0\.0\.0|::1?)$/.test(host);
}

/** A URL's host name without the brackets of an IPv6 address. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, "");
}

export function joinHostPort(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

function bitsOf(address: string): 32 | 128 | undefined {
  // An address with a zone belongs to one link, and so to no range.
  if (address.includes("%")) return undefined;
  return ({ 4: 32, 6: 128 } as const)[isIP(address)];
}

function toNumber(address: string): bigint {
  if (isIP(address) === 4) return address.split(".").reduce((sum, part) => (sum << 8n) | BigInt(part), 0n);
  // The URL parser rewrites a dotted tail as two groups.
  const [head = [], tail = []] = hostOf(new URL(`http://[${address}]`))
    .split("::")
    .map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return groups.reduce((sum, group) => (sum << 16n) | BigInt(`0x${group}`), 0n);
}

export function addressBytes(address: string): Buffer {
  return Buffer.from(
    toNumber(address)
      .toString(16)
      .padStart((bitsOf(address) ?? 0) / 4, "0"),
    "hex",
  );
}
