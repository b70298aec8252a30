import { labels } from "../api/names.ts";
import { names, peeringAnnotations, peeringLabels } from "../api/peering-names.ts";
import {
  foreignClusters,
  identities,
  namespaceMaps,
  renews,
  resourceSlices,
  tenants,
  virtualNodes,
} from "../api/resources.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { probe } from "../kube/probe.ts";
import { credentialError } from "../kube/reach.ts";
import { namespaces, secrets, volumeClaims } from "../kube/resources.ts";
import { signers, signingRequests, type SigningRequest } from "../kube/signing-requests.ts";
import type { Namespace } from "../kube/types.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { contentsOf } from "./contents.ts";
import { clusterIds, linkSelector } from "./handshake.ts";
import { remoteClaims } from "./kept-data.ts";
import { Pending } from "./session.ts";
import type { Side } from "./side.ts";
import { findTenantNamespace, generatedName } from "./tenant-namespace.ts";
import { troubleOf } from "./virtual-nodes.ts";

export interface UnpeerOptions {
  /** For a provider that cannot be asked. */
  readonly providerId: string | undefined;
  readonly force: boolean;
  readonly deletesData: boolean;
  readonly deletesNamespaces: boolean;
  readonly wait: boolean;
}

/** The consumer goes first, since it needs its credential to remove what it made. Each step can be repeated. */
export async function unpeer(consumer: Side, remote: Side | undefined, options: UnpeerOptions): Promise<void> {
  const { session } = consumer;
  const consumerId = await consumer.clusterId();
  const provider = remote && (await ifReachable(remote, options.force));
  const providerId = provider
    ? (await clusterIds(consumer, provider))[1]
    : (options.providerId ?? (await idAt(consumer, remote?.server)));
  if (options.providerId && options.providerId !== providerId)
    throw new InputError(`the provider's ID is ${providerId}, not ${options.providerId}`);
  if (!provider && options.deletesData) throw new InputError("--delete-data needs the provider; leave it out to go on");
  const isTwoWay = (await consumer.list(tenants)).some(({ spec }) => spec?.clusterID === providerId);
  if (isTwoWay && options.deletesNamespaces)
    throw new InputError(`--delete-namespaces: ${providerId} is also a tenant of ${consumerId}; unpeer that way too`);

  const local = await findTenantNamespace(consumer, providerId);
  const far = provider && (await findTenantNamespace(provider, consumerId));
  if (!provider) await markUnreachable(consumer, providerId, "true");
  if (local) await leaveConsumer(consumer, local.metadata.name);
  if (provider) {
    if (far) await leaveProvider(provider, far.metadata.name, consumerId);
    await settleTwins(provider, consumerId, options.deletesData);
  } else {
    await markUnreachable(consumer, providerId, null);
    session.say(`Left what is on ${providerId}; if it comes back, run "twinlet unpeer" again without --force`);
    for (const claim of await remoteClaims(consumer))
      if (claim.providerId === providerId)
        session.say(`Kept volume claim ${claim.key} on ${providerId}, with its data`);
  }

  if (isTwoWay) session.say(`Kept the tenant namespaces, since ${providerId} is still a tenant of ${consumerId}`);
  else {
    const ends = [{ side: consumer, peerId: providerId, namespace: local }];
    if (provider) ends.push({ side: provider, peerId: consumerId, namespace: far });
    await Promise.all(ends.map(({ side, peerId, namespace }) => forget(side, peerId, namespace, options)));
  }
  session.say(`${consumerId} is ${local || far ? "no longer" : "not"} a consumer of ${providerId}`);
}

async function ifReachable(provider: Side, force: boolean): Promise<Side | undefined> {
  try {
    await probe(provider.client, 10_000, { needsUser: true });
    return provider;
  } catch (error) {
    provider.session.signal.throwIfAborted();
    const cause = `cannot reach the provider at ${provider.server}: ${messageOf(error)}`;
    if (!force)
      throw credentialError(error, provider.name) ?? new Error(`${cause}; pass --force if it is gone for good`);
    provider.session.warn(cause);
    return undefined;
  }
}

async function idAt(consumer: Side, server: string | undefined): Promise<string> {
  const peers = await consumer.list(foreignClusters);
  const [peer, other] = peers.filter(
    ({ status }) => server && status?.apiServerUrl?.replace(/\/$/, "") === server.replace(/\/$/, ""),
  );
  if (peer && !other) return peer.spec?.clusterID ?? peer.metadata.name;
  // A tenant namespace outlasts its ForeignCluster in a run that was cut short.
  const homes = await consumer.list(namespaces, { labelSelector: `${peeringLabels.tenantNamespace}=true` });
  const known = homes.map(({ metadata }) => metadata.labels?.[labels.remoteClusterId]).join(", ") || "none";
  throw new InputError(`cannot tell which peer is meant; pass --remote-cluster-id (the peers: ${known})`);
}

async function markUnreachable({ client }: Side, name: string, value: "true" | null): Promise<void> {
  const annotations = { [peeringAnnotations.unreachable]: value };
  await ignoreStatus(client.patch(foreignClusters, { name }, "merge", { metadata: { annotations } }), 404);
}

async function leaveConsumer(side: Side, namespace: string): Promise<void> {
  // The same namespace holds the peer's own requests if the peering goes both ways.
  const ours = { namespace, labelSelector: `${peeringLabels.replicated}!=true` };
  const nodeTrouble = async (): Promise<string | undefined> =>
    (await side.client.list(virtualNodes, ours)).map(troubleOf).find(Boolean);
  await side.remove(resourceSlices, ours, { cause: async ({ status }) => (await nodeTrouble()) ?? status?.message });
  await side.remove(virtualNodes, ours, { cause: troubleOf });
  // Kubernetes would keep the agents' requests for another hour, which is no reason to fail.
  const isAgents = ({ spec }: SigningRequest): boolean =>
    !!spec?.username?.startsWith(`system:serviceaccount:${namespace}:`);
  await ignoreStatus(
    side.remove(signingRequests, { fieldSelector: `spec.signerName=${signers.kubelet}` }, { only: isAgents }),
    403,
  );
  await side.remove(namespaceMaps, ours);
  await side.remove(renews, ours);
  await side.remove(identities, ours);
  await side.remove(
    secrets,
    { namespace, labelSelector: linkSelector },
    {
      cause: () => "objects that are replicated with it remain; delete them",
    },
  );
  await removeSecrets(side, namespace, (name) => name === names.peerKey || name === names.signedNonce);
}

async function leaveProvider(side: Side, namespace: string, consumerId: string): Promise<void> {
  // Replicas remain only if the consumer has left without them.
  const theirs = { namespace, labelSelector: `${peeringLabels.replicated}=true` };
  await side.remove(namespaceMaps, theirs);
  await side.remove(resourceSlices, theirs);
  await side.remove(renews, theirs);
  await side.remove(
    tenants,
    { namespace },
    { only: ({ spec }) => spec?.clusterID === consumerId, cause: ({ status }) => status?.message },
  );
  await removeSecrets(side, namespace, (name) => name === names.nonce);
}

function removeSecrets(side: Side, namespace: string, isOurs: (name: string) => boolean): Promise<void> {
  const scope = { namespace, labelSelector: labels.remoteClusterId, metadataOnly: true };
  return side.remove(secrets, scope, { only: ({ metadata }) => isOurs(metadata.name) });
}

/** The twin namespaces that are left hold data. */
async function settleTwins(side: Side, consumerId: string, deletesData: boolean): Promise<void> {
  const twins = { labelSelector: `${peeringLabels.twinOf}=${consumerId}` };
  const only = ({ metadata }: Namespace): boolean => deletesData || metadata.deletionTimestamp !== undefined;
  await side.remove(namespaces, twins, { only, cause: whyStuck });
  for (const {
    metadata: { name },
  } of await side.list(namespaces, twins)) {
    const claims = (await side.list(volumeClaims, { namespace: name })).map(({ metadata }) => metadata.name);
    const held = claims.length > 0 ? ` with the data of volume claims ${claims.join(", ")}` : "";
    side.session.say(`Kept namespace ${name} on ${side.name}${held}; --delete-data deletes it`);
  }
}

async function forget(
  side: Side,
  peerId: string,
  namespace: Namespace | undefined,
  options: UnpeerOptions,
): Promise<void> {
  const { wait } = options;
  if (namespace) {
    const { name } = namespace.metadata;
    const reason = options.deletesNamespaces ? undefined : await reasonToKeep(side, peerId, namespace);
    if (reason)
      side.session.say(`Kept namespace ${name} on ${side.name}, which ${reason}; --delete-namespaces deletes it`);
    else await side.remove(namespaces, { fieldSelector: `metadata.name=${name}` }, { wait, cause: whyStuck });
  }
  if (!wait) return;
  await side.session.until(`${side.name} to delete ForeignCluster ${peerId}`, async () => {
    if (await side.client.get(foreignClusters, { name: peerId }))
      return new Pending('is "twinlet controller" running there?');
  });
}

async function reasonToKeep(side: Side, peerId: string, { metadata }: Namespace): Promise<string | undefined> {
  if (metadata.deletionTimestamp) return undefined;
  if (metadata.name !== generatedName(peerId)) return "was made by hand";
  try {
    const contents = await contentsOf(side.client, metadata.name);
    const more = contents.length > 5 ? ` and ${contents.length - 5} more` : "";
    return contents.length > 0 ? `holds ${contents.slice(0, 5).join(", ")}${more}` : undefined;
  } catch (error) {
    side.session.signal.throwIfAborted();
    return `could not be searched for other objects (${messageOf(error)})`;
  }
}

function whyStuck({ status }: Namespace): string | undefined {
  return status?.conditions?.find((condition) => condition.status === "True")?.message;
}
