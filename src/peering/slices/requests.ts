import type { Identity } from "../../api/authentication.ts";
import { annotations, labels } from "../../api/names.ts";
import {
  finalizers,
  kubeconfigSecretName,
  peeringAnnotations,
  peeringLabels,
  sliceIdentityName,
  sliceKeyName,
  sliceUser,
} from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { resourceSlices } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { startController } from "../../kube/controller.ts";
import { ensure, isOwnedBy, ownedBy, uncached } from "../../kube/ensure.ts";
import { isRefusal } from "../../kube/errors.ts";
import { omit } from "../../kube/objects.ts";
import { warning } from "../../kube/recorder.ts";
import { secrets } from "../../kube/resources.ts";
import { setFinalizer, setStatus } from "../../kube/status.ts";
import type { KubeObject, Metadata } from "../../kube/types.ts";
import { isSwitchedOn } from "../../translate/metadata.ts";
import { certificateRequest, newKey } from "../../util/certificates/x509.ts";
import { keyFor } from "../authentication/keys.ts";
import { encoded, isReplica, isReplicated, linkIn, peerOf, secretText } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { isGranted, verdictOf } from "./verdict.ts";

const quietMs = 10_000;

/** On the consumer: completes each slice's request, and makes an Identity and a VirtualNode of the answer. */
export function runSliceRequests(plane: Plane): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: resourceSlices.plural,
    for: world.slices,
    reconcile: async (ref) => {
      const slice = world.slices.get(ref);
      if (!slice || isReplica(slice)) return undefined;
      return slice.metadata.deletionTimestamp ? withdraw(world, slice) : request(plane, slice);
    },
  });
  const enqueueIn = (namespace: string | undefined): void =>
    world.slices.list(namespace).forEach(({ metadata }) => loop.enqueue(metadata));
  for (const cache of [world.secrets, world.identities, world.virtualNodes])
    cache.onChange(({ object }) => enqueueIn(object.metadata.namespace));
  world.namespaces.onChange(({ object }) => enqueueIn(object.metadata.name));
}

export function secretNameOf({ metadata }: KubeObject): string {
  return kubeconfigSecretName(sliceIdentityName(metadata.name));
}

export function nodesOnSlice(world: World, slice: ResourceSlice): VirtualNode[] {
  return world.virtualNodes
    .list(slice.metadata.namespace)
    .filter(({ spec }) => spec?.kubeconfigSecretRef?.name === secretNameOf(slice));
}

/** The nodes are drained while their credential and their Quota are still there. */
async function withdraw(world: World, slice: ResourceSlice): Promise<undefined> {
  const nodes = nodesOnSlice(world, slice);
  for (const node of nodes) if (!node.metadata.deletionTimestamp) await world.virtualNodes.delete(node);
  if (nodes.length === 0) await setFinalizer(world.slices, slice, finalizers.sliceNodes, false);
}

async function request(plane: Plane, listed: ResourceSlice): Promise<number | undefined> {
  const { world } = plane;
  const provider = peerOf(world, listed.metadata);
  const explain = async (slice: ResourceSlice, message: string): Promise<undefined> => {
    if (!slice.status?.conditions?.length) await setStatus(world.slices, slice, { message });
  };
  if (!provider) return explain(listed, "this is not a tenant namespace, so the slice reaches no provider");
  if (!isReplicated(listed)) {
    // Its replica goes, and with that any grant.
    const message = `the slice reaches no provider without the label ${peeringLabels.replication}=true`;
    await setStatus(world.slices, listed, { message });
    return undefined;
  }

  const slice = await completed(plane, await setFinalizer(world.slices, listed, finalizers.sliceNodes, true), provider);
  const { namespace } = slice.metadata;
  if (!linkIn(world, namespace))
    return explain(slice, `this cluster is not authenticated with ${provider}; run "twinlet peer"`);
  if (!slice.status?.conditions?.length) {
    const tellAt = Date.parse(slice.metadata.creationTimestamp ?? "") + quietMs;
    if (Date.now() < tellAt) return tellAt;
    return explain(slice, `${provider} has not answered; see this slice's events, and ForeignCluster ${provider}`);
  }

  const identity = world.identities.get({ namespace, name: sliceIdentityName(slice.metadata.name) });
  const authentication = verdictOf(slice, "Authentication")?.status;
  if (authentication === "Accepted") await ensure(world.identities, identityFor(slice, provider));
  if (authentication === "Denied" && identity) await world.identities.delete(identity);
  const hasCredential = !!world.secrets.get({ namespace, name: secretNameOf(slice) });
  if (isGranted(slice) && hasCredential && wantsNode(slice)) await keepNode(plane, slice, provider);
  return undefined;
}

function wantsNode(slice: ResourceSlice): boolean {
  return (
    !!slice.metadata.annotations?.[peeringAnnotations.createVirtualNode] &&
    isSwitchedOn(slice, peeringAnnotations.createVirtualNode)
  );
}

function partOf(slice: ResourceSlice, name: string, provider: string): Metadata {
  const own = { [labels.remoteClusterId]: provider, [peeringLabels.sliceName]: slice.metadata.name };
  return { namespace: slice.metadata.namespace, name, labels: own, ownerReferences: ownedBy(resourceSlices, slice) };
}

/** Each slice has a key of its own, so a node's kubeconfig opens nothing else. One that is lost is made anew. */
async function completed(plane: Plane, slice: ResourceSlice, provider: string): Promise<ResourceSlice> {
  const { client, world, settings } = plane;
  const { metadata, spec = {} } = slice;
  const isUsable = await keyFor(plane, metadata.namespace ?? "", spec.csr);
  if (isUsable && spec.consumerClusterID && spec.providerClusterID) return slice;
  const own = partOf(slice, sliceKeyName(metadata.name), provider);
  const stored = await client.get(secrets, own);
  const key = (stored && isOwnedBy(stored, slice) && secretText(stored, "privateKey")) || newKey();
  world.secrets.assume(await ensure(uncached(client, secrets), { metadata: own, data: { privateKey: encoded(key) } }));
  const subject = {
    commonName: sliceUser(metadata.name, settings.clusterId),
    organization: settings.clusterId,
    hosts: [],
  };
  const filled = {
    consumerClusterID: settings.clusterId,
    providerClusterID: provider,
    csr: isUsable ? spec.csr : encoded(certificateRequest(subject, key).request),
  };
  return world.slices.assume(
    await client.patch(resourceSlices, metadata, "merge", { metadata: { uid: metadata.uid }, spec: filled }),
  );
}

function identityFor(slice: ResourceSlice, provider: string): Identity {
  const spec = { clusterID: provider, type: "ResourceSlice", authParams: slice.status?.authParams } as const;
  return { metadata: partOf(slice, sliceIdentityName(slice.metadata.name), provider), spec };
}

async function keepNode({ world, recorder }: Plane, slice: ResourceSlice, provider: string): Promise<void> {
  const current = world.virtualNodes.get(slice.metadata);
  if (current?.metadata.deletionTimestamp) return;
  if (current && !isOwnedBy(current, slice)) {
    return recorder.record(
      resourceSlices,
      slice,
      warning("NameTaken", "A VirtualNode of this name exists, and is left alone"),
    );
  }
  const {
    resources,
    storageClasses,
    ingressClasses,
    loadBalancerClasses,
    nodeLabels,
    nodeSelector = {},
  } = slice.status ?? {};
  // A provider describes itself. It does not get to pass for another node or cluster.
  const offered = omit(nodeLabels, (key) =>
    /^(kubernetes\.io\/hostname$|(.*\.)?node-(restriction|role)\.kubernetes\.io\/)/.test(key),
  );
  const spec = {
    clusterID: provider,
    kubeconfigSecretRef: { name: secretNameOf(slice) },
    labels: { ...offered, [labels.remoteClusterId]: provider },
    resourceQuota: { hard: resources },
    storageClasses,
    ingressClasses,
    loadBalancerClasses,
    ...(Object.keys(nodeSelector).length > 0 && { offloadingPatch: { nodeSelector } }),
  };
  const network = slice.metadata.annotations?.[annotations.network];
  const metadata = {
    ...partOf(slice, slice.metadata.name, provider),
    ...(network && { annotations: { [annotations.network]: network } }),
  };
  try {
    await ensure(world.virtualNodes, { metadata, spec });
  } catch (error) {
    if (isRefusal(error)) recorder.record(resourceSlices, slice, warning("FailedVirtualNode", error.message));
    throw error;
  }
}
