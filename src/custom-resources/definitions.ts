import type { KindRule } from "../api/sync-rules.ts";
import { omit } from "../kube/objects.ts";
import type { Definition, StringMap } from "../kube/types.ts";
import { sourceRecords } from "../mapping/ownership.ts";

/** Undefined if the provider does not serve the one that is asked for. */
export function versionToSync(
  rule: Pick<KindRule, "version">,
  theirs: Definition,
  ours: Definition | undefined,
): string | undefined {
  const stored = (definition: Definition | undefined): string | undefined =>
    definition?.spec.versions.find(({ storage }) => storage)?.name;
  const isServed = (version: string | undefined): boolean =>
    theirs.spec.versions.some(({ name, served }) => name === version && served);
  if (rule.version) return isServed(rule.version) ? rule.version : undefined;
  // Home has no converter, so its objects would lose their fields if they were read as another version.
  const needsConverter = theirs.spec.conversion?.strategy === "Webhook";
  return [needsConverter ? stored(ours) : undefined, stored(theirs)].find(isServed);
}

/** The provider's CRD with one version, beside those that home has had before and may have stored. */
export function definitionAtHome(
  theirs: Definition,
  version: string,
  ours: Definition | undefined,
  labels: StringMap,
): Definition {
  const { conversion, versions, ...spec } = theirs.spec;
  const chosen = versions.filter(({ name }) => name === version).map((each) => ({ ...each, storage: true }));
  const earlier = (ours?.spec.versions ?? [])
    .filter(({ name }) => name !== version)
    .map((each) => ({ ...each, storage: false }));
  // A server refuses a CRD in one of Kubernetes' own groups without this. Any other would speak of the provider's tools.
  const approval = omit(theirs.metadata.annotations, (key) => key !== "api-approved.kubernetes.io");
  return {
    metadata: { name: theirs.metadata.name, labels, annotations: { ...approval, ...sourceRecords(theirs.metadata) } },
    spec: { ...spec, versions: [...chosen, ...earlier] },
  };
}
