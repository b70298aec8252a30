// @peculiar/x509 throws at import unless this comes first.
import "reflect-metadata";
import { createPrivateKey, webcrypto } from "node:crypto";
import { readFileSync } from "node:fs";
import { X509Certificate, X509CertificateGenerator } from "@peculiar/x509";
import { run } from "../bed/commands.ts";
import type { Cluster } from "./cluster.ts";
import { eventuallySucceeds } from "./eventually.ts";
import { conditionOf } from "./pods.ts";

export const authentication = "authentication.liqo.io/v1beta1";
/** Kubernetes has a kind with the bare name. */
export const slices = "resourceslices.authentication.liqo.io";

export function aSlice(name: string, spec = {}, metadata = {}) {
  const annotations = { "liqo.io/create-virtual-node": "false" };
  return { apiVersion: authentication, kind: "ResourceSlice", metadata: { name, annotations, ...metadata }, spec };
}

export function aTenant(clusterID: string, spec = {}, metadata = {}) {
  return {
    apiVersion: authentication,
    kind: "Tenant",
    metadata: { name: clusterID, ...metadata },
    spec: { clusterID, ...spec },
  };
}

export function isGranted(slice) {
  return ["Authentication", "Resources"].every((type) => conditionOf(slice, type)?.status === "Accepted");
}

export function tenantNamespace(cluster: Cluster, peer: string) {
  const labels = { "liqo.io/tenant-namespace": "true", "liqo.io/remote-cluster-id": peer };
  return cluster.createNamespace(`liqo-tenant-${peer}`, labels);
}

export function bind(namespace: Cluster, name: string, role: string, subject) {
  const roleRef = { apiGroup: "rbac.authorization.k8s.io", kind: "ClusterRole", name: role };
  const binding = { apiVersion: "rbac.authorization.k8s.io/v1", kind: "RoleBinding", metadata: { name } };
  return namespace.create({ ...binding, roleRef, subjects: [subject] });
}

/** Defines a kind in example.test/v1 that takes any fields. */
export async function defineKind(cluster: Cluster, kind: string, subresources = {}) {
  const plural = `${kind.toLowerCase()}s`;
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  const versions = [{ name: "v1", served: true, storage: true, schema, subresources }];
  await cluster.create({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.example.test` },
    spec: { group: "example.test", scope: "Namespaced", names: { kind, plural }, versions },
  });
  await eventuallySucceeds(() => cluster.list(plural));
}

/** A CSR in base64, for a subject such as "/O=a/CN=b". */
export async function requestFor(subject: string, keyFile: string) {
  return btoa(await run(["openssl", "req", "-new", "-key", keyFile, "-subj", subject]));
}

/** The same certificate as its cluster would have issued it an hour ago, so that it is due in a second. In base64. */
export async function aged({ bed, name }: Cluster, base64: string) {
  const { subjectName, issuerName, publicKey, extensions } = new X509Certificate(atob(base64));
  const key = createPrivateKey(readFileSync(bed.path(name, "ca.key")));
  const signingAlgorithm =
    key.asymmetricKeyType === "ec"
      ? { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" }
      : { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
  const der = key.export({ type: "pkcs8", format: "der" });
  const inMinutes = (minutes: number) => new Date(Date.now() + 2000 + minutes * 60_000);
  const certificate = await X509CertificateGenerator.create({
    subject: subjectName,
    issuer: issuerName,
    publicKey,
    extensions,
    notBefore: inMinutes(-65),
    notAfter: inMinutes(30),
    signingAlgorithm,
    signingKey: await webcrypto.subtle.importKey("pkcs8", der, signingAlgorithm, false, ["sign"]),
  });
  return btoa(certificate.toString("pem"));
}
