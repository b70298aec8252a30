import { createPrivateKey, createPublicKey, randomBytes, sign, verify, type KeyObject } from "node:crypto";
import type { Tenant } from "../../api/authentication.ts";
import { names, nonceLifetimeMs, peeringLabels } from "../../api/peering-names.ts";
import { inThatNamespace, startController, watch } from "../../kube/controller.ts";
import { mergePatch } from "../../kube/ensure.ts";
import type { Secret, StringMap } from "../../kube/types.ts";
import type { PeeringContext } from "../context.ts";
import { encoded, peerOf, secretText } from "../peers.ts";
import { ensureClusterKey } from "../setup.ts";
import { BadRequest } from "./issuer.ts";

/** What comes before a bare Ed25519 key in its SubjectPublicKeyInfo. */
const ed25519Prefix = Buffer.from("302a300506032b6570032100", "hex");

/** Fills in the nonces that a provider hands out, and signs those that a consumer is handed. */
export function runNonces(context: PeeringContext): void {
  const { client, caches, settings } = context;
  const fill = ({ metadata }: Secret, data: StringMap): Promise<Secret> =>
    mergePatch(caches.secrets, metadata, { metadata: { resourceVersion: metadata.resourceVersion }, data });
  startController(context, {
    name: "nonces",
    for: caches.secrets,
    watches: [watch(caches.namespaces, inThatNamespace)],
    reconcile: async (ref) => {
      const secret = caches.secrets.get(ref);
      const own = secret?.metadata.labels ?? {};
      const isHandedOut = own[peeringLabels.nonce] === "true";
      const isToBeSigned = own[peeringLabels.signedNonce] === "true";
      if (!secret || !(isHandedOut || isToBeSigned) || !peerOf(caches, ref)) return undefined;
      // liqoctl uses whatever nonce it finds, so a stale one would block every later handshake.
      if (Date.now() >= expiryOf(secret)) return caches.secrets.delete(secret);
      const nonce = secretText(secret, "nonce");
      if (isHandedOut && !nonce) await fill(secret, { nonce: encoded(encoded(randomBytes(64))) });
      if (isToBeSigned && nonce) {
        const key = createPrivateKey(await ensureClusterKey(client, settings.namespace));
        if (!isSigned(nonce, createPublicKey(key), secret.data?.signedNonce))
          await fill(secret, { signedNonce: encoded(sign(hashFor(key), Buffer.from(nonce), key)) });
      }
      return expiryOf(secret);
    },
  });
}

function expiryOf({ metadata }: Secret): number {
  return Date.parse(metadata.creationTimestamp ?? "") + nonceLifetimeMs;
}

/** Throws unless the consumer has signed the nonce in one of these Secrets with the key that its CSR is for. */
export function checkHandshake({ spec }: Tenant, namespaceSecrets: readonly Secret[], requestKey: Buffer): void {
  const secret = namespaceSecrets.find(({ metadata }) => metadata.labels?.[peeringLabels.nonce] === "true");
  const nonce = secretText(secret, "nonce");
  if (!secret || !nonce)
    throw new BadRequest(
      `there is no Secret ${names.nonce} with a nonce in this namespace; one lasts an hour, so authenticate again`,
    );
  if (Date.now() >= expiryOf(secret)) {
    throw new BadRequest(
      `the nonce is more than an hour old; delete Secret ${secret.metadata.name} and authenticate again`,
    );
  }
  const key = publicKeyIn(spec?.publicKey);
  if (!key.export({ type: "spki", format: "der" }).equals(requestKey))
    throw new BadRequest("spec.csr is for another key than spec.publicKey");
  if (!isSigned(nonce, key, spec?.signature))
    throw new BadRequest("spec.signature is not this cluster's nonce signed with spec.publicKey");
}

function publicKeyIn(base64 = ""): KeyObject {
  const bytes = Buffer.from(base64, "base64");
  try {
    return createPublicKey(
      bytes.length === 32 ? { key: Buffer.concat([ed25519Prefix, bytes]), type: "spki", format: "der" } : bytes,
    );
  } catch {
    throw new BadRequest("spec.publicKey is not a public key in PEM");
  }
}

function isSigned(nonce: string, key: KeyObject, signature = ""): boolean {
  try {
    return verify(hashFor(key), Buffer.from(nonce), key, Buffer.from(signature, "base64"));
  } catch {
    // Not every kind of key can sign.
    return false;
  }
}

function hashFor({ asymmetricKeyType }: KeyObject): string | null {
  return asymmetricKeyType === "ed25519" ? null : "sha256";
}
