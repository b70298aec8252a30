import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { fitName } from "../kube/objects.ts";
import type { StringMap } from "../kube/types.ts";
import { renewalTime } from "../util/certificates/renewal.ts";
import { issue, newKey, type Party, type Purpose } from "../util/certificates/x509.ts";

export interface CertificateOrder {
  readonly replicator: string;
  readonly hosts: readonly string[];
  readonly lifetimeMs: number;
  readonly now: number;
}

const clockSkewMs = 300_000;
const authorityLifetimes = 10;

/**
 * The files of one authority, its server and its client, with each certificate that is missing, wrong or in the last
 * third of its life issued anew. The authority keeps its key and name, so old and new certificates trust each other.
 */
export function renewed(files: Readonly<StringMap>, order: CertificateOrder): { files: StringMap; renewAt: number } {
  const { replicator, hosts, lifetimeMs, now } = order;
  const organization = fitName(replicator, 64);
  const authority: Party = { commonName: "ca", organization, hosts: [], key: usableKey(files["ca.key"]) ?? newKey() };
  const next: StringMap = {};
  let renewAt = Infinity;

  const renew = (file: string, purpose: Purpose, subject: Omit<Party, "key">, spanMs: number): void => {
    let [cert = "", key = ""] = [files[`${file}.crt`], files[`${file}.key`]];
    const endsAt = validUntil(cert, { ...subject, key }, authority);
    const dueTime = (until: number): number => renewalTime({ from: until - spanMs, until });
    let dueAt = dueTime(endsAt);
    // A certificate that would outlast a new one was issued with a longer lifetime or a wrong clock, so replace it too.
    if (dueAt <= now || endsAt > now + spanMs + clockSkewMs) {
      const holder = purpose === "authority" ? authority : { ...subject, key: newKey() };
      key = holder.key;
      // A certificate counts in whole seconds.
      const until = Math.ceil((now + spanMs) / 1000) * 1000;
      cert = issue(purpose, holder, authority, new Date(now - clockSkewMs), new Date(until));
      dueAt = dueTime(until);
    }
    Object.assign(next, { [`${file}.crt`]: cert, [`${file}.key`]: key });
    renewAt = Math.min(renewAt, dueAt);
  };
  renew("ca", "authority", authority, lifetimeMs * authorityLifetimes);
  renew("tls", "serverAuth", { commonName: "server", organization, hosts }, lifetimeMs);
  renew("client", "clientAuth", { commonName: "client", organization, hosts: [] }, lifetimeMs);
  return { files: next, renewAt };
}

/** `issue` signs with ECDSA alone. */
function usableKey(pem: string | undefined): string | undefined {
  try {
    return pem && createPrivateKey(pem).asymmetricKeyDetails?.namedCurve === "prime256v1" ? pem : undefined;
  } catch {
    return undefined;
  }
}

/** Zero unless the certificate is the subject's, from this authority. */
function validUntil(pem: string, { commonName, organization, key, hosts }: Party, authority: Party): number {
  try {
    const certificate = new X509Certificate(pem);
    const names = hosts.map((host) => `${isIP(host) ? "IP Address" : "DNS"}:${host}`);
    // These files are copied to other clusters, so one with anything pasted in, a key above all, does not fit.
    const fits =
      [pem, key].every((file) => file.split("-----BEGIN").length === 2) &&
      certificate.subject === `O=${organization}\nCN=${commonName}` &&
      isDeepStrictEqual(new Set(certificate.subjectAltName?.split(", ")), new Set(names)) &&
      certificate.checkPrivateKey(createPrivateKey(key)) &&
      certificate.verify(createPublicKey(authority.key));
    return fits ? Date.parse(certificate.validTo) : 0;
  } catch {
    return 0;
  }
}
