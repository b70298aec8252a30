import { createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import { InputError } from "../../util/errors.ts";
import { MEBIBYTE, readTextFile } from "../../util/text-file.ts";
import type { KeyPairSource, Material } from "./cluster-config.ts";

export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

export interface IssuedCredential {
  readonly token?: string;
  readonly keyPair?: KeyPair;
  /** Milliseconds since the epoch; infinite if it has no expiry. */
  readonly expiresAt: number;
}

// A cluster with inline certificates takes about 6 kB, so this is room for more than a thousand.
export const KUBECONFIG_LIMIT_BYTES = 8 * MEBIBYTE;
const CERTIFICATE_START = /(?=-----BEGIN CERTIFICATE-----)/;

/** Reads and checks a CA bundle. Text equal to `checked` is not parsed again. */
export function loadCa(source: Material, origin: string, checked?: string): string {
  const ca = read(source, origin, "certificate authority");
  if (ca !== checked) parseCertificates(ca, label(source, origin, "certificate authority"));
  return ca;
}

/** Reads a certificate and its key, and checks that they belong together unless they equal `checked`. */
export function loadKeyPair(source: KeyPairSource, origin: string, checked?: KeyPair, use = "client"): KeyPair {
  const cert = read(source.cert, origin, `${use} certificate`);
  const key = read(source.key, origin, `${use} key`);
  if (cert === checked?.cert && key === checked.key) return checked;

  const [leaf] = parseCertificates(cert, label(source.cert, origin, `${use} certificate`));
  const keyLabel = label(source.key, origin, `${use} key`);
  if (!leaf?.checkPrivateKey(parseKey(key, keyLabel))) {
    throw new InputError(`${keyLabel} does not match the ${use} certificate; use the pair that was issued together`);
  }
  return { cert, key };
}

export function loadToken(source: Material, origin: string): string {
  const token = read(source, origin, "token").trim();
  if (/^[ -~]+$/.test(token)) return token;
  const fault = token === "" ? "is empty" : "has a line break or a character outside ASCII";
  throw new InputError(`${label(source, origin, "token")} ${fault}; copy the token again`);
}

function read(source: Material, origin: string, what: string): string {
  return "text" in source ? source.text : readTextFile(source.path, `${origin}: the ${what} file`);
}

function label(source: Material, origin: string, what: string): string {
  return `${origin}: the ${what}${"path" in source ? ` in ${JSON.stringify(source.path)}` : ""}`;
}

function parseCertificates(pem: string, what: string): X509Certificate[] {
  const blocks = pem.split(CERTIFICATE_START).filter((block) => CERTIFICATE_START.test(block));
  if (blocks.length === 0) throw new InputError(`${what} is not PEM; give text with a BEGIN CERTIFICATE line`);
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new InputError(`${what} is damaged or cut short; copy the certificate again`);
  }
}

function parseKey(pem: string, what: string): KeyObject {
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(pem)) {
    throw new InputError(`${what} has a passphrase; remove it with "openssl pkey"`);
  }
  try {
    return createPrivateKey(pem);
  } catch {
    throw new InputError(`${what} is not a whole PEM private key; copy the key again`);
  }
}
