import {
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  randomBytes,
  sign,
  type KeyObject,
} from "node:crypto";
import { isIP } from "node:net";
import { addressBytes } from "../addresses.ts";

// Writes certificates and requests for them, in DER. A certificate library would hold 10 MiB for the agent's whole
// life to do this once, and reading is left to Node.js.

export interface ServerIdentity {
  readonly commonName: string;
  readonly organization: string;
  /** Addresses and host names. A client has none. */
  readonly hosts: readonly string[];
}

const tags = {
  boolean: 0x01,
  integer: 0x02,
  bits: 0x03,
  octets: 0x04,
  oid: 0x06,
  text: 0x0c,
  sequence: 0x30,
  set: 0x31,
};
const oids = {
  commonName: "550403",
  organization: "55040a",
  alternativeNames: "551d11",
  subjectKeyId: "551d0e",
  keyUsage: "551d0f",
  basicConstraints: "551d13",
  authorityKeyId: "551d23",
  extendedKeyUsage: "551d25",
  serverAuth: "2b06010505070301",
  clientAuth: "2b06010505070302",
  extensionRequest: "2a864886f70d01090e",
  ecdsaWithSha256: "2a8648ce3d040302",
};

/** An identity and its private key, which must have come from `newKey`. */
export interface Party extends ServerIdentity {
  readonly key: string;
}

export type Purpose = "authority" | "serverAuth" | "clientAuth";

/** A certificate that vouches for itself, and its new key, as PEM. */
export function selfSigned(identity: ServerIdentity, from: Date, until: Date): { cert: string; key: string } {
  const self = { ...identity, key: newKey() };
  return { cert: certificate(self, self, extensions(identity), from, until), key: self.key };
}

/** A certificate as PEM. An authority is its own issuer. */
export function issue(purpose: Purpose, subject: Party, issuer: Party, from: Date, until: Date): string {
  const yes = element(tags.boolean, Buffer.of(0xff));
  const critical = (which: keyof typeof oids, value: Buffer): Buffer =>
    sequence(oid(which), yes, element(tags.octets, value));
  const keyId = (party: Party): Buffer =>
    createHash("sha256").update(keysOf(party).publicPart).digest().subarray(0, 20);
  const [signsCertificates, signsData] = [Buffer.of(2, 0b0000_0100), Buffer.of(7, 0b1000_0000)];
  const isAuthority = purpose === "authority";
  const all = sequence(
    critical("basicConstraints", isAuthority ? sequence(yes, element(tags.integer, Buffer.of(0))) : sequence()),
    critical("keyUsage", element(tags.bits, isAuthority ? signsCertificates : signsData)),
    extension("subjectKeyId", element(tags.octets, keyId(subject))),
    extension("authorityKeyId", sequence(element(0x80, keyId(issuer)))),
    ...(isAuthority ? [] : [extension("extendedKeyUsage", sequence(oid(purpose)))]),
    ...(subject.hosts.length > 0 ? [alternativeNames(subject)] : []),
  );
  return certificate(subject, issuer, all, from, until);
}

function certificate(subject: Party, issuer: Party, allExtensions: Buffer, from: Date, until: Date): string {
  const body = sequence(
    element(0xa0, element(tags.integer, Buffer.of(2))),
    element(tags.integer, Buffer.of(1), randomBytes(15)),
    sequence(oid("ecdsaWithSha256")),
    name(issuer),
    sequence(time(from), time(until)),
    name(subject),
    keysOf(subject).publicPart,
    element(0xa3, allExtensions),
  );
  return signedPem("CERTIFICATE", body, keysOf(issuer).privateKey);
}

/** Reading a key costs many times more than signing with it. */
const parsedKeys = new WeakMap<Party, { privateKey: KeyObject; publicPart: Buffer }>();

function keysOf(party: Party): { privateKey: KeyObject; publicPart: Buffer } {
  let keys = parsedKeys.get(party);
  if (!keys) {
    const privateKey = createPrivateKey(party.key);
    keys = { privateKey, publicPart: createPublicKey(privateKey).export({ type: "spki", format: "der" }) };
    parsedKeys.set(party, keys);
  }
  return keys;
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

function extensions(identity: ServerIdentity): Buffer {
  return sequence(alternativeNames(identity), extension("extendedKeyUsage", sequence(oid("serverAuth"))));
}

function alternativeNames({ hosts }: ServerIdentity): Buffer {
  const names = hosts.map((host) =>
    isIP(host) ? element(0x87, addressBytes(host)) : element(0x82, Buffer.from(host)),
  );
  return extension("alternativeNames", sequence(...names));
}

function extension(which: keyof typeof oids, value: Buffer): Buffer {
  return sequence(oid(which), element(tags.octets, value));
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
