import { isDeepStrictEqual } from "node:util";
import { annotations } from "../../api/names.ts";
import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { names } from "../../api/peering-names.ts";
import { asksToShare } from "../../api/shared-twins.ts";
import { checkExpression, deny } from "../../kube/admission.ts";
import { isDnsLabel, isDnsSubdomain } from "../../kube/validation.ts";
import { takenNotice } from "../offloading/map-plan.ts";
import { termsOf, twinNameOf } from "../offloading/selection.ts";

/** `goesOnlyToShared` means that no provider will use the name that its strategy gives. */
export function checkNew(
  offloading: NamespaceOffloading,
  clusterId: string,
  others: readonly NamespaceOffloading[],
  goesOnlyToShared = false,
): void {
  const { metadata, spec } = offloading;
  if (metadata.name !== names.offloading) deny("metadata.name", `it must be "${names.offloading}"`);
  const isSelected = spec.namespaceMappingStrategy === "SelectedName";
  if (isSelected && !spec.remoteNamespaceName) deny("spec.remoteNamespaceName", "the strategy SelectedName needs it");
  if (!isSelected && spec.remoteNamespaceName)
    deny("spec.remoteNamespaceName", "it goes only with namespaceMappingStrategy SelectedName");
  checkShare(offloading);
  if (!goesOnlyToShared) checkTwinName(offloading, clusterId, others);
  checkSelector(offloading);
}

function checkTwinName(
  offloading: NamespaceOffloading,
  clusterId: string,
  others: readonly NamespaceOffloading[],
): void {
  const { metadata, spec } = offloading;
  const isSelected = spec.namespaceMappingStrategy === "SelectedName";
  const twin = twinNameOf(offloading, clusterId);
  const field = isSelected ? "spec.remoteNamespaceName" : "spec.namespaceMappingStrategy";
  if (!isDnsLabel(twin)) {
    const fault =
      twin.length > 63
        ? `has ${twin.length} characters, and the limit is 63`
        : 'may have only lower-case letters, digits and inner "-"';
    deny(field, `the twin's name "${twin}" ${fault}${isSelected ? "" : "; choose another with SelectedName"}`);
  }
  const rival = others.find(
    (each) =>
      each.metadata.namespace !== metadata.namespace &&
      twinNameOf(each, clusterId) === twin &&
      !(asksToShare(each) && asksToShare(offloading)) &&
      // Two selectors may keep them on different providers, and the second gets no twin on the same one.
      (termsOf(each).length === 0 || termsOf(offloading).length === 0),
  );
  if (!rival) return;
  const unwilling = [rival, offloading].flatMap((each) => (asksToShare(each) ? [] : [each.metadata.namespace ?? ""]));
  deny(field, takenNotice(twin, rival.metadata.namespace ?? "", unwilling));
}

function shareValue({ metadata }: NamespaceOffloading): string | undefined {
  return metadata.annotations?.[annotations.share];
}

function checkShare(offloading: NamespaceOffloading): void {
  if (![undefined, "true", "false"].includes(shareValue(offloading)))
    deny(`metadata.annotations[${annotations.share}]`, 'it must be "true" or "false"');
}

/** Returns warnings. */
export function checkChange(offloading: NamespaceOffloading, before: NamespaceOffloading): string[] {
  const { spec } = offloading;
  for (const field of ["namespaceMappingStrategy", "remoteNamespaceName"] as const) {
    if ((spec[field] ?? "") !== (before.spec[field] ?? ""))
      deny(`spec.${field}`, "it cannot be changed; unoffload the namespace first");
  }
  const warnings: string[] = [];
  if (shareValue(offloading) !== shareValue(before)) checkShare(offloading);
  if (asksToShare(before) && !asksToShare(offloading))
    warnings.push("namespaces that share the twin already stay in it; to leave them, unoffload this namespace");
  if (!isDeepStrictEqual(termsOf(offloading), termsOf(before))) {
    checkSelector(offloading);
    if (termsOf(offloading).length > 0)
      warnings.push("a provider that is no longer selected loses its twin, and the pods in it");
  }
  if (
    spec.podOffloadingStrategy !== before.spec.podOffloadingStrategy &&
    spec.podOffloadingStrategy !== "LocalAndRemote"
  )
    warnings.push("pods that run already stay where they are, and get a Misplaced event if that is no longer allowed");
  return warnings;
}

/** The terms go into pods, and one that is invalid there would block them all. */
function checkSelector(offloading: NamespaceOffloading): void {
  for (const [index, { matchExpressions = [], matchFields = [] }] of termsOf(offloading).entries()) {
    const term = `spec.clusterSelector.nodeSelectorTerms[${index}]`;
    if (matchExpressions.length + matchFields.length === 0) deny(term, "it is empty, and would match no node");
    matchExpressions.forEach((rule, at) => checkExpression(rule, `${term}.matchExpressions[${at}]`));
    for (const [at, { key, operator, values = [] }] of matchFields.entries()) {
      if (key !== "metadata.name" || !["In", "NotIn"].includes(operator) || !isDnsSubdomain(values.join()))
        deny(`${term}.matchFields[${at}]`, "it takes the key metadata.name, In or NotIn, and the name of one node");
    }
  }
}
