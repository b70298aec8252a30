import { flowControlGroup, flowSchemas } from "../../api/flow-schema.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import type { Scope } from "../../kube/client.ts";
import { selectorOf } from "../../kube/objects.ts";
import type { KubeObject, Resource, StringMap } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { kinds } from "./kinds.ts";
import { installer, type Release } from "./render.ts";

export const instanceLabel = "app.kubernetes.io/instance";
export const namespaceLabel = "twinlet.dev/release-namespace";

export function releaseLabels({ name, namespace }: Release): StringMap {
  return { [instanceLabel]: name, [namespaceLabel]: namespace };
}

/** Lists objects with their kind filled in. The list is empty if the cluster does not serve the kind. */
export async function listAny<T extends KubeObject>(
  cluster: AdminCluster,
  resource: Resource<T>,
  scope: Scope = {},
): Promise<T[]> {
  const found = await cluster.listIfServed(resource, scope);
  return (found ?? []).map((object) => ({ ...object, apiVersion: resource.apiVersion, kind: resource.kind }));
}

export async function mayManageFlowSchemas({ client }: AdminCluster): Promise<boolean> {
  const answers = ["get", "list", "watch", "create", "patch", "delete"].map((verb) =>
    client.may({ verb, group: flowControlGroup, resource: flowSchemas.plural }),
  );
  return (await Promise.all(answers)).every(Boolean);
}

/** What `twinlet install` has created for a release, in the order of creation. */
export async function installedObjects(cluster: AdminCluster, release: Release): Promise<KubeObject[]> {
  const objects: KubeObject[] = [];
  for (const kind of kinds) {
    // Someone who may not manage FlowSchemas can still install without them, and uninstall.
    if (kind === flowSchemas && !(await mayManageFlowSchemas(cluster))) continue;
    objects.push(...(await listAny(cluster, kind, { labelSelector: selectorOf(releaseLabels(release)) })));
  }
  // Helm leaves CRDs behind when its hook is skipped, and those are free to be taken over.
  const others = objects.filter(
    ({ kind, metadata }) =>
      kind !== "CustomResourceDefinition" && metadata.labels?.[peeringLabels.managedBy] !== installer,
  );
  if (others.length === 0) return objects;
  throw new InputError(
    `${release.name} in namespace ${release.namespace} was installed by Helm; use Helm to change or remove it`,
  );
}
