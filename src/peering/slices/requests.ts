import type { Identity } from "../../api/authentication.ts";
import { isReplica, isSliceAccepted } from "../../api/health.ts";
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
import { inThatNamespace, sameNamespace, startController, watch, type RequeueAt } from "../../kube/controller.ts";
import { ensure, isOwnedBy, mergePatch, ownedBy, uncached } from "../../kube/ensure.ts";
import { isRefusal } from "../../kube/errors.ts";
import { omit } from "../../kube/objects.ts";
import { warning } from "../../kube/recorder.ts";
import { secrets } from "../../kube/resources.ts";
import { setFinalizer, setStatus } from "../../kube/status.ts";
import type { KubeObject, Metadata } from "../../kube/types.ts";
import { isSwitchedOn } from "../../translate/metadata.ts";
import { certificateRequest, newKey } from "../../util/certificates/x509.ts";
import { keyFor } from "../authentication/keys.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { encoded, isReplicated, linkIn, peerOf, secretText } from "../peers.ts";
import { sliceCondition } from "./decision.ts";

const answerWithinMs = 10_000;

/** On the consumer: completes each slice's request, and makes an Identity and a VirtualNode of the answer. */
export function runSliceRequests(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: resourceSlices.plural,
    for: caches.slices,
    watches: [
      watch(caches.secrets, sameNamespace),
      watch(caches.identities, sameNamespace),
      watch(caches.virtualNodes, sameNamespace),
      watch(caches.namespaces, inThatNamespace),
    ],
    reconcile: async (ref) => {
      const slice = caches.slices.get(ref);
      if (!slice || isReplica(slice)) return undefined;
      return slice.metadata.deletionTimestamp ? finalize(caches, slice) : request(context, slice);
    },
  });
}

export function secretNameOf({ metadata }: KubeObject): string {
  return kubeconfigSecretName(sliceIdentityName(metadata.name));
}

export function nodesOnSlice(caches: Caches, slice: ResourceSlice): VirtualNode[] {
  return caches.virtualNodes
    .list(slice.metadata.namespace)
    .filter(({ spec }) => spec?.kubeconfigSecretRef?.name === secretNameOf(slice));
}

/** Deletes the slice's VirtualNodes first, because draining them needs the slice's credential and Quota. */
async function finalize(caches: Caches, slice: ResourceSlice): Promise<undefined> {
  const nodes = nodesOnSlice(caches, slice);
  for (const node of nodes) if (!node.metadata.deletionTimestamp) await caches.virtualNodes.delete(node);
  if (nodes.length === 0) await setFinalizer(caches.slices, slice, finalizers.sliceNodes, false);
}

async function request(context: PeeringContext, listed: ResourceSlice): Promise<RequeueAt> {
  const { caches } = context;
  const provider = peerOf(caches, listed.metadata);
  const explain = async (slice: ResourceSlice, message: string): Promise<undefined> => {
    if (!slice.status?.conditions?.length) await setStatus(caches.slices, slice, { message });
  };
  if (!provider) return explain(listed, "this is not a tenant namespace, so the slice reaches no provider");
  if (!isReplicated(listed)) {
    // Without the label the provider's replica is deleted, so clear any earlier grant from the status.
    const message = `the slice reaches no provider without the label ${peeringLabels.replication}=true`;
    await setStatus(caches.slices, listed, { message });
    return undefined;
  }

  const slice = await withCsr(
    context,
    await setFinalizer(caches.slices, listed, finalizers.sliceNodes, true),
    provider,
  );
  const { namespace } = slice.metadata;
  if (!linkIn(caches, namespace))
    return explain(slice, `this cluster is not authenticated with ${provider}; run "twinlet peer"`);
  if (!slice.status?.conditions?.length) {
    const reportAt = Date.parse(slice.metadata.creationTimestamp ?? "") + answerWithinMs;
    if (Date.now() < reportAt) return reportAt;
    return explain(slice, `${provider} has not answered; see this slice's events, and ForeignCluster ${provider}`);
  }

  const identity = caches.identities.get({ namespace, name: sliceIdentityName(slice.metadata.name) });
  const authentication = sliceCondition(slice, "Authentication")?.status;
  if (authentication === "Accepted") await ensure(caches.identities, identityFor(slice, provider));
  if (authentication === "Denied" && identity) await caches.identities.delete(identity);
  const hasCredential = !!caches.secrets.get({ namespace, name: secretNameOf(slice) });
  if (isSliceAccepted(slice.status) && hasCredential && wantsNode(slice))
    await ensureVirtualNode(context, slice, provider);
}

function wantsNode(slice: ResourceSlice): boolean {
  return (
    !!slice.metadata.annotations?.[peeringAnnotations.createVirtualNode] &&
    isSwitchedOn(slice, peeringAnnotations.createVirtualNode)
  );
}

function ownedMetadata(slice: ResourceSlice, name: string, provider: string): Metadata {
  const own = { [labels.remoteClusterId]: provider, [peeringLabels.sliceName]: slice.metadata.name };
  return { namespace: slice.metadata.namespace, name, labels: own, ownerReferences: ownedBy(resourceSlices, slice) };
}

/** Fills in the cluster IDs and the CSR. Each slice has its own key, so a node's kubeconfig opens nothing else. */
async function withCsr(context: PeeringContext, slice: ResourceSlice, provider: string): Promise<ResourceSlice> {
  const { client, caches, settings } = context;
  const { metadata, spec = {} } = slice;
  const isUsable = await keyFor(context, metadata.namespace ?? "", spec.csr);
  if (isUsable && spec.consumerClusterID && spec.providerClusterID) return slice;
  const own = ownedMetadata(slice, sliceKeyName(metadata.name), provider);
  const stored = await client.get(secrets, own);
  const key = (stored && isOwnedBy(stored, slice) && secretText(stored, "privateKey")) || newKey();
  caches.secrets.assume(await ensure(uncached(client, secrets), { metadata: own, data: { privateKey: encoded(key) } }));
  const { clusterId } = settings;
  const subject = { commonName: sliceUser(metadata.name, clusterId), organization: clusterId, hosts: [] };
  const filled = {
    consumerClusterID: clusterId,
    providerClusterID: provider,
    csr: isUsable ? spec.csr : encoded(certificateRequest(subject, key).request),
  };
  return mergePatch(caches.slices, metadata, { metadata: { uid: metadata.uid }, spec: filled });
}

function identityFor(slice: ResourceSlice, provider: string): Identity {
  const spec = { clusterID: provider, type: "ResourceSlice", authParams: slice.status?.authParams } as const;
  return { metadata: ownedMetadata(slice, sliceIdentityName(slice.metadata.name), provider), spec };
}

async function ensureVirtualNode(
  { caches, recorder }: PeeringContext,
  slice: ResourceSlice,
  provider: string,
): Promise<void> {
  const current = caches.virtualNodes.get(slice.metadata);
  if (current?.metadata.deletionTimestamp) return;
  if (current && !isOwnedBy(current, slice)) {
    const event = warning("NameTaken", "A VirtualNode of this name exists, and is left alone");
    return recorder.record(resourceSlices, slice, event);
  }
  const { resources, storageClasses, ingressClasses, loadBalancerClasses, nodeLabels, nodeSelector } =
    slice.status ?? {};
  // Drop the labels with which a provider could pass its node off as another node.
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
    ...(Object.keys(nodeSelector ?? {}).length > 0 && { offloadingPatch: { nodeSelector } }),
  };
  const network = slice.metadata.annotations?.[annotations.network];
  const metadata = {
    ...ownedMetadata(slice, slice.metadata.name, provider),
    ...(network && { annotations: { [annotations.network]: network } }),
  };
  try {
    await ensure(caches.virtualNodes, { metadata, spec });
  } catch (error) {
    if (isRefusal(error)) recorder.record(resourceSlices, slice, warning("FailedVirtualNode", error.message));
    throw error;
  }
}
