import { labels, records } from "../api/names.ts";
import { isUnder } from "../api/sync-path.ts";
import type { KindRule, Patch, Reference, SyncRules } from "../api/sync-rules.ts";
import { isRecord, omit, type NamespacedRef, type Ref } from "../kube/objects.ts";
import type { KubeObject, Metadata, StringMap } from "../kube/types.ts";
import { holdersOf } from "../mapping/holders.ts";
import type { TranslationContext } from "../translate/context.ts";
import { copiedAnnotations, lastApplied, sourceRecords, twinLabelKey, twinMetadata } from "../translate/metadata.ts";
import { homeRefOf, providerRefOf } from "./mappings.ts";
import { applyPatches, type Scene } from "./patches.ts";

// How a synced object looks on the other side. Ownership is marked after the patches, which so cannot forge it.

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

/** Whether the object came from the very place that its copy would go to, so that copying it would make a loop. */
export function isThereAlready(object: KubeObject, { providerId, namespaces, nodeName }: TranslationContext): boolean {
  const { metadata } = object;
  const { namespace = "", name, annotations = {} } = metadata;
  if (metadata.labels?.[labels.origin] !== providerId) return false;
  if (!metadata.labels[labels.imported]) return true;
  // If it came from a former twin namespace, it will be made anew in the present one, and its name must stay free.
  if (metadata.labels[labels.imported] === "made" && holdersOf(object, "").includes(nodeName)) return true;
  return annotations[records.sourceNamespace] === namespaces.get(namespace) && annotations[records.sourceName] === name;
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
  const [ownLabels, otherLabels] = split(twin.metadata.labels, ownLabelKeys);
  const [ownRecords, annotations] = split(twin.metadata.annotations, recordKeys);
  const plain = { ...twin, metadata: { ...twin.metadata, labels: otherLabels, annotations } };
  const patched = await applyPatches(plain, patches, sceneOf("out", source, current, context));
  const metadata = {
    ...patched.metadata,
    namespace,
    name,
    labels: { ...split(patched.metadata?.labels, ownLabelKeys)[1], ...ownLabels },
    annotations: { ...split(patched.metadata?.annotations, recordKeys)[1], ...ownRecords },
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
  return patches.length === 0
    ? twin.status
    : (await applyPatches(twin, patches, sceneOf("home", twin, source, context))).status;
}

/** The two objects count their generations apart, and `kubectl wait` compares the source's with what was observed. */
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
  const plain = {
    ...source,
    metadata: {
      ...to,
      labels: split(metadata.labels, ownLabelKeys)[1],
      annotations: copiedAnnotations(metadata, context),
    },
  };
  const patched =
    rule.patches.length === 0
      ? plain
      : await applyPatches(plain, rule.patches, sceneOf("home", source, current, context));
  return {
    ...patched,
    metadata: {
      namespace: to.namespace || undefined,
      name: to.name,
      labels: { ...split(patched.metadata?.labels, ownLabelKeys)[1], ...importLabels(context, reason) },
      annotations: { ...split(patched.metadata?.annotations, recordKeys)[1], ...sourceRecords(metadata) },
    },
  };
}

const ownLabelKeys = new Set<string>([
  labels.origin,
  labels.destination,
  labels.node,
  labels.serviceAccount,
  labels.sourceKind,
  labels.imported,
]);
const recordKeys = new Set<string>([lastApplied, ...Object.values(records)]);

function split(map: StringMap | undefined, keys: ReadonlySet<string>): [StringMap, StringMap] {
  return [omit(map, (key) => !keys.has(key)), omit(map, (key) => keys.has(key))];
}

function sceneOf(
  direction: Scene["direction"],
  from: KubeObject,
  to: KubeObject | undefined,
  context: SyncContext,
): Scene {
  const [virtualObject, hostObject] = direction === "out" ? [from, to ?? null] : [to ?? null, from];
  return {
    direction,
    namespace: from.metadata.namespace ?? "",
    virtualObject,
    hostObject,
    vcluster: { name: context.nodeName, namespace: context.ownNamespace, config: context.rules.document },
    namespaces: context.namespaces,
    relocate: (reference) => relocate(reference, direction, context),
    labelKey: (key) => (direction === "out" ? twinLabelKey(key, context) : key),
  };
}

/** An import's mapping says where the object is. Any other has its name, in the namespace's twin. */
function relocate(
  reference: Reference,
  direction: Scene["direction"],
  context: SyncContext,
): NamespacedRef | undefined {
  const { rules, namespaces, ownNamespace } = context;
  const { namespace, name } = reference;
  const pair = [...namespaces].find((each) => each[direction === "out" ? 0 : 1] === namespace);
  // Objects that were imported into a mapped namespace are copied to its twin like any other, if they are built in.
  const isCopied = pair && !reference.group;
  const rule = rules.imports.find(
    ({ group, plural }) => group === reference.group && isPluralOf(reference.kind, plural),
  );
  const mapped =
    rule && !isCopied && (direction === "out" ? providerRefOf : homeRefOf)(rule.mappings, reference, ownNamespace);
  return mapped || (pair && { namespace: pair[direction === "out" ? 1 : 0], name });
}

/** A configuration names kinds by their plural and references name them by kind, and no cluster is asked. */
export function isPluralOf(kind: string, plural: string): boolean {
  const singular = kind.toLowerCase();
  return [singular, `${singular}s`, `${singular}es`, singular.replace(/y$/, "ies")].includes(plural);
}
