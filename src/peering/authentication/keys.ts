import { publicPart } from "../../util/certificates/x509.ts";
import type { PeeringContext } from "../context.ts";
import { decoded, secretText } from "../peers.ts";
import { ensureClusterKey } from "../setup.ts";

/** Finds the private key for a certificate or CSR in base64, among the namespace's Secrets and the cluster's key. */
export async function keyFor(context: PeeringContext, namespace: string, document = ""): Promise<string | undefined> {
  const der = Buffer.from(/-----BEGIN [^-]+-----([^-]*)/.exec(decoded(document))?.[1] ?? "", "base64");
  // A certificate and a CSR both contain the public key's bytes unchanged, so no parser has to be loaded.
  const fitting = (key: string | undefined): string | undefined => {
    try {
      return key && der.includes(publicPart(key)) ? key : undefined;
    } catch {
      return undefined;
    }
  };
  if (der.length === 0) return undefined;
  const own = context.caches.secrets.list(namespace).map((secret) => secretText(secret, "privateKey"));
  return own.find(fitting) ?? fitting(await ensureClusterKey(context.client, context.settings.namespace));
}
