import type { Client } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { configMaps } from "../kube/resources.ts";
import { rootCaName } from "../translate/data.ts";

/** The CA that the consumer trusts for client certificates. Where that is hidden, the root CA is usually the same. */
export async function readClientCa(client: Client, namespace: string): Promise<string | undefined> {
  const published = await ignoreStatus(
    client.get(configMaps, { namespace: "kube-system", name: "extension-apiserver-authentication" }),
    403,
  );
  if (published) return published.data?.["client-ca-file"];
  return (await ignoreStatus(client.get(configMaps, { namespace, name: rootCaName }), 403))?.data?.["ca.crt"];
}
