import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { names, peeringLabels } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { pods } from "../../kube/resources.ts";
import type { NodeSelectorTerm, Pod } from "../../kube/types.ts";
import { isDnsLabel, isLabelValue, isQualifiedName } from "../../kube/validation.ts";
import { labelNamespace } from "../offloading/offloadings.ts";
import { termsOf, twinNameOf } from "../offloading/selection.ts";
import { peerOf } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { deny, unlessSkipped, withLabel, type Hook, type Review } from "./hook.ts";
import { placed } from "./pod-placement.ts";
import { awaitHook, probeHook } from "./probe.ts";

const probe = "offloaded-namespace";

export function offloadingHooks(plane: Plane): Hook[] {
  const { client, world, settings } = plane;
  const namespaces = withLabel(peeringLabels.offloaded);
  const placement: Hook<Pod> = {
    name: "pod-placement",
    resources: [pods],
    operations: ["CREATE"],
    namespaces,
    async mutate({ object: pod }) {
      // Read afresh, since the pod may have been applied together with a new or changed NamespaceOffloading.
      const offloading = await client.get(offloadings, { namespace: pod.metadata.namespace, name: names.offloading });
      return offloading && !offloading.metadata.deletionTimestamp
        ? placed(pod, offloading, settings.runtimeClass)
        : pod;
    },
  };
  const validation: Hook<NamespaceOffloading> = {
    name: "offloading",
    resources: [offloadings],
    objects: unlessSkipped,
    async validate(review) {
      const { object, before, dryRun } = review;
      const { namespace = "" } = object.metadata;
      if (before) checkChange(review, before);
      else {
        if (namespace === settings.namespace || namespace.startsWith("kube-") || peerOf(world, object.metadata)) {
          deny(
            "metadata.namespace",
            `${namespace} holds what this cluster or twinlet itself runs on, and cannot be offloaded`,
          );
        }
        checkNames(plane, object);
      }
      if (!object.metadata.deletionTimestamp) termsOf(object).forEach(checkTerm);
      if (before || dryRun) return;
      // The next object in the same file may be a pod.
      await labelNamespace(plane, namespace, object);
      if (await awaitHook(client, probe, namespace, 5000))
        review.warn("pods made in the next moments may miss this namespace's strategy");
    },
  };
  return [placement, validation, probeHook(probe, namespaces)];
}

function checkNames({ world, settings }: Plane, offloading: NamespaceOffloading): void {
  const { metadata, spec } = offloading;
  if (metadata.name !== names.offloading) deny("metadata.name", `it must be "${names.offloading}"`);
  const isSelected = spec.namespaceMappingStrategy === "SelectedName";
  if (isSelected && !spec.remoteNamespaceName) deny("spec.remoteNamespaceName", "the strategy SelectedName needs it");
  if (!isSelected && spec.remoteNamespaceName)
    deny("spec.remoteNamespaceName", "it goes only with namespaceMappingStrategy SelectedName");
  const twin = twinNameOf(offloading, settings.clusterId);
  const field = isSelected ? "spec.remoteNamespaceName" : "spec.namespaceMappingStrategy";
  if (!isDnsLabel(twin))
    deny(
      field,
      `the twin's name "${twin}" is not up to 63 lower-case letters, digits and "-"; choose another with SelectedName`,
    );
  const rival = world.offloadings
    .list()
    .find((each) => each.metadata.namespace !== metadata.namespace && twinNameOf(each, settings.clusterId) === twin);
  // Their selectors may keep the two on different providers, and a provider refuses the second in any case.
  if (rival && [rival, offloading].some((each) => termsOf(each).length === 0))
    deny(field, `${twin} is the twin of namespace ${rival.metadata.namespace} already`);
}

function checkChange({ object: { spec }, warn }: Review<NamespaceOffloading>, before: NamespaceOffloading): void {
  for (const field of ["namespaceMappingStrategy", "remoteNamespaceName"] as const) {
    if ((spec[field] ?? "") !== (before.spec[field] ?? ""))
      deny(`spec.${field}`, "it cannot be changed; unoffload the namespace first");
  }
  if (
    spec.podOffloadingStrategy !== before.spec.podOffloadingStrategy &&
    spec.podOffloadingStrategy !== "LocalAndRemote"
  ) {
    warn("pods that run already stay where they are, and get a Misplaced event if that is no longer allowed");
  }
}

/** A term goes into pods, and one that is invalid there would block them all. */
function checkTerm({ matchExpressions = [], matchFields = [] }: NodeSelectorTerm, index: number): void {
  const field = `spec.clusterSelector.nodeSelectorTerms[${index}]`;
  if (matchExpressions.length + matchFields.length === 0) deny(field, "it is empty, and would match no node");
  for (const { key, operator, values = [] } of matchExpressions) {
    const fits: Record<string, boolean> = {
      In: values.length > 0,
      NotIn: values.length > 0,
      Exists: values.length === 0,
      DoesNotExist: values.length === 0,
      Gt: /^-?\d+$/.test(values.join()),
      Lt: /^-?\d+$/.test(values.join()),
    };
    if (!isQualifiedName(key) || !values.every(isLabelValue)) deny(field, `"${key}" and its values must be a label's`);
    if (fits[operator] !== true)
      deny(
        field,
        `"${operator}" with ${values.length} values is not a test; the operators are ${Object.keys(fits).join(", ")}`,
      );
  }
  for (const { key, operator, values = [] } of matchFields) {
    if (key !== "metadata.name" || !["In", "NotIn"].includes(operator) || values.length !== 1)
      deny(field, "matchFields takes metadata.name, In or NotIn, and one value");
  }
}
