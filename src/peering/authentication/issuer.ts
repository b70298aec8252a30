import { X509Certificate } from "node:crypto";
import type { AuthParams } from "../../api/shared-schemas.ts";
import { hasCode } from "../../kube/errors.ts";
import { configMaps } from "../../kube/resources.ts";
import { signingRequests, type SigningRequest } from "../../kube/signing-requests.ts";
import { rootCaName } from "../../translate/data.ts";
import { publicPart } from "../../util/certificates/x509.ts";
import { messageOf } from "../../util/errors.ts";
import { backoffMs, pause } from "../../util/time.ts";
import { decoded, encoded } from "../peers.ts";
import type { Plane } from "../plane.ts";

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

const signWithinMs = 30_000;
/** Kubernetes dates a certificate this far back. */
const backdatedMs = 300_000;
/** Where consumers reach each cluster, as of its latest certificate. */
const addresses = new WeakMap<Plane, Pick<AuthParams, "apiServer" | "ca">>();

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

/** Two thirds into the certificate's life. It is 0 if there is none, or none for the key. */
export function renewalTime(params: AuthParams | undefined, publicKey?: Buffer): number {
  try {
    const pem = decoded(params?.signedCRT ?? "");
    const { validFrom, validTo } = new X509Certificate(pem);
    const [from, to] = [Date.parse(validFrom), Date.parse(validTo)];
    // Counted from its date, a certificate that the signer has cut to a minute or two would be due at once.
    const issued = from + backdatedMs < to ? from + backdatedMs : from;
    return publicKey && !publicPart(pem).equals(publicKey) ? 0 : issued + ((to - issued) * 2) / 3;
  } catch {
    return 0;
  }
}

/** The certificate that is held, with today's address, or a new one if that is due. */
export async function credential(
  plane: Plane,
  request: CheckedRequest,
  held: AuthParams | undefined,
  proxyURL: string | undefined,
): Promise<AuthParams> {
  if (Date.now() >= renewalTime(held, request.publicKey)) return issue(plane, request, proxyURL);
  return { ...held, ...(addresses.get(plane) ?? (await findAddress(plane))), proxyURL };
}

async function findAddress(plane: Plane): Promise<Pick<AuthParams, "apiServer" | "ca">> {
  const { client, settings } = plane;
  const ca = (await client.get(configMaps, { namespace: settings.namespace, name: rootCaName }))?.data?.["ca.crt"];
  if (!ca) throw new Error(`the provider has no ConfigMap ${settings.namespace}/${rootCaName} yet`);
  const address = { apiServer: await settings.apiServer(), ca: encoded(ca) };
  addresses.set(plane, address);
  return address;
}

/** Has this cluster sign a client certificate. */
export async function issue(plane: Plane, request: CheckedRequest, proxyURL: string | undefined): Promise<AuthParams> {
  const { client, settings } = plane;
  if (request.alternativeNames.length > 0) throw new BadRequest("a client's CSR may have no alternative names");
  const address = await findAddress(plane);
  const spec = {
    request: request.csr,
    signerName: "kubernetes.io/kube-apiserver-client",
    usages: ["digital signature", "client auth"],
    expirationSeconds: Math.round(settings.certificateLifetimeMs / 1000),
  };
  const created = await client
    .create(signingRequests, { metadata: { name: "", generateName: "twinlet-" }, spec })
    .catch((error: unknown) => {
      throw hasCode(error, 422) ? new BadRequest(error.message) : error;
    });
  try {
    await approve(client, created, "The subject is that of a tenant of this cluster");
    const signedCRT = await signed(client, created);
    // What the signer read counts, whatever we made of the request.
    if (!isSubject(new X509Certificate(decoded(signedCRT)).subject.split("\n"), request))
      throw new BadRequest("the CSR names another subject");
    return { ...address, signedCRT, proxyURL };
  } catch (error) {
    // The words go into a status, and a new name in them would make every try a change.
    if (error instanceof Error) error.message = error.message.replaceAll(created.metadata.name, "twinlet-*");
    throw error;
  } finally {
    await client.delete(signingRequests, created);
  }
}

export async function approve(client: Plane["client"], request: SigningRequest, message: string): Promise<void> {
  const conditions = [{ type: "Approved", status: "True", reason: "TwinletApproved", message }];
  await client.update(signingRequests, { ...request, status: { conditions } }, { subresource: "approval" });
}

async function signed(client: Plane["client"], { metadata }: SigningRequest): Promise<string> {
  for (let looks = 1, deadline = Date.now() + signWithinMs; Date.now() < deadline; looks++) {
    await pause(backoffMs(looks, 20, 1000), client.transport.signal);
    const { certificate, conditions } = (await client.get(signingRequests, metadata))?.status ?? {};
    if (certificate) return certificate;
    const failure = conditions?.find(({ type }) => type === "Failed" || type === "Denied");
    if (failure) throw new Error(`the provider's signer refused the request: ${failure.message ?? failure.type}`);
  }
  throw new Error(
    `the provider's signer kubernetes.io/kube-apiserver-client did not answer in ${signWithinMs / 1000} s`,
  );
}
