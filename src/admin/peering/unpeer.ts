import { peerIdOf, virtualNodeProblem } from "../../api/health.ts";
import { labels } from "../../api/names.ts";
import { names, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import {
  foreignClusters,
  identities,
  namespaceMaps,
  renews,
  resourceSlices,
  tenants,
  virtualNodes,
} from "../../api/resources.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { probe } from "../../kube/probe.ts";
import { credentialError } from "../../kube/reach.ts";
import { namespaces, secrets, volumeClaims } from "../../kube/resources.ts";
import { signers, signingRequests, type SigningRequest } from "../../kube/signing-requests.ts";
import type { KubeObject, Namespace } from "../../kube/types.ts";
import { InputError, messageOf } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { andMore, say, warn } from "../output.ts";
import { clusterIds, controlPlaneSecretSelector } from "./handshake.ts";
import { remotePvcs } from "./kept-data.ts";
import { contentsOf } from "./namespace-contents.ts";
import { findTenantNamespace, generatedName } from "./tenant-namespace.ts";

export interface UnpeerOptions {
  /** Names the provider if it cannot be reached. */
  readonly providerId: string | undefined;
  readonly force: boolean;
  readonly deletesData: boolean;
  readonly deletesNamespaces: boolean;
  readonly wait: boolean;
}

/** Ends a peering; safe to repeat. The consumer is cleaned up first, because that needs its credential. */
export async function unpeer(
  consumer: AdminCluster,
  remote: AdminCluster | undefined,
  options: UnpeerOptions,
): Promise<void> {
  const consumerId = await consumer.clusterId();
  const provider = remote && (await ifReachable(remote, options.force));
  const providerId = provider
    ? (await clusterIds(consumer, provider))[1]
    : (options.providerId ?? (await peerIdByServer(consumer, remote?.config.server)));
  if (options.providerId && options.providerId !== providerId)
    throw new InputError(`the provider's ID is ${providerId}, not ${options.providerId}`);
  if (!provider && options.deletesData) throw new InputError("--delete-data needs the provider; leave it out to go on");
  const isTwoWay = (await consumer.list(tenants)).some(({ spec }) => spec?.clusterID === providerId);
  if (isTwoWay && options.deletesNamespaces)
    throw new InputError(`--delete-namespaces: ${providerId} is also a tenant of ${consumerId}; unpeer that way too`);

  const onConsumer = await findTenantNamespace(consumer, providerId);
  const onProvider = provider && (await findTenantNamespace(provider, consumerId));
  if (!provider) await markUnreachable(consumer, providerId, "true");
  if (onConsumer) await cleanUpConsumer(consumer, onConsumer.metadata.name);
  if (provider) {
    if (onProvider) await cleanUpProvider(provider, onProvider.metadata.name, consumerId);
    await cleanUpTwinNamespaces(provider, consumerId, options.deletesData);
  } else {
    await markUnreachable(consumer, providerId, null);
    say(`Left what is on ${providerId}; if it comes back, run "twinlet unpeer" again without --force`);
    for (const claim of await remotePvcs(consumer))
      if (claim.providerId === providerId) say(`Kept volume claim ${claim.key} on ${providerId}, with its data`);
  }

  if (isTwoWay) say(`Kept the tenant namespaces, since ${providerId} is still a tenant of ${consumerId}`);
  else {
    const ends = [{ cluster: consumer, peerId: providerId, namespace: onConsumer }];
    if (provider) ends.push({ cluster: provider, peerId: consumerId, namespace: onProvider });
    await Promise.all(
      ends.map(({ cluster, peerId, namespace }) => deleteTenantNamespace(cluster, peerId, namespace, options)),
    );
  }
  say(`${consumerId} is ${onConsumer || onProvider ? "no longer" : "not"} a consumer of ${providerId}`);
}

async function ifReachable(provider: AdminCluster, force: boolean): Promise<AdminCluster | undefined> {
  try {
    await probe(provider.client, 10_000, { needsUser: true });
    return provider;
  } catch (error) {
    provider.command.signal.throwIfAborted();
    const cause = `cannot reach ${provider.description}: ${messageOf(error)}`;
    if (!force)
      throw credentialError(error, provider.name) ?? new Error(`${cause}; pass --force if it is gone for good`);
    warn(cause);
    return undefined;
  }
}

async function peerIdByServer(consumer: AdminCluster, server: string | undefined): Promise<string> {
  const peers = await consumer.list(foreignClusters);
  const [peer, other] = peers.filter(
    ({ status }) => server && status?.apiServerUrl?.replace(/\/$/, "") === server.replace(/\/$/, ""),
  );
  if (peer && !other) return peerIdOf(peer);
  // A tenant namespace outlasts its ForeignCluster in a run that was cut short.
  const tenantNamespaces = await consumer.list(namespaces, { labelSelector: `${peeringLabels.tenantNamespace}=true` });
  const known = tenantNamespaces.map(({ metadata }) => metadata.labels?.[labels.remoteClusterId]).join(", ") || "none";
  throw new InputError(`cannot tell which peer is meant; pass --remote-cluster-id (the peers: ${known})`);
}

async function markUnreachable({ client }: AdminCluster, name: string, value: "true" | null): Promise<void> {
  const annotations = { [peeringAnnotations.unreachable]: value };
  await ignoreStatus(client.patch(foreignClusters, { name }, "merge", { metadata: { annotations } }), 404);
}

async function cleanUpConsumer(cluster: AdminCluster, namespace: string): Promise<void> {
  // The same namespace holds the peer's own requests if the peering goes both ways.
  const ours = { namespace, labelSelector: `${peeringLabels.replicated}!=true` };
  const nodeProblem = async (): Promise<string | undefined> =>
    (await cluster.client.list(virtualNodes, ours)).map(virtualNodeProblem).find(Boolean);
  await cluster.deleteAll(resourceSlices, ours, {
    cause: async ({ status }) => (await nodeProblem()) ?? status?.message,
  });
  await cluster.deleteAll(virtualNodes, ours, { cause: virtualNodeProblem });
  // Kubernetes deletes the agents' CSRs itself after an hour, so a lack of permission is ignored.
  const isAgents = ({ spec }: SigningRequest): boolean =>
    !!spec?.username?.startsWith(`system:serviceaccount:${namespace}:`);
  await ignoreStatus(
    cluster.deleteAll(signingRequests, { fieldSelector: `spec.signerName=${signers.kubelet}` }, { only: isAgents }),
    403,
  );
  for (const kind of [namespaceMaps, renews, identities]) await cluster.deleteAll<KubeObject>(kind, ours);
  const cause = (): string => "objects that are replicated with it remain; delete them";
  await cluster.deleteAll(secrets, { namespace, labelSelector: controlPlaneSecretSelector }, { cause });
  await removeSecrets(cluster, namespace, names.peerKey, names.signedNonce);
}

async function cleanUpProvider(cluster: AdminCluster, namespace: string, consumerId: string): Promise<void> {
  // Replicas remain only if the consumer has left without them.
  const theirs = { namespace, labelSelector: `${peeringLabels.replicated}=true` };
  for (const kind of [namespaceMaps, resourceSlices, renews]) await cluster.deleteAll<KubeObject>(kind, theirs);
  await cluster.deleteAll(
    tenants,
    { namespace },
    { only: ({ spec }) => spec?.clusterID === consumerId, cause: ({ status }) => status?.message },
  );
  await removeSecrets(cluster, namespace, names.nonce);
}

function removeSecrets(cluster: AdminCluster, namespace: string, ...secretNames: string[]): Promise<void> {
  const scope = { namespace, labelSelector: labels.remoteClusterId, metadataOnly: true };
  return cluster.deleteAll(secrets, scope, { only: ({ metadata }) => secretNames.includes(metadata.name) });
}

/** The controller has deleted all twin namespaces but those that hold PVCs. Deletes or reports those. */
async function cleanUpTwinNamespaces(cluster: AdminCluster, consumerId: string, deletesData: boolean): Promise<void> {
  const twins = { labelSelector: `${peeringLabels.twinOf}=${consumerId}` };
  const only = ({ metadata }: Namespace): boolean => deletesData || metadata.deletionTimestamp !== undefined;
  await cluster.deleteAll(namespaces, twins, { only, cause: whyTerminating });
  for (const name of (await cluster.list(namespaces, twins)).map(({ metadata }) => metadata.name)) {
    const claims = (await cluster.list(volumeClaims, { namespace: name })).map(({ metadata }) => metadata.name);
    const held = claims.length > 0 ? ` with the data of volume claims ${claims.join(", ")}` : "";
    say(`Kept namespace ${name} on ${cluster.name}${held}; --delete-data deletes it`);
  }
}

async function deleteTenantNamespace(
  cluster: AdminCluster,
  peerId: string,
  namespace: Namespace | undefined,
  { wait, deletesNamespaces }: UnpeerOptions,
): Promise<void> {
  if (namespace) {
    const { name } = namespace.metadata;
    const reason = deletesNamespaces ? undefined : await reasonToKeep(cluster, peerId, namespace);
    if (reason) say(`Kept namespace ${name} on ${cluster.name}, which ${reason}; --delete-namespaces deletes it`);
    else
      await cluster.deleteAll(namespaces, { fieldSelector: `metadata.name=${name}` }, { wait, cause: whyTerminating });
  }
  if (!wait) return;
  await cluster.command.waitFor(`${cluster.name} to delete ForeignCluster ${peerId}`, async () => {
    if (await cluster.client.get(foreignClusters, { name: peerId }))
      return new Pending('is "twinlet controller" running there?');
  });
}

async function reasonToKeep(
  cluster: AdminCluster,
  peerId: string,
  { metadata }: Namespace,
): Promise<string | undefined> {
  if (metadata.deletionTimestamp) return undefined;
  if (metadata.name !== generatedName(peerId)) return "was made by hand";
  try {
    const contents = await contentsOf(cluster.client, metadata.name);
    return contents.length > 0 ? `holds ${contents.slice(0, 5).join(", ")}${andMore(contents.length - 5)}` : undefined;
  } catch (error) {
    cluster.command.signal.throwIfAborted();
    return `could not be searched for other objects (${messageOf(error)})`;
  }
}

function whyTerminating({ status }: Namespace): string | undefined {
  return status?.conditions?.find((condition) => condition.status === "True")?.message;
}
