import { labels } from "../api/names.ts";
import { fitName, omit, sha256 } from "../kube/objects.ts";
import type { KubeObject, LabelSelector, Metadata, StringMap } from "../kube/types.ts";
import { ownLabelKeys, recordKeys, stamp } from "../mapping/ownership.ts";
import { staysInHomeCloud } from "./cloud-annotations.ts";
import type { TranslationContext } from "./context.ts";

export const lastApplied = "kubectl.kubernetes.io/last-applied-configuration";

/** kubectl's annotation describes the source, and holds a second copy of a Secret's data. */
export function isNeverCopied(annotation: string): boolean {
  return annotation === lastApplied || recordKeys.has(annotation);
}

export function nodeLabelValue(nodeName: string): string {
  return fitName(nodeName, 63);
}

export function copiedAnnotations({ annotations }: Metadata, { patch }: TranslationContext): StringMap {
  return omit(annotations, (key) => isNeverCopied(key) || !!patch.annotationsNotReflected?.includes(key));
}

export function twinMetadata(source: Metadata, context: TranslationContext): Metadata {
  const content = {
    labels: omit(source.labels, (key) => isKeptOff(key, context)),
    annotations: omit(copiedAnnotations(source, context), (key) => staysInHomeCloud(key, source)),
  };
  const { namespace, name = source.name } = context.mapping.copyOf(source) ?? {};
  const ownerLabels = { [labels.origin]: context.homeId, [labels.destination]: context.providerId };
  return { name, namespace, ...stamp(content, source, ownerLabels) };
}

function isKeptOff(label: string, { patch }: TranslationContext): boolean {
  return ownLabelKeys.has(label) || !!patch.labelsNotReflected?.includes(label);
}

/**
 * A pod's label that must stay off its twin travels under another key, and selectors are rewritten to match.
 * The provider's webhooks and controllers do not see the label, yet what selects the pod still selects its twin.
 */
export function twinLabelKey(key: string, context: TranslationContext): string {
  return isKeptOff(key, context) ? `twinlet.dev/label-${sha256(key).slice(0, 12)}` : key;
}

export function twinPodLabels(source: StringMap | undefined, context: TranslationContext): StringMap {
  return Object.fromEntries(Object.entries(source ?? {}).map(([key, value]) => [twinLabelKey(key, context), value]));
}

/** On a Service or a pod: with "true", its selectors also match pods on the provider that are not this cluster's twins. */
const selectProviderPods = "twinlet.dev/select-provider-pods";

/** The labels that narrow the selectors in this object's copy to our twins, since others may share the twin namespace. */
export function selectionScope({ metadata }: KubeObject, context: TranslationContext): StringMap {
  return metadata.annotations?.[selectProviderPods] === "true" ? {} : ourTwins(context);
}

function ourTwins({ homeId }: TranslationContext): StringMap {
  return { [labels.origin]: homeId };
}

export function twinSelector(
  selector: LabelSelector,
  context: TranslationContext,
  scope = ourTwins(context),
): LabelSelector {
  const { matchLabels, matchExpressions } = selector;
  return {
    ...selector,
    matchLabels: { ...twinPodLabels(matchLabels, context), ...scope },
    ...(matchExpressions && {
      matchExpressions: matchExpressions.map((rule) => ({ ...rule, key: twinLabelKey(rule.key, context) })),
    }),
  };
}

/** Liqo's reading of a switch in an annotation: on with any value but "false". */
export function isSwitchedOn({ metadata }: KubeObject, annotation: string): boolean {
  const value = metadata.annotations?.[annotation];
  return value !== undefined && value.toLowerCase() !== "false";
}
