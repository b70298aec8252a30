import type { Client } from "./client.ts";
import { resource } from "./resources.ts";
import type { KubeObject } from "./types.ts";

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

/** The signers of a kubelet's serving certificate. */
export const signers = { kubelet: "kubernetes.io/kubelet-serving", aws: "beta.eks.amazonaws.com/app-serving" };

export function submitRequest(
  client: Client,
  namePrefix: string,
  spec: SigningRequest["spec"],
): Promise<SigningRequest> {
  return client.create(signingRequests, { metadata: { name: "", generateName: `${namePrefix}-` }, spec });
}

export async function approveRequest(client: Client, request: SigningRequest, message: string): Promise<void> {
  const conditions = [{ type: "Approved", status: "True", reason: "TwinletApproved", message }];
  await client.update(signingRequests, { ...request, status: { conditions } }, { subresource: "approval" });
}

/** A certificate, as base64 of PEM, or the Denied or Failed condition. */
export type SignerAnswer = { certificate: string } | { refusal: { type: string; message?: string } };

export function answerIn(request: Pick<SigningRequest, "status"> | undefined): SignerAnswer | undefined {
  const { certificate, conditions } = request?.status ?? {};
  const refusal = conditions?.find(({ type }) => type === "Denied" || type === "Failed");
  return refusal ? { refusal } : certificate ? { certificate } : undefined;
}
