import { generateKeyPairSync } from "node:crypto";
import { names } from "../api/peering-names.ts";
import type { Cluster } from "../kube/cache.ts";
import type { Client } from "../kube/client.ts";
import { clusterIdOf } from "../kube/cluster-facts.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { configMaps, secrets } from "../kube/resources.ts";
import type { KubeObject, Resource, Secret } from "../kube/types.ts";
import { InputError } from "../util/errors.ts";
import { encoded, secretText } from "./peers.ts";

/** Creates the object unless it exists, and returns the stored one. */
async function createOnce<T extends KubeObject>(client: Client, resource: Resource<T>, object: T): Promise<T> {
  const stored =
    (await client.get(resource, object.metadata)) ??
    (await ignoreStatus(client.create(resource, object), 409)) ??
    (await client.get(resource, object.metadata));
  if (!stored) throw new Error(`${resource.kind} ${object.metadata.name} was deleted as soon as it was made`);
  return stored;
}

/** Stores the cluster's ID once. It never changes afterwards, because peers and twins refer to it. */
export async function ensureClusterId(cluster: Cluster, namespace: string, asked: string | undefined): Promise<string> {
  const metadata = {
    namespace,
    name: names.clusterIdConfigMap,
    labels: { "app.kubernetes.io/name": "clusterid-configmap" },
  };
  const data = { CLUSTER_ID: asked ?? (await clusterIdOf(cluster)) };
  const id = (await createOnce(cluster.client, configMaps, { metadata, data })).data?.CLUSTER_ID;
  if (id && (!asked || id === asked)) return id;
  throw new InputError(
    `--cluster-id: this cluster's ID is "${id ?? ""}"; unpeer it and delete ConfigMap ${namespace}/${metadata.name} to change that`,
  );
}

/** The cluster's private key, with which liqoctl makes its CSRs. Our own CLI makes a key for each peer. */
export async function ensureClusterKey(client: Client, namespace: string): Promise<string> {
  const { privateKey, publicKey } = generateKeyPairSync("ed25519", {
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });
  const data = { privateKey: encoded(privateKey), publicKey: encoded(publicKey) };
  const stored = await createOnce<Secret>(client, secrets, { metadata: { namespace, name: names.clusterKeys }, data });
  return secretText(stored, "privateKey") ?? "";
}
