import type { Tenant } from "../../api/authentication.ts";
import type { ForeignCluster } from "../../api/foreign-cluster.ts";
import { isReplica } from "../../api/health.ts";
import { labels } from "../../api/names.ts";
import { longestSliceName, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { foreignClusters, namespaceMaps, renews, resourceSlices, tenants } from "../../api/resources.ts";
import { deny, labelled, unlessSkipped, withLabel, type Hook } from "../../kube/admission.ts";
import { checkResource } from "../../kube/amounts.ts";
import { digest, keyOf } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import type { KubeObject } from "../../kube/types.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { messageOf } from "../../util/errors.ts";
import type { PeeringContext } from "../context.ts";
import { peerOf, peerOfNamespace, replicationLabels, tenantIn } from "../peers.ts";
import { ceilingOf, classOf, isCordoned, sliceCondition } from "../slices/decision.ts";

/** Like `peerOf`, but also asks the server, because the same `kubectl apply` may just have created the namespace. */
export async function freshPeerOf(
  { client, caches }: PeeringContext,
  { metadata }: KubeObject,
): Promise<string | undefined> {
  return peerOf(caches, metadata) ?? peerOfNamespace(await client.get(namespaces, { name: metadata.namespace ?? "" }));
}

function denyIfThrows(field: string, check: () => unknown): void {
  try {
    check();
  } catch (error) {
    deny(field, messageOf(error));
  }
}

export function peeringHooks(context: PeeringContext): Hook[] {
  return [tenantHook(context), foreignClusterHook, sliceHook(context), replicaHook(context), cordonHook];
}

function tenantHook(context: PeeringContext): Hook<Tenant> {
  return {
    name: "tenant",
    resources: [tenants],
    objects: unlessSkipped,
    async mutate({ object: tenant, before }) {
      const [metadata, id] = [tenant.metadata, tenant.spec?.clusterID];
      if (metadata.deletionTimestamp) return tenant;
      if (!id || !isDnsLabel(id)) deny("spec.clusterID", "it must be the consumer's ID, of at most 63 characters");
      if (id === context.settings.clusterId)
        deny("spec.clusterID", "it must be the consumer's ID, and this is the provider's own");
      if ((await freshPeerOf(context, tenant)) !== id)
        deny(
          "metadata.namespace",
          `it needs the labels ${peeringLabels.tenantNamespace}=true and ${labels.remoteClusterId}=${id}`,
        );
      if ((metadata.labels?.[labels.remoteClusterId] ?? id) !== id)
        deny(`metadata.labels[${labels.remoteClusterId}]`, "it must equal spec.clusterID");
      const clashes = ({ metadata: other, spec }: Tenant): boolean =>
        (other.name === metadata.name) !== (other.namespace === metadata.namespace) ||
        (spec?.clusterID === id && other.namespace !== metadata.namespace);
      const rival = !before && context.caches.tenants.list().find(clashes);
      if (rival) deny("metadata.name", `Tenant ${keyOf(rival.metadata)} has this name, namespace or cluster already`);
      denyIfThrows(`metadata.annotations[${peeringAnnotations.ceiling}]`, () => ceilingOf(tenant));
      return labelled(tenant, { [labels.remoteClusterId]: id });
    },
  };
}

const foreignClusterHook: Hook<ForeignCluster> = {
  name: "foreign-cluster",
  resources: [foreignClusters],
  objects: unlessSkipped,
  mutate: ({ object }) =>
    object.spec
      ? labelled(object, { [labels.remoteClusterId]: object.spec.clusterID })
      : deny("spec.clusterID", "it is required"),
};

function sliceHook(context: PeeringContext): Hook<ResourceSlice> {
  const { caches, settings } = context;
  return {
    name: "slice",
    resources: [resourceSlices],
    async mutate({ object: slice, before }) {
      const [metadata, spec] = [slice.metadata, slice.spec ?? {}];
      if (metadata.deletionTimestamp) return slice;
      // A mutating hook runs before the schema is checked, and sees null where an apply has emptied a map.
      for (const [name, amount] of Object.entries(spec.resources ?? {}))
        denyIfThrows(`spec.resources[${name}]`, () => checkResource(name, amount));
      if (!before && (!isDnsLabel(metadata.name ?? "") || metadata.name.length > longestSliceName)) {
        deny(
          "metadata.name",
          `it becomes part of a user's name and a label, so use up to ${longestSliceName} lower-case letters, digits and "-"`,
        );
      }
      if (before && classOf(before) !== classOf(slice) && sliceCondition(before, "Resources")?.status === "Accepted")
        deny(
          "spec.class",
          `the class "${classOf(before)}" has granted this slice; make another slice for another class`,
        );
      if (isReplica(slice)) return slice;

      const provider = await freshPeerOf(context, slice);
      if (!provider)
        deny("metadata.namespace", 'it is not a tenant namespace; run "twinlet peer" or "twinlet authenticate" first');
      const named = {
        "spec.providerClusterID": spec.providerClusterID,
        [`metadata.labels[${peeringLabels.remoteId}]`]: metadata.labels?.[peeringLabels.remoteId],
        [`metadata.labels[${labels.remoteClusterId}]`]: metadata.labels?.[labels.remoteClusterId],
      };
      for (const [field, id] of Object.entries<string | undefined>(named))
        if (id && id !== provider) deny(field, `this namespace is for the provider ${provider}`);
      if ((spec.consumerClusterID ?? settings.clusterId) !== settings.clusterId)
        deny("spec.consumerClusterID", `this cluster is ${settings.clusterId}`);
      if (before) return labelled(slice, { [peeringLabels.remoteId]: provider });
      const rival = caches.slices
        .list()
        .find(
          (each) =>
            !isReplica(each) && each.metadata.name === metadata.name && each.metadata.namespace !== metadata.namespace,
        );
      if (rival) deny("metadata.name", `a slice in ${rival.metadata.namespace} has this name, and so has its node`);
      // A slice without the replication label was written by hand, so it gets a VirtualNode by default.
      const isBare = metadata.labels?.[peeringLabels.replication] === undefined;
      const annotations = isBare
        ? { [peeringAnnotations.createVirtualNode]: "true", ...metadata.annotations }
        : metadata.annotations;
      return {
        ...slice,
        metadata: { ...metadata, labels: { ...replicationLabels(provider), ...metadata.labels }, annotations },
      };
    },
  };
}

/** In CEL: the request is a tenant's. Tenants are the users who may not write the object's status. */
const byTenant = `!("system:serviceaccounts:kube-system" in request.userInfo.groups) && request.userInfo.username != "system:kube-controller-manager" && !authorizer.requestResource.subresource("status").check("update").allowed()`;

/** A tenant may write what it asks for, and not what the provider decides. */
function replicaHook({ caches }: PeeringContext): Hook {
  return {
    name: "replica",
    resources: [resourceSlices, namespaceMaps, renews],
    operations: ["CREATE", "UPDATE", "DELETE"],
    namespaces: withLabel(peeringLabels.tenantNamespace),
    condition: byTenant,
    validate({ object, before, user }) {
      const consumer = peerOf(caches, object.metadata);
      if (!tenantIn(caches, object.metadata.namespace) && user.username !== consumer) return;
      // In a peering that goes both ways, this namespace also holds this cluster's own requests.
      for (const each of [object, before ?? object]) {
        if (!isReplica(each) || each.metadata.labels?.[labels.remoteClusterId] !== consumer)
          deny("metadata.labels", "a tenant may write only its own replicas");
      }
      // With either, a tenant could have a replica removed behind this hook's back, or never.
      for (const field of ["finalizers", "ownerReferences"] as const) {
        if (digest(object.metadata[field] ?? []) !== digest(before?.metadata[field] ?? []))
          deny(`metadata.${field}`, "they are the provider's to set");
      }
      if (!before) return;
      for (const key of [peeringAnnotations.cordon, peeringAnnotations.cordonTenant]) {
        if (object.metadata.annotations?.[key] !== before.metadata.annotations?.[key])
          deny(`metadata.annotations[${key}]`, "it is the provider's to set");
      }
    },
  };
}

/** A tenant may not delete a cordoned slice that has pods: it could keep the pods and recreate the slice. */
const cordonHook: Hook<ResourceSlice> = {
  name: "cordoned-slice",
  resources: [resourceSlices],
  operations: ["DELETE"],
  objects: withLabel(peeringLabels.replicated),
  condition: byTenant,
  validate({ object: slice }) {
    if (isCordoned(slice, undefined) && Number(slice.status?.used?.pods ?? 0) !== 0)
      deny(`metadata.annotations[${peeringAnnotations.cordon}]`, "a cordoned slice stays until its pods have ended");
  },
};
