import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import { localObjectReference } from "./core-schemas.ts";
import { ageColumn, customKind, described } from "./custom-kind.ts";
import { identities, renews, tenants } from "./resources.ts";
import { authParams, base64, clusterId, immutable } from "./shared-schemas.ts";

const identityType = z.enum(["ControlPlane", "ResourceSlice"]);
const message = z.string().optional().describe("What stands in the way, if anything does.");

const tenant = described("A consumer that this cluster accepts as its provider.", {
  spec: described("The consumer, and how it is treated.", {
    clusterID: immutable(clusterId, "clusterID", "The consumer's ID.").optional(),
    authzPolicy: z
      .enum(["KeysExchange", "TolerateNoHandshake"])
      .meta({
        default: "KeysExchange",
        description:
          "Whether the consumer proves its key and is issued a certificate, or has been given a credential by other means.",
      })
      .optional(),
    tenantCondition: z
      .enum(["Active", "Cordoned", "Drained"])
      .meta({
        default: "Active",
        description: "Cordoned refuses new pods and slices. Drained also removes what runs.",
      })
      .optional(),
    publicKey: base64.optional().describe("The consumer's key."),
    csr: base64.optional().describe("Its request for the control plane's certificate."),
    signature: base64.optional().describe("The provider's nonce, signed with that key."),
    proxyURL: z.string().optional().describe("A proxy through which the consumer reaches this API server."),
  }).optional(),
  status: described("What the consumer has been given.", {
    tenantNamespace: z.string().optional().describe("The namespace that holds the consumer's requests."),
    authParams: authParams.optional().describe("The credential issued to the consumer's control plane."),
    message,
  }).optional(),
});

export interface Tenant extends KubeObject, z.infer<typeof tenant> {}

export const tenantKind = customKind(tenants, {
  shortNames: ["tn"],
  columns: [{ name: "Condition", type: "string", jsonPath: ".spec.tenantCondition" }, ageColumn],
  schema: tenant,
});

const identity = described("A credential that a provider has issued to this cluster.", {
  spec: described("The credential, without its key.", {
    clusterID: clusterId.optional().describe("The provider's ID."),
    type: identityType.optional().describe("Whether it serves the control plane, or the nodes of one slice."),
    authParams: authParams.optional().describe("What the provider has issued."),
    namespace: z.string().optional().describe("This consumer's tenant namespace on the provider."),
  }).optional(),
  status: described("What has been made of it.", {
    kubeconfigSecretRef: localObjectReference.optional().describe("The Secret with the kubeconfig."),
    message,
  }).optional(),
});

export interface Identity extends KubeObject, z.infer<typeof identity> {}

export const identityKind = customKind(identities, {
  shortNames: ["id"],
  columns: [
    { name: "Type", type: "string", jsonPath: ".spec.type" },
    { name: "KubeconfigSecret", type: "string", jsonPath: ".status.kubeconfigSecretRef.name", priority: 1 },
    ageColumn,
  ],
  schema: identity,
});

const renew = described("Asks a provider for a new certificate.", {
  spec: described("The credential.", {
    consumerClusterID: clusterId.optional().describe("The consumer's ID."),
    identityType: identityType.optional().describe("Which credential to renew."),
    publicKey: base64.optional().describe("Not read: the certificate is for the key that the provider knows."),
    csr: base64.optional().describe("Not read: the provider signs the request that it has checked before."),
    resourceSliceRef: localObjectReference.optional().describe("The slice, if the credential is a slice's."),
  }).optional(),
  status: z
    .object({ authParams: authParams.optional().describe("The new credential."), message })
    .optional()
    .describe("The provider's answer."),
});

export interface Renew extends KubeObject, z.infer<typeof renew> {}

export const renewKind = customKind(renews, { schema: renew });
