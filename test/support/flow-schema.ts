import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import type { Cluster } from "./cluster.ts";
import { tokenOf } from "./peered-accounts.ts";

/** The FlowSchema by which the API server classifies a ServiceAccount's request. It has no body, so it changes nothing. */
export async function flowSchemaOf(cluster: Cluster, account: [string, string], method: string, path: string) {
  const { server, ca } = cluster.bed.adminAccess(cluster.name);
  const { token } = await tokenOf(cluster, ...account);
  const options = { method, ca, agent: false, headers: { authorization: `Bearer ${token}` } };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request(`${server}${path}`, options, resolve).on("error", reject).end();
  });
  const uid = response.resume().headers["x-kubernetes-pf-flowschema-uid"];
  return (await cluster.list("flowschemas")).find(({ metadata }) => metadata.uid === uid)?.metadata.name;
}
