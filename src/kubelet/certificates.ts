import { X509Certificate } from "node:crypto";
import type { Cluster } from "../kube/cache.ts";
import { loadKeyPair, type KeyPair } from "../kube/config/material.ts";
import { isRefusal } from "../kube/errors.ts";
import { fitName } from "../kube/objects.ts";
import { resource } from "../kube/resources.ts";
import type { KubeObject } from "../kube/types.ts";
import { messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import { backoffMs, pause } from "../util/time.ts";
import { certificateRequest, selfSigned, type ServerIdentity } from "../util/x509.ts";

export interface SigningRequest extends KubeObject {
  spec?: {
    request: string;
    signerName: string;
    usages: string[];
    expirationSeconds?: number;
    username?: string;
    extra?: Record<string, string[]>;
  };
  status?: { certificate?: string; conditions?: { type: string; message?: string }[] };
}

export const signingRequests = resource<SigningRequest>(
  "certificates.k8s.io/v1",
  "CertificateSigningRequest",
  "certificatesigningrequests",
);
export const signers = { kubelet: "kubernetes.io/kubelet-serving", aws: "beta.eks.amazonaws.com/app-serving" };

const dayMs = 24 * 3600 * 1000;
export const selfSignedRenewalMs = 20 * dayMs;
/** An automatic approver has answered by then. */
const remindAfterMs = 10_000;

export function nodeIdentity(nodeName: string, address: string): ServerIdentity {
  return { commonName: `system:node:${nodeName}`, organization: "system:nodes", hosts: [address] };
}

export function selfSignedPair(identity: ServerIdentity): KeyPair {
  return selfSigned(identity, new Date(Date.now() - dayMs), new Date(Date.now() + 365 * dayMs));
}

export interface RequestOptions {
  readonly nodeName: string;
  readonly identity: ServerIdentity;
  readonly signerName: string;
  /** Tells the node's owner why the certificate is not there yet. */
  readonly report: (message: string) => void;
}

/** Has the consumer sign a certificate, and another before each expires. Until then, `pair` stays as it is. */
export async function keepCertificateSigned(
  home: Cluster,
  pair: Live<KeyPair>,
  options: RequestOptions,
): Promise<void> {
  const { signal } = home.client.transport;
  let failures = 0;
  while (!signal.aborted) {
    try {
      const issued = await obtain(home, options);
      const expiry = Date.parse(new X509Certificate(issued.cert).validTo);
      if (expiry <= Date.now()) throw new Error("the certificate that was issued has expired already");
      pair.set(issued);
      failures = 0;
      home.log.info({ expires: new Date(expiry).toISOString() }, "serving a certificate signed by the cluster");
      // A kubelet's share of the lifetime.
      await pauseUntil(Date.now() + (expiry - Date.now()) * (0.7 + Math.random() * 0.2), signal);
    } catch (error) {
      if (signal.aborted) return;
      const final = error instanceof Declined || isRefusal(error);
      if (final || failures === 0) options.report(`no new serving certificate: ${messageOf(error)}`);
      await pause(backoffMs(++failures, final ? 60_000 : 1000, 30 * 60_000), signal);
    }
  }
}

/** In steps, because a timer holds under 25 days and stands still while a laptop sleeps. */
async function pauseUntil(time: number, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && Date.now() < time) await pause(Math.min(time - Date.now(), dayMs / 24), signal);
}

class Declined extends Error {}

async function obtain(
  { client }: Cluster,
  { nodeName, identity, signerName, report }: RequestOptions,
): Promise<KeyPair> {
  const { signal } = client.transport;
  const { request, key } = certificateRequest(identity);
  const { metadata } = await client.create(signingRequests, {
    metadata: { name: "", generateName: `${fitName(nodeName, 50)}-` },
    spec: {
      request: Buffer.from(request).toString("base64"),
      signerName,
      usages: ["digital signature", "key encipherment", "server auth"],
    },
  });
  const what = `CertificateSigningRequest ${metadata.name}`;
  let remindAt = Date.now() + remindAfterMs;
  for (let looks = 1; ; looks++) {
    await pause(backoffMs(looks, 100, 5000), signal);
    signal.throwIfAborted();
    // An outage must not cost a request that someone may be about to approve.
    const current = await client.get(signingRequests, metadata).catch((error: unknown) => {
      if (isRefusal(error)) throw error;
      return { status: undefined };
    });
    if (!current) throw new Error(`${what} was deleted before it was signed`);
    const { certificate, conditions } = current.status ?? {};
    const refusal = conditions?.find(({ type }) => type === "Denied" || type === "Failed");
    if (refusal) throw new Declined(`${what} is ${refusal.type}: ${refusal.message ?? ""}`);
    if (certificate)
      return loadKeyPair(
        { cert: { text: Buffer.from(certificate, "base64").toString() }, key: { text: key } },
        what,
        undefined,
        "serving",
      );
    if (Date.now() < remindAt) continue;
    remindAt = Infinity;
    report(
      `${what} has not been signed; an API server that verifies kubelets needs "kubectl certificate approve ${metadata.name}"`,
    );
  }
}
