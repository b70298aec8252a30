import type { Tenant } from "../../api/authentication.ts";
import type { ForeignCluster } from "../../api/foreign-cluster.ts";
import { labels } from "../../api/names.ts";
import { longestSliceName, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { foreignClusters, namespaceMaps, renews, resourceSlices, tenants } from "../../api/resources.ts";
import { deny, labelled, unlessSkipped, withLabel, type Hook } from "../../kube/admission.ts";
import { checkResource, type Quantities } from "../../kube/amounts.ts";
import { digest } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import type { KubeObject } from "../../kube/types.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { messageOf } from "../../util/errors.ts";
import { isReplica, peerOf, peerOfNamespace, replicationLabels, tenantIn } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { ceilingOf, classOf, isCordoned, verdictOf } from "../slices/verdict.ts";

/** The namespace may have been made a moment ago, in the same file. */
export async function freshPeerOf({ client, world }: Plane, { metadata }: KubeObject): Promise<string | undefined> {
  return peerOf(world, metadata) ?? peerOfNamespace(await client.get(namespaces, { name: metadata.namespace ?? "" }));
}

/** A mutating hook runs before the schema is checked, and sees null where an apply has emptied a map. */
export function checkAmounts(field: string, quantities: Quantities | null | undefined): void {
  for (const [name, amount] of Object.entries(quantities ?? {})) {
    try {
      checkResource(name, amount);
    } catch (error) {
      deny(`${field}[${name}]`, messageOf(error));
    }
  }
}

export function peeringHooks(plane: Plane): Hook[] {
  return [tenantHook(plane), foreignClusterHook, sliceHook(plane), replicaHook(plane), cordonHook];
}

function tenantHook(plane: Plane): Hook<Tenant> {
  return {
    name: "tenant",
    resources: [tenants],
    objects: unlessSkipped,
    async mutate({ object: tenant, before }) {
      const [metadata, id] = [tenant.metadata, tenant.spec?.clusterID];
      if (metadata.deletionTimestamp) return tenant;
      if (!id || !isDnsLabel(id)) deny("spec.clusterID", "it must be the consumer's ID, of at most 63 characters");
      if (id === plane.settings.clusterId)
        deny("spec.clusterID", "it must be the consumer's ID, and this is the provider's own");
      if ((await freshPeerOf(plane, tenant)) !== id)
        deny(
          "metadata.namespace",
          `it needs the labels ${peeringLabels.tenantNamespace}=true and ${labels.remoteClusterId}=${id}`,
        );
      if ((metadata.labels?.[labels.remoteClusterId] ?? id) !== id)
        deny(`metadata.labels[${labels.remoteClusterId}]`, "it must equal spec.clusterID");
      const rival = before
        ? undefined
        : plane.world.tenants
            .list()
            .find(
              (each) =>
                (each.metadata.name === metadata.name) !== (each.metadata.namespace === metadata.namespace) ||
                (each.spec?.clusterID === id && each.metadata.namespace !== metadata.namespace),
            );
      if (rival)
        deny(
          "metadata.name",
          `Tenant ${rival.metadata.namespace}/${rival.metadata.name} has this name, namespace or cluster already`,
        );
      try {
        ceilingOf(tenant);
      } catch (error) {
        deny(`metadata.annotations[${peeringAnnotations.ceiling}]`, messageOf(error));
      }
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

function sliceHook(plane: Plane): Hook<ResourceSlice> {
  const { world, settings } = plane;
  return {
    name: "slice",
    resources: [resourceSlices],
    async mutate({ object: slice, before }) {
      const [metadata, spec] = [slice.metadata, slice.spec ?? {}];
      if (metadata.deletionTimestamp) return slice;
      checkAmounts("spec.resources", spec.resources);
      if (!before && (!isDnsLabel(metadata.name ?? "") || metadata.name.length > longestSliceName)) {
        deny(
          "metadata.name",
          `it becomes part of a user's name and a label, so use up to ${longestSliceName} lower-case letters, digits and "-"`,
        );
      }
      if (before && classOf(before) !== classOf(slice) && verdictOf(before, "Resources")?.status === "Accepted")
        deny(
          "spec.class",
          `the class "${classOf(before)}" has granted this slice; make another slice for another class`,
        );
      if (isReplica(slice)) return slice;

      const provider = await freshPeerOf(plane, slice);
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
      const rival = world.slices
        .list()
        .find(
          (each) =>
            !isReplica(each) && each.metadata.name === metadata.name && each.metadata.namespace !== metadata.namespace,
        );
      if (rival) deny("metadata.name", `a slice in ${rival.metadata.namespace} has this name, and so has its node`);
      // A slice that is written with no labels at all is meant to end in a node.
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

/** Those who decide may write the status, and a tenant may not. */
const byTenant = `!("system:serviceaccounts:kube-system" in request.userInfo.groups) && request.userInfo.username != "system:kube-controller-manager" && !authorizer.requestResource.subresource("status").check("update").allowed()`;

/** A tenant may write what it asks for, and not what the provider decides. */
function replicaHook({ world }: Plane): Hook {
  return {
    name: "replica",
    resources: [resourceSlices, namespaceMaps, renews],
    operations: ["CREATE", "UPDATE", "DELETE"],
    namespaces: withLabel(peeringLabels.tenantNamespace),
    condition: byTenant,
    validate({ object, before, user }) {
      const consumer = peerOf(world, object.metadata);
      if (!tenantIn(world, object.metadata.namespace) && user.username !== consumer) return;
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

/** The replica would be made again without its cordon, and its pods would run on. */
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
