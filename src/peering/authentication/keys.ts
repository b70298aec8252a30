import { publicPart } from "../../util/certificates/x509.ts";
import { decoded, secretText } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { clusterKey } from "../setup.ts";

/** The private key, of a tenant namespace or of the cluster, that a certificate or a request in base64 is for. */
export async function keyFor(plane: Plane, namespace: string, document = ""): Promise<string | undefined> {
  const der = Buffer.from(/-----BEGIN [^-]+-----([^-]*)/.exec(decoded(document))?.[1] ?? "", "base64");
  // Both hold the public key as it stands, so no parser need be loaded.
  const fitting = (key: string | undefined): string | undefined => {
    try {
      return key && der.includes(publicPart(key)) ? key : undefined;
    } catch {
      return undefined;
    }
  };
  if (der.length === 0) return undefined;
  const own = plane.world.secrets.list(namespace).map((secret) => secretText(secret, "privateKey"));
  return own.find(fitting) ?? fitting(await clusterKey(plane));
}
