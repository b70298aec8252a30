import { createPrivateKey, createPublicKey, generateKeyPairSync, randomBytes, sign, type KeyObject } from "node:crypto";
import { isIP } from "node:net";
import { addressBytes } from "./addresses.ts";

// Writes the two structures that a node needs, in DER. A certificate library would hold 10 MiB for the agent's whole
// life to do this once, and reading is left to Node.js.

export interface ServerIdentity {
  readonly commonName: string;
  readonly organization: string;
  /** Addresses and host names. A client has none. */
  readonly hosts: readonly string[];
}

const tags = { integer: 0x02, bits: 0x03, octets: 0x04, oid: 0x06, text: 0x0c, sequence: 0x30, set: 0x31 };
const oids = {
  commonName: "550403",
  organization: "55040a",
  alternativeNames: "551d11",
  extendedKeyUsage: "551d25",
  serverAuth: "2b06010505070301",
  extensionRequest: "2a864886f70d01090e",
  ecdsaWithSha256: "2a8648ce3d040302",
};

/** A certificate that vouches for itself, and its new key, as PEM. */
export function selfSigned(identity: ServerIdentity, from: Date, until: Date): { cert: string; key: string } {
  const key = newKey();
  const body = sequence(
    element(0xa0, element(tags.integer, Buffer.of(2))),
    element(tags.integer, Buffer.of(1), randomBytes(15)),
    sequence(oid("ecdsaWithSha256")),
    name(identity),
    sequence(time(from), time(until)),
    name(identity),
    publicPart(key),
    element(0xa3, extensions(identity)),
  );
  return { cert: signedPem("CERTIFICATE", body, createPrivateKey(key)), key };
}

/** A PKCS #10 request and its key, as PEM. A key that is given must have come from `newKey`. */
export function certificateRequest(identity: ServerIdentity, key = newKey()): { request: string; key: string } {
  const attributes =
    identity.hosts.length > 0 ? [sequence(oid("extensionRequest"), element(tags.set, extensions(identity)))] : [];
  const body = sequence(
    element(tags.integer, Buffer.of(0)),
    name(identity),
    publicPart(key),
    element(0xa0, ...attributes),
  );
  return { request: signedPem("CERTIFICATE REQUEST", body, createPrivateKey(key)), key };
}

export function newKey(): string {
  return generateKeyPairSync("ec", { namedCurve: "P-256" })
    .privateKey.export({ type: "pkcs8", format: "pem" })
    .toString();
}

/** Of a private key, a public key or a certificate in PEM, as DER. */
export function publicPart(pem: string): Buffer {
  return createPublicKey(pem).export({ type: "spki", format: "der" });
}

function signedPem(label: string, body: Buffer, key: KeyObject): string {
  const signature = element(tags.bits, Buffer.of(0), sign("sha256", body, key));
  const base64 = sequence(body, sequence(oid("ecdsaWithSha256")), signature).toString("base64");
  return `-----BEGIN ${label}-----\n${base64.replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

function name(identity: ServerIdentity): Buffer {
  const part = (field: "organization" | "commonName"): Buffer =>
    element(tags.set, sequence(oid(field), element(tags.text, Buffer.from(identity[field]))));
  return sequence(part("organization"), part("commonName"));
}

function extensions({ hosts }: ServerIdentity): Buffer {
  const names = hosts.map((host) =>
    isIP(host) ? element(0x87, addressBytes(host)) : element(0x82, Buffer.from(host)),
  );
  return sequence(
    sequence(oid("alternativeNames"), element(tags.octets, sequence(...names))),
    sequence(oid("extendedKeyUsage"), element(tags.octets, sequence(oid("serverAuth")))),
  );
}

/** UTCTime, with its two-digit year, up to 2049, and GeneralizedTime from then on. */
function time(date: Date): Buffer {
  const digits = date.toISOString().replace(/\.\d+|[-:T]/g, "");
  return date.getUTCFullYear() < 2050
    ? element(0x17, Buffer.from(digits.slice(2)))
    : element(0x18, Buffer.from(digits));
}

function oid(which: keyof typeof oids): Buffer {
  return element(tags.oid, Buffer.from(oids[which], "hex"));
}

function sequence(...parts: Buffer[]): Buffer {
  return element(tags.sequence, ...parts);
}

function element(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...size), content]);
}
