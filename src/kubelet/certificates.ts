import type { Cluster } from "../kube/cache.ts";
import { loadKeyPair, type KeyPair } from "../kube/config/material.ts";
import { isRefusal } from "../kube/errors.ts";
import { fitName } from "../kube/objects.ts";
import { answerIn, signingRequests, submitRequest, type SignerAnswer } from "../kube/signing-requests.ts";
import { renewalTime, validityOf } from "../util/certificates/renewal.ts";
import { certificateRequest, selfSigned, type ServerIdentity } from "../util/certificates/x509.ts";
import { messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import { poll } from "../util/poll.ts";
import { backoffMs, pause } from "../util/time.ts";

const dayMs = 24 * 3600 * 1000;
export const selfSignedRenewalMs = 20 * dayMs;
/** A CSR that is pending for this long has no automatic approver, so the user is told to approve it. */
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

/** Has the consumer sign a certificate, and another before each expires. `pair` changes only when one is issued. */
export async function keepCertificateSigned(
  home: Cluster,
  pair: Live<KeyPair>,
  options: RequestOptions,
): Promise<void> {
  const { signal } = home.client.transport;
  let failures = 0;
  while (!signal.aborted) {
    try {
      const issued = await requestCertificate(home, options);
      const expiry = validityOf(issued.cert).until;
      if (expiry <= Date.now()) throw new Error("the certificate that was issued has expired already");
      pair.set(issued);
      failures = 0;
      home.log.info({ expires: new Date(expiry).toISOString() }, "serving a certificate signed by the cluster");
      // A kubelet renews at a random point between 70% and 90% of the lifetime.
      await pauseUntil(renewalTime({ from: Date.now(), until: expiry }, 0.7 + Math.random() * 0.2), signal);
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

async function requestCertificate(
  { client }: Cluster,
  { nodeName, identity, signerName, report }: RequestOptions,
): Promise<KeyPair> {
  const { signal } = client.transport;
  const { request, key } = certificateRequest(identity);
  const { metadata } = await submitRequest(client, fitName(nodeName, 50), {
    request: Buffer.from(request).toString("base64"),
    signerName,
    usages: ["digital signature", "key encipherment", "server auth"],
  });
  const what = `CertificateSigningRequest ${metadata.name}`;
  const read = async (): Promise<SignerAnswer | undefined> => {
    // An outage must not cost a request that someone may be about to approve.
    const current = await client.get(signingRequests, metadata).catch((error: unknown) => {
      if (isRefusal(error)) throw error;
      return { status: undefined };
    });
    if (!current) throw new Error(`${what} was deleted before it was signed`);
    return answerIn(current);
  };
  let answer = await poll(read, { signal, delayMs: (reads) => backoffMs(reads, 100, 5000), timeoutMs: remindAfterMs });
  if (!answer) {
    report(
      `${what} has not been signed; an API server that verifies kubelets needs "kubectl certificate approve ${metadata.name}"`,
    );
    answer = await poll(read, { signal, delayMs: 3000 });
  }
  if ("refusal" in answer) throw new Declined(`${what} is ${answer.refusal.type}: ${answer.refusal.message ?? ""}`);
  const cert = { text: Buffer.from(answer.certificate, "base64").toString() };
  return loadKeyPair({ cert, key: { text: key } }, what, undefined, "serving");
}
