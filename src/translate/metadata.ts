import { labels } from "../api/names.ts";
import { fitName, omit, sha256, type Ref } from "../kube/objects.ts";
import { warning, type EventNote } from "../kube/recorder.ts";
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
  const ownerLabels = { ...scopeLabels(source.namespace, context), [labels.destination]: context.providerId };
  return { name, namespace, ...stamp(content, source, ownerLabels) };
}

/** For a message about an object that has no copy, and that the provider must have by itself. */
export function nameOnProvider(source: Ref, { mapping }: TranslationContext): string {
  const name = mapping.copyName(source);
  return name === source.name ? "of that name" : `named ${name}`;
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
export function selectionScope(object: KubeObject, context: TranslationContext): StringMap {
  const { namespace } = object.metadata;
  return asksForProviderPods(object) && !context.mapping.isShared(namespace) ? {} : scopeLabels(namespace, context);
}

function asksForProviderPods({ metadata }: KubeObject): boolean {
  return metadata.annotations?.[selectProviderPods] === "true";
}

export function scopeNotices(object: KubeObject, { mapping }: TranslationContext): EventNote[] {
  if (!asksForProviderPods(object) || !mapping.isShared(object.metadata.namespace)) return [];
  const message = `${selectProviderPods} is ignored in a shared twin namespace, where it would select other namespaces' twins`;
  return [warning("InvalidAnnotation", message)];
}

/** The labels that tell one consumer namespace's copies from all else in its twin namespace. */
export function scopeLabels(namespace: string | undefined, context: TranslationContext): StringMap {
  return { [labels.origin]: context.homeId, ...namespaceLabel(namespace, context) };
}

/** Empty unless the twin namespace is shared. */
export function namespaceLabel(namespace: string | undefined, { mapping }: TranslationContext): StringMap {
  return namespace && mapping.isShared(namespace) ? { [labels.namespace]: namespace } : {};
}

export function twinSelector(selector: LabelSelector, context: TranslationContext, scope: StringMap): LabelSelector {
  const { matchLabels, matchExpressions } = selector;
  return {
    ...selector,
    matchLabels: { ...twinPodLabels(matchLabels, context), ...scope },
    ...(matchExpressions && {
      matchExpressions: matchExpressions.map((rule) => ({ ...rule, key: twinLabelKey(rule.key, context) })),
    }),
  };
}

/** Narrows a selector that is used in the twin namespaces of these consumer namespaces to the twins that come from them. */
export function narrowedTo(
  namespaces: readonly string[],
  selector: LabelSelector,
  { mapping }: TranslationContext,
): LabelSelector {
  const shared = namespaces.filter((each) => mapping.isShared(each));
  if (shared.length === 0) return selector;
  const others = (): string[] => {
    const [chosen, targets] = [new Set(shared), new Set(shared.map((each) => mapping.twinNamespace(each)))];
    return [...targets].flatMap((each) => mapping.sourceNamespacesOf(each)).filter((each) => !chosen.has(each));
  };
  // A twin in a namespace of its own lacks the label, so a mixed list can only name what it leaves out.
  const [operator, values] = shared.length === namespaces.length ? ["In", shared] : ["NotIn", others()];
  if (values.length === 0) return selector;
  const rule = { key: labels.namespace, operator, values: values.toSorted() };
  return { ...selector, matchExpressions: [...(selector.matchExpressions ?? []), rule] };
}

/** Liqo's reading of a switch in an annotation: on with any value but "false". */
export function isSwitchedOn({ metadata }: KubeObject, annotation: string): boolean {
  const value = metadata.annotations?.[annotation];
  return value !== undefined && value.toLowerCase() !== "false";
}
