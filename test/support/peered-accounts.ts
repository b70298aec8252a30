import { parse } from "yaml";
import { writeKubeconfig } from "../bed/kubeconfig.ts";
import type { Cluster } from "./cluster.ts";
import { uniqueName } from "./names.ts";

export async function tokenOf(cluster: Cluster, namespace: string, account: string) {
  const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${account}/token`;
  const { status } = await cluster.request("POST", path, { spec: { expirationSeconds: 86_400 } });
  return { token: status.token };
}

export async function asServiceAccount(cluster: Cluster, namespace: string, account: string) {
  return cluster.as(await tokenOf(cluster, namespace, account));
}

/** Writes a kubeconfig for use inside the bed, and returns its path. */
export async function kubeconfigOf(cluster: Cluster, namespace: string, account: string) {
  const file = cluster.bed.path(`${uniqueName("account")}.kubeconfig`);
  const credential = await tokenOf(cluster, namespace, account);
  writeKubeconfig(file, cluster.name, { ...cluster.bed.adminAccess(cluster.name, "inside"), credential });
  return file;
}

/** The credential in the kubeconfig that a Secret holds. */
export function credentialIn(secret) {
  const { user } = parse(atob(secret.data.kubeconfig)).users[0];
  if (user.token) return { token: user.token };
  return {
    cert: Buffer.from(user["client-certificate-data"], "base64"),
    key: Buffer.from(user["client-key-data"], "base64"),
  };
}
