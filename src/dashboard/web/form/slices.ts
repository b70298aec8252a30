import type { FormSchema } from "./form-schema.ts";
import type { Draft } from "./saving.ts";
import { valueAt, withValue, type Path } from "./values.ts";

export const sliceKind = "resourceslices.authentication.liqo.io";

/** The slice as `twinlet peer` would ask this provider for it. */
export function forProvider(slice: Draft, id: string, namespace: string): Draft {
  const withNode = ["metadata", "annotations", "liqo.io/create-virtual-node"];
  const filled: [Path, unknown][] = [
    [["metadata", "namespace"], namespace],
    [["metadata", "labels", "liqo.io/remote-cluster-id"], id],
    [["metadata", "labels", "liqo.io/remoteID"], id],
    [["metadata", "labels", "liqo.io/replication"], "true"],
    [withNode, valueAt(slice, withNode) ?? "true"],
    [["spec", "providerClusterID"], id],
  ];
  return filled.reduce((draft, [path, value]) => withValue(draft, path, value) as Draft, slice);
}

/** Leaves out what the provider's choice and the controller fill in. */
export function sliceBody(body: FormSchema): FormSchema {
  const { resources, class: sliceClass } = body.properties?.spec?.properties ?? {};
  if (!resources || !sliceClass) return body;
  const description = "What to ask for, such as cpu 2 and memory 4Gi. The provider's defaults fill in the rest.";
  const properties = {
    resources: { ...resources, description, offeredKeys: ["cpu", "memory", "pods"] },
    class: sliceClass,
  };
  return withValue(body, ["properties", "spec", "properties"], properties) as FormSchema;
}
