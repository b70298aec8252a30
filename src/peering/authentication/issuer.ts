import { X509Certificate } from "node:crypto";
import type { AuthParams } from "../../api/shared-schemas.ts";
import type { Client } from "../../kube/client.ts";
import { hasCode } from "../../kube/errors.ts";
import { configMaps } from "../../kube/resources.ts";
import {
  answerIn,
  approveRequest,
  signingRequests,
  submitRequest,
  type SigningRequest,
} from "../../kube/signing-requests.ts";
import { rootCaName } from "../../translate/data.ts";
import { renewalTime, validityOf } from "../../util/certificates/renewal.ts";
import { publicPart } from "../../util/certificates/x509.ts";
import { messageOf } from "../../util/errors.ts";
import { poll } from "../../util/poll.ts";
import { backoffMs } from "../../util/time.ts";
import type { PeeringContext } from "../context.ts";
import { decoded, encoded } from "../peers.ts";

/** The request will never be signed as it stands. */
export class BadRequest extends Error {}

export interface Subject {
  readonly commonName: string;
  readonly organization: string;
}

export interface CheckedRequest extends Subject {
  /** Base64 of PEM, as it came. */
  readonly csr: string;
  readonly publicKey: Buffer;
  readonly alternativeNames: readonly { type: string; value: string }[];
}

const clientSigner = "kubernetes.io/kube-apiserver-client";
const signWithinMs = 30_000;
/** Kubernetes dates a certificate this far back. */
const backdatedMs = 300_000;
/** The API server's address and CA. They are looked up again each time that a certificate is issued. */
const addresses = new WeakMap<PeeringContext, Pick<AuthParams, "apiServer" | "ca">>();

/** Throws unless the request is for this very subject and nothing more. Kubernetes checks its signature. */
export async function checkRequest(csr: string | undefined, subject: Subject): Promise<CheckedRequest> {
  const pem = decoded(csr ?? "");
  // Two parsers could each take another block.
  if (pem.split("-----BEGIN").length !== 2 || pem.length > 16_384)
    throw new BadRequest("the CSR is not one PEM block of at most 16 kB");
  // The library is large, and few controllers ever need it.
  const { Pkcs10CertificateRequest, SubjectAlternativeNameExtension } = await import("./request-parser.ts");
  let parts: string[];
  let checked: CheckedRequest;
  try {
    const request = new Pkcs10CertificateRequest(pem);
    parts = request.subjectName
      .toJSON()
      .flatMap((part) => Object.entries(part).flatMap(([key, values]) => values.map((value) => `${key}=${value}`)));
    const alternativeNames = request.extensions.flatMap((each) =>
      each.type === "2.5.29.17" ? new SubjectAlternativeNameExtension(each.rawData).names.toJSON() : [],
    );
    checked = { ...subject, csr: csr ?? "", publicKey: Buffer.from(request.publicKey.rawData), alternativeNames };
  } catch (error) {
    throw new BadRequest(`the CSR cannot be read: ${messageOf(error)}`);
  }
  if (!isSubject(parts, subject))
    throw new BadRequest(`the CSR's subject must be exactly CN=${subject.commonName}, O=${subject.organization}`);
  return checked;
}

function isSubject(parts: readonly string[], { commonName, organization }: Subject): boolean {
  return parts.length === 2 && parts.includes(`CN=${commonName}`) && parts.includes(`O=${organization}`);
}

/** When to renew a certificate. It is 0 if there is no certificate, or if it is for another key. */
export function credentialRenewalTime(params: AuthParams | undefined, publicKey?: Buffer): number {
  try {
    const pem = decoded(params?.signedCRT ?? "");
    const { from, until } = validityOf(pem);
    // If the backdating counted, a certificate that the signer has cut to a minute or two would be due at once.
    const issuedAt = from + backdatedMs < until ? from + backdatedMs : from;
    return publicKey && !publicPart(pem).equals(publicKey) ? 0 : renewalTime({ from: issuedAt, until });
  } catch {
    return 0;
  }
}

/** Returns the held certificate with the API server's current address, or a new certificate if the held one is due. */
export async function credential(
  context: PeeringContext,
  request: CheckedRequest,
  held: AuthParams | undefined,
  proxyURL: string | undefined,
): Promise<AuthParams> {
  if (Date.now() >= credentialRenewalTime(held, request.publicKey)) return issue(context, request, proxyURL);
  return { ...held, ...(addresses.get(context) ?? (await findAddress(context))), proxyURL };
}

async function findAddress(context: PeeringContext): Promise<Pick<AuthParams, "apiServer" | "ca">> {
  const { client, settings } = context;
  const ca = (await client.get(configMaps, { namespace: settings.namespace, name: rootCaName }))?.data?.["ca.crt"];
  if (!ca) throw new Error(`the provider has no ConfigMap ${settings.namespace}/${rootCaName} yet`);
  const address = { apiServer: await settings.apiServer(), ca: encoded(ca) };
  addresses.set(context, address);
  return address;
}

/** Has this cluster sign a client certificate. */
export async function issue(
  context: PeeringContext,
  request: CheckedRequest,
  proxyURL: string | undefined,
): Promise<AuthParams> {
  const { client, settings } = context;
  if (request.alternativeNames.length > 0) throw new BadRequest("a client's CSR may have no alternative names");
  const address = await findAddress(context);
  const spec = {
    request: request.csr,
    signerName: clientSigner,
    usages: ["digital signature", "client auth"],
    expirationSeconds: Math.round(settings.certificateLifetimeMs / 1000),
  };
  const created = await submitRequest(client, "twinlet", spec).catch((error: unknown) => {
    throw hasCode(error, 422) ? new BadRequest(error.message) : error;
  });
  try {
    await approveRequest(client, created, "The subject is that of a tenant of this cluster");
    const signedCRT = await awaitCertificate(client, created);
    // The signer may have parsed the CSR differently, so check the subject of the certificate too.
    if (!isSubject(new X509Certificate(decoded(signedCRT)).subject.split("\n"), request))
      throw new BadRequest("the CSR names another subject");
    return { ...address, signedCRT, proxyURL };
  } catch (error) {
    // The message goes into a status, which every retry would rewrite if it held the CSR's generated name.
    if (error instanceof Error) error.message = error.message.replaceAll(created.metadata.name, "twinlet-*");
    throw error;
  } finally {
    await client.delete(signingRequests, created);
  }
}

async function awaitCertificate(client: Client, { metadata }: SigningRequest): Promise<string> {
  const answer = await poll(async () => answerIn(await client.get(signingRequests, metadata)), {
    signal: client.transport.signal,
    delayMs: (reads) => backoffMs(reads, 20, 1000),
    timeoutMs: signWithinMs,
  });
  if (!answer) throw new Error(`the provider's signer ${clientSigner} did not answer in ${signWithinMs / 1000} s`);
  if ("certificate" in answer) return answer.certificate;
  throw new Error(`the provider's signer refused the request: ${answer.refusal.message ?? answer.refusal.type}`);
}
