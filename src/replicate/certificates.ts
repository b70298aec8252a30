import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { fitName } from "../kube/objects.ts";
import type { StringMap } from "../kube/types.ts";
import { issue, newKey, publicPart, type Party, type Purpose } from "../kube/x509.ts";

export interface Order {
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
export function renewed(files: Readonly<StringMap>, order: Order): { files: StringMap; renewAt: number } {
  const { replicator, hosts, lifetimeMs, now } = order;
  const organization = fitName(replicator, 64);
  const authority: Party = { commonName: "ca", organization, hosts: [], key: usableKey(files["ca.key"]) ?? newKey() };
  const next: StringMap = {};
  let renewAt = Infinity;

  const keep = (file: string, purpose: Purpose, subject: Omit<Party, "key">, spanMs: number): void => {
    let [cert = "", key = ""] = [files[`${file}.crt`], files[`${file}.key`]];
    const endsAt = validUntil(cert, { ...subject, key }, authority);
    let dueAt = endsAt - spanMs / 3;
    if (dueAt <= now) {
      key = purpose === "authority" ? authority.key : newKey();
      // A certificate counts in whole seconds.
      const until = Math.ceil((now + spanMs) / 1000) * 1000;
      cert = issue(purpose, { ...subject, key }, authority, new Date(now - clockSkewMs), new Date(until));
      dueAt = until - spanMs / 3;
    }
    Object.assign(next, { [`${file}.crt`]: cert, [`${file}.key`]: key });
    renewAt = Math.min(renewAt, dueAt);
  };
  keep("ca", "authority", authority, lifetimeMs * authorityLifetimes);
  keep("tls", "serverAuth", { commonName: "server", organization, hosts }, lifetimeMs);
  keep("client", "clientAuth", { commonName: "client", organization, hosts: [] }, lifetimeMs);
  return { files: next, renewAt };
}

function usableKey(pem: string | undefined): string | undefined {
  try {
    return pem?.includes("PRIVATE KEY") && publicPart(pem) ? pem : undefined;
  } catch {
    return undefined;
  }
}

/** Zero unless the certificate is the subject's, from this authority. */
function validUntil(pem: string, { key, hosts }: Party, authority: Party): number {
  try {
    const certificate = new X509Certificate(pem);
    const fits =
      (certificate.subjectAltName ?? "") === hosts.map((host) => `DNS:${host}`).join(", ") &&
      certificate.checkPrivateKey(createPrivateKey(key)) &&
      certificate.verify(createPublicKey(authority.key));
    return fits ? Date.parse(certificate.validTo) : 0;
  } catch {
    return 0;
  }
}
