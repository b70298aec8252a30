import { labels, records } from "../api/names.ts";
import { isUnder } from "../api/sync-path.ts";
import type { KindRule, Patch, Reference, SyncRules } from "../api/sync-rules.ts";
import { Untranslatable } from "../kinds/kind.ts";
import { hasLabels, isRecord, omit, type NamespacedRef, type Ref } from "../kube/objects.ts";
import type { KubeObject, Metadata, StringMap } from "../kube/types.ts";
import { holdersOf } from "../mapping/holders.ts";
import type { Mapping } from "../mapping/mapping.ts";
import { ownLabelKeys, stamp } from "../mapping/ownership.ts";
import { withSourceNamesIn, type Origin } from "../mapping/qualified-names.ts";
import type { TranslationContext } from "../translate/context.ts";
import { copiedAnnotations, isNeverCopied, namespaceLabel, twinLabelKey, twinMetadata } from "../translate/metadata.ts";
import { originOf } from "../translate/source-names.ts";
import { isClusterScoped } from "../translate/unknown-references.ts";
import { homeRefOf, providerRefOf } from "./import-mappings.ts";
import { applyPatches, referencesIn, type PatchContext } from "./patches.ts";

// How a synced object looks on the other side. Our marks are added after the patches, so no patch can forge them.

export interface SyncContext extends TranslationContext {
  readonly rules: SyncRules;
  /** That of the provider's kubeconfig. */
  readonly ownNamespace: string;
}

export interface Custom extends KubeObject {
  status?: unknown;
}

export type ImportReason = "mapped" | "made" | "definition";

export function importLabels({ providerId }: TranslationContext, reason: ImportReason): StringMap {
  return { [labels.origin]: providerId, [labels.imported]: reason };
}

/** Whether the object was imported from where its copy would go, so that copying it would make a loop. */
export function cameFromProvider(object: KubeObject, context: TranslationContext): boolean {
  const { providerId, mapping } = context;
  const { metadata } = object;
  const { annotations = {} } = metadata;
  if (metadata.labels?.[labels.origin] !== providerId) return false;
  if (!metadata.labels[labels.imported]) return true;
  // If it came from a former twin namespace, it will be made anew in the present one, and its name must stay free.
  if (annotations[records.sourceNamespace] !== mapping.twinNamespace(metadata.namespace))
    return isGenerated(object, context);
  return annotations[records.sourceName] === mapping.copyName(metadata);
}

/** Whether this node has brought the object home because the provider generated it for a copy. */
export function isGenerated(object: KubeObject, { providerId, nodeName }: TranslationContext): boolean {
  return (
    hasLabels(object, { [labels.origin]: providerId, [labels.imported]: "made" }) &&
    holdersOf(object, "").includes(nodeName)
  );
}

/** The provider's copy of a custom resource. */
export async function exported(
  source: Custom,
  rule: KindRule,
  context: SyncContext,
  current?: Custom,
): Promise<Custom> {
  const { status, ...content } = source;
  const patches = rule.patches.filter(({ path }) => !isUnder(path, "status"));
  return patchedOut(
    patches,
    source,
    { ...content, metadata: twinMetadata(source.metadata, context) },
    context,
    current,
  );
}

export function patchedBuiltIn<T extends KubeObject>(
  plural: string,
  source: KubeObject,
  twin: T,
  context: SyncContext,
  current?: T,
): Promise<T> {
  return patchedOut(context.rules.builtIn[plural]?.patches ?? [], source, twin, context, current);
}

async function patchedOut<T extends KubeObject>(
  patches: readonly Patch[],
  source: KubeObject,
  twin: T,
  context: SyncContext,
  current?: T,
): Promise<T> {
  if (patches.length === 0) return twin;
  const { namespace = "", name } = twin.metadata;
  const plain = { ...twin, metadata: { ...twin.metadata, ...unmarked(twin.metadata) } };
  const patched = await applyPatches(plain, patches, patchContextOf("out", source, current, context));
  const content = unmarked(patched.metadata);
  const metadata = {
    ...patched.metadata,
    namespace,
    name,
    labels: { ...content.labels, ...omit(twin.metadata.labels, (key) => !ownLabelKeys.has(key)) },
    annotations: { ...content.annotations, ...omit(twin.metadata.annotations, (key) => !isNeverCopied(key)) },
  };
  return { ...patched, metadata };
}

/** The copy's status as its source should show it. */
export async function statusAtHome(
  source: Custom,
  twin: Custom,
  rule: KindRule,
  context: SyncContext,
): Promise<unknown> {
  const patches = rule.patches.filter(({ path }) => isUnder(path, "status"));
  const { status } =
    patches.length === 0 ? twin : await applyPatches(twin, patches, patchContextOf("home", twin, source, context));
  return withSourceNamesIn(status, customOrigin(source, rule, context));
}

export function customOrigin(source: Custom, { patches }: KindRule, context: SyncContext): Origin {
  return originOf(source, context, () => referencesIn(source, patches).map(({ name }) => name));
}

/** Converts each `observedGeneration` from the copy's count to the source's, which `kubectl wait` compares it with. */
export function withHomeGenerations(status: unknown, source: Metadata, twin: Metadata): unknown {
  const rebased = (holder: unknown): unknown => {
    if (!isRecord(holder) || typeof holder.observedGeneration !== "number") return holder;
    const behind = Math.max((twin.generation ?? 0) - holder.observedGeneration, 0);
    return { ...holder, observedGeneration: Math.max((source.generation ?? 0) - behind, 0) };
  };
  const top = rebased(status);
  return isRecord(top) && Array.isArray(top.conditions) ? { ...top, conditions: top.conditions.map(rebased) } : top;
}

/** The read-only copy at home of one of the provider's objects. */
export async function imported(
  source: Custom,
  to: Ref,
  rule: Pick<KindRule, "patches">,
  context: SyncContext,
  current?: Custom,
  reason: ImportReason = "mapped",
): Promise<Custom> {
  const { metadata } = source;
  const annotations = copiedAnnotations(metadata, context);
  const plain = { ...source, metadata: { ...to, ...unmarked(metadata), annotations } };
  const patched =
    rule.patches.length === 0
      ? plain
      : await applyPatches(plain, rule.patches, patchContextOf("home", source, current, context));
  const marks = stamp(unmarked(patched.metadata), metadata, importLabels(context, reason));
  return { ...patched, metadata: { namespace: to.namespace || undefined, name: to.name, ...marks } };
}

/** The labels and annotations that patches may see and set. A patch may have removed the whole metadata. */
function unmarked(metadata: Metadata | undefined): { labels: StringMap; annotations: StringMap } {
  return {
    labels: omit(metadata?.labels, (key) => ownLabelKeys.has(key)),
    annotations: omit(metadata?.annotations, isNeverCopied),
  };
}

function patchContextOf(
  direction: PatchContext["direction"],
  from: KubeObject,
  to: KubeObject | undefined,
  context: SyncContext,
): PatchContext {
  const [virtualObject, hostObject] = direction === "out" ? [from, to ?? null] : [to ?? null, from];
  return {
    direction,
    namespace: from.metadata.namespace ?? "",
    virtualObject,
    hostObject,
    vcluster: { name: context.nodeName, namespace: context.ownNamespace, config: context.rules.document },
    mapping: context.mapping,
    relocate: (reference) => relocate(reference, direction, virtualObject?.metadata.namespace, context),
    labelKey: (key) => (direction === "out" ? twinLabelKey(key, context) : key),
    scope: namespaceLabel(virtualObject?.metadata.namespace, context),
  };
}

/** Where a referenced object is on the other side: where an import rule puts it, or else where the mapping does. */
function relocate(
  reference: Reference,
  direction: PatchContext["direction"],
  homeNamespace: string | undefined,
  context: SyncContext,
): NamespacedRef | undefined {
  const { rules, mapping, ownNamespace } = context;
  const isOfKind = ({ group, plural }: KindRule): boolean =>
    group === reference.group && isPluralOf(reference.kind, plural);
  const rule = rules.imports.find(isOfKind);
  const placed = (direction === "out" ? copyOfReference : sourceOfReference)(reference, homeNamespace, mapping);
  const hasNoNamespace = rule
    ? rule.mappings.length === 0
    : !rules.exports.some(isOfKind) && isClusterScoped(reference.kind);
  const counterpart = placed && hasNoNamespace ? { ...placed, name: reference.name } : placed;
  // Objects that were imported into a mapped namespace are copied to its twin like any other, if they are built in.
  const isCopied = counterpart && !reference.group;
  const mapped =
    rule && !isCopied && (direction === "out" ? providerRefOf : homeRefOf)(rule.mappings, reference, ownNamespace);
  return mapped || counterpart;
}

function copyOfReference(reference: Reference, from: string | undefined, mapping: Mapping): NamespacedRef | undefined {
  const { kind, namespace, name } = reference;
  // On the provider both would be in one namespace, so its controller would not ask whether the other one allows this.
  if (namespace !== from && mapping.isShared(from) && mapping.twinNamespace(namespace) === mapping.twinNamespace(from))
    throw new Untranslatable(
      `it names the ${kind} ${namespace}/${name}, and namespaces that share a twin namespace are kept apart`,
    );
  return mapping.copyOf(reference);
}

/** A name that the provider has made up has no source. Its qualified part is taken out with the rest of the status. */
function sourceOfReference(reference: Reference, to: string | undefined, mapping: Mapping): NamespacedRef | undefined {
  const isOwn = to && mapping.isShared(to) && mapping.twinNamespace(to) === reference.namespace;
  return isOwn ? { namespace: to, name: reference.name } : mapping.sourceOf(reference);
}

/** Guesses without asking a cluster. A configuration names a kind by its plural, and a reference by its kind. */
export function isPluralOf(kind: string, plural: string): boolean {
  const singular = kind.toLowerCase();
  return [singular, `${singular}s`, `${singular}es`, singular.replace(/y$/, "ies")].includes(plural);
}
