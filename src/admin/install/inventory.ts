import { flowControlGroup, flowSchemas } from "../../api/flow-schema.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import type { Scope } from "../../kube/client.ts";
import { selectorOf } from "../../kube/objects.ts";
import type { KubeObject, Resource, StringMap } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { Side } from "../side.ts";
import { kinds } from "./kinds.ts";
import { installer, type Release } from "./render.ts";

export const instanceLabel = "app.kubernetes.io/instance";
export const namespaceLabel = "twinlet.dev/release-namespace";

export function releaseLabels({ name, namespace }: Release): StringMap {
  return { [instanceLabel]: name, [namespaceLabel]: namespace };
}

/** With their kind, which a list leaves out. A kind that the cluster lacks has none. */
export async function listAny<T extends KubeObject>(
  side: Side,
  resource: Resource<T>,
  scope: Scope = {},
): Promise<T[]> {
  const found = await side.listIfServed(resource, scope);
  return (found ?? []).map((object) => ({ ...object, apiVersion: resource.apiVersion, kind: resource.kind }));
}

export async function mayManageFlowSchemas({ client }: Side): Promise<boolean> {
  const answers = ["get", "list", "watch", "create", "patch", "delete"].map((verb) =>
    client.may({ verb, group: flowControlGroup, resource: flowSchemas.plural }),
  );
  return (await Promise.all(answers)).every(Boolean);
}

/** What `twinlet install` has made for a release, in the order of creation. */
export async function installedObjects(side: Side, release: Release): Promise<KubeObject[]> {
  const objects: KubeObject[] = [];
  for (const kind of kinds) {
    // Someone who may not manage FlowSchemas can still install without them, and uninstall.
    if (kind === flowSchemas && !(await mayManageFlowSchemas(side))) continue;
    objects.push(...(await listAny(side, kind, { labelSelector: selectorOf(releaseLabels(release)) })));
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
