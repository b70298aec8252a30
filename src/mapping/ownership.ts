import { labels, records } from "../api/names.ts";
import { fitName, hasLabels, keyOf, omit, type NamespacedRef, type Ref } from "../kube/objects.ts";
import { groupOf, pods } from "../kube/resources.ts";
import type { KubeObject, Metadata, Resource, StringMap } from "../kube/types.ts";
import type { Mapping } from "./mapping.ts";
import { isQualified, qualifiedName } from "./qualified-names.ts";

// How a copy says whose it is and what it was made from, and how that is read back.

/** Labels that only we set on a copy. They are never taken from its source. */
export const ownLabelKeys: ReadonlySet<string> = new Set([
  labels.origin,
  labels.destination,
  labels.node,
  labels.namespace,
  labels.serviceVariables,
  labels.serviceAccount,
  labels.sourceKind,
  labels.imported,
  labels.relay,
]);

/** The annotations in which we keep records. */
export const recordKeys: ReadonlySet<string> = new Set(Object.values(records));

/** The labels and annotations of a copy: those of `content`, with any marks in them replaced by ours. */
export function stamp(
  content: Pick<Metadata, "labels" | "annotations"> | undefined,
  source: Metadata,
  ownerLabels: StringMap,
): { labels: StringMap; annotations: StringMap } {
  return {
    labels: { ...omit(content?.labels, (key) => ownLabelKeys.has(key)), ...ownerLabels },
    annotations: { ...omit(content?.annotations, (key) => recordKeys.has(key)), ...sourceRecords(source) },
  };
}

export function sourceRecords({ uid = "", namespace = "", name }: Metadata): StringMap {
  return { [records.sourceUid]: uid, [records.sourceNamespace]: namespace, [records.sourceName]: name };
}

/** The source that an object records. What it does not record is empty. */
export function recordedSource({ metadata: { annotations = {} } }: KubeObject): NamespacedRef & { uid: string } {
  return {
    namespace: annotations[records.sourceNamespace] ?? "",
    name: annotations[records.sourceName] ?? "",
    uid: annotations[records.sourceUid] ?? "",
  };
}

/** Whether the object was made for this very source, and not for an earlier one of its name. */
export function isMadeFor(object: KubeObject, source: KubeObject): boolean {
  return object.metadata.annotations?.[records.sourceUid] === source.metadata.uid;
}

/**
 * The source to reconcile for an object that records one. If the recorded namespace is no longer mapped there,
 * it is the source that has a right to the object's name now.
 */
export function sourceOf(object: KubeObject, mapping: Mapping): NamespacedRef | undefined {
  const { metadata } = object;
  const { namespace: recorded, name } = recordedSource(object);
  const isMapped = mapping.targetNamespacesOf(recorded).includes(metadata.namespace ?? "");
  const namespace = isMapped ? recorded : mapping.sourceOf(metadata)?.namespace;
  return namespace === undefined || !metadata.annotations?.[records.sourceName] ? undefined : { namespace, name };
}

/** A quick test of whether an object in a twin namespace can concern this source namespace. */
export function mayConcern({ metadata }: KubeObject, sourceNamespace: string, mapping: Mapping): boolean {
  return metadata.annotations?.[records.sourceNamespace] === sourceNamespace || !mapping.qualifies(sourceNamespace);
}

/** Whether a copy's namespace has left its twin namespace, or now has names of the other form there. */
export function isStray(copy: KubeObject, mapping: Mapping): boolean {
  const { namespace, name } = recordedSource(copy);
  if (!namespace) return false;
  if (mapping.twinNamespace(namespace) !== copy.metadata.namespace) return true;
  if (copy.metadata.labels?.[labels.serviceVariables]) return !mapping.isShared(namespace);
  return isQualified(copy.metadata.name) !== isQualified(mapping.copyName({ namespace, name }));
}

/** The value of the label that names a custom resource's kind on its copy. */
export function kindLabelValue({ apiVersion, kind }: Resource): string {
  return fitName(`${kind}.${groupOf(apiVersion)}`.replace(/\.$/, ""), 63);
}

export interface Owner {
  /** The object's kind. A ShadowPod counts as one of `pods`. */
  readonly resource: Resource;
  /** What all of the owner's copies carry. Leave it out if a selector has checked that. */
  readonly labels?: StringMap | undefined;
}

export type Ownership =
  /** It lacks the owner's labels. */
  | "foreign"
  /** It has only inherited the labels: a controller made it for a copy, or someone duplicated a copy. */
  | "derived"
  /** A copy, and that of the source if one is given. Liqo's agent records no source, so its copies fit any. */
  | "ours"
  /** The copy of the source's namesake in a namespace that was mapped there before. */
  | "former"
  /** The copy of another source. */
  | "other";

/** Answers "is this ours?". */
export function classify(object: KubeObject, owner: Owner, source?: Ref): Ownership {
  if (owner.labels && !hasLabels(object, owner.labels)) return "foreign";
  if (isDerived(object, owner)) return "derived";
  if (!source) return "ours";
  const { namespace = "", name } = source;
  const stored = object.metadata.annotations ?? {};
  if ((stored[records.sourceName] ?? name) !== name) return "other";
  if ((stored[records.sourceNamespace] ?? namespace) === namespace) return "ours";
  return stored[records.writtenAs] ? "former" : "other";
}

function isDerived(object: KubeObject, { resource }: Owner): boolean {
  const { metadata } = object;
  const { annotations = {}, name } = metadata;
  const isNamedAfterSource = (): boolean =>
    annotations[records.sourceName] === name || qualifiedName(recordedSource(object)) === name;
  // A pod does not record where it was written, so only its name tells it from a duplicate.
  if (resource === pods)
    return !(records.sourceUid in annotations && records.sourceNamespace in annotations && isNamedAfterSource());
  if (![undefined, keyOf(metadata)].includes(annotations[records.writtenAs])) return true;
  const sourceKind = metadata.labels?.[labels.sourceKind];
  if (sourceKind !== undefined) return sourceKind !== kindLabelValue(resource) || !isNamedAfterSource();
  return !annotations[records.sourceName] && !!metadata.ownerReferences?.some((each) => each.controller);
}
