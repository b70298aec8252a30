import { holdGate, records } from "../api/names.ts";
import { digest, jsonAnnotation, omit } from "../kube/objects.ts";
import { controllerOf } from "../kube/pods.ts";
import { conditionOf } from "../kube/status.ts";
import type { Pod, StringMap, Toleration } from "../kube/types.ts";
import { recordKeys } from "../mapping/ownership.ts";
import type { TranslationContext } from "./context.ts";
import { debugPatch, resizePatch, sizeKey, sizeOf } from "./pod-changes.ts";
import { twinTolerations } from "./pod-tolerations.ts";
import { historyOf, twinDeadline, twinPodMetadata } from "./pod.ts";
import { twinOwner } from "./twin-owner.ts";

// A twin records a hash of each editable value as it was last sent. An edit is a value that has changed at home
// since then, not one that differs on the twin: the provider may have changed that on purpose.

export interface Edit {
  /** A strategic merge patch. */
  readonly patch: object;
  readonly subresource?: string;
}

/** A twin that would overrun its deadline by no more than this is not patched. */
const slackSeconds = 2;

/** Each value of a pod that a plain patch can change, by `group:name`. */
export function patchableValues({ metadata, spec }: Pod): Map<string, unknown> {
  const values = new Map<string, unknown>();
  for (const group of ["labels", "annotations"] as const) {
    for (const [key, value] of Object.entries(metadata[group] ?? {})) values.set(`${group}:${key}`, value);
  }
  for (const group of ["containers", "initContainers"] as const) {
    for (const { name, image } of spec[group] ?? []) values.set(`${group}:${name}`, image);
  }
  return values.set("spec:tolerations", spec.tolerations ?? []);
}

/** `patched`, here and below, is the whole twin after the configured patches, if there are any. */
function editableValues(pod: Pod, context: TranslationContext, patched: Pod | undefined): Map<string, unknown> {
  const metadata = patched?.metadata ?? twinPodMetadata(pod, context);
  const spec = patched?.spec ?? { ...pod.spec, tolerations: twinTolerations(pod, context) };
  return patchableValues({
    metadata: { ...metadata, annotations: omit(metadata.annotations, (key) => recordKeys.has(key)) },
    spec,
  }).set(sizeKey, sizeOf(spec));
}

export function hashesOf(values: Map<string, unknown>): StringMap {
  return Object.fromEntries([...values].map(([key, value]) => [key, digest(value).slice(0, 8)]));
}

/** The annotation with which a new twin starts. */
export function appliedRecord(pod: Pod, context: TranslationContext, patched?: Pod): StringMap {
  return { [records.applied]: JSON.stringify(hashesOf(editableValues(pod, context, patched))) };
}

/**
 * The patches that bring a twin up to date, to be sent one at a time, each computed from the twin as it then is.
 * Metadata has its own, so that an image which the provider refuses does not hold back a label.
 */
export function recordedEdits(
  values: Map<string, unknown>,
  twin: Pod,
  recordKey: string,
  onlyRecorded: string[] = [],
): Edit[] {
  const wanted = hashesOf(values);
  const applied = jsonAnnotation<StringMap>(twin, recordKey);
  const changed = Object.keys({ ...applied, ...wanted }).filter((key) => applied[key] !== wanted[key]);
  if (changed.length === 0) return [];
  const changedIn = (group: string): [string, unknown][] =>
    changed
      .filter((key) => key.startsWith(`${group}:`))
      .map((key) => [key.slice(group.length + 1), values.get(key) ?? null]);

  const { uid, resourceVersion } = twin.metadata;
  const edits: Edit[] = [];
  const add = (groups: string[], metadata: { labels?: object; annotations?: object }, spec?: object): void => {
    const inGroups = (key: string): boolean => groups.some((group) => key.startsWith(`${group}:`));
    if (!changed.some(inGroups)) return;
    const record = JSON.stringify({ ...omit(applied, inGroups), ...omit(wanted, (key) => !inGroups(key)) });
    const annotations = { ...metadata.annotations, [recordKey]: record };
    edits.push({ patch: { metadata: { ...metadata, uid, resourceVersion, annotations }, spec } });
  };

  add(["labels", "annotations"], {
    labels: Object.fromEntries(changedIn("labels")),
    annotations: Object.fromEntries(changedIn("annotations")),
  });
  const images = (group: "containers" | "initContainers"): object[] | undefined => {
    // A configured patch may add or drop a container, which a pod that exists cannot follow.
    const containers = changedIn(group)
      .filter(([name, image]) => image !== null && twin.spec[group]?.some((container) => container.name === name))
      .map(([name, image]) => ({ name, image }));
    return containers.length > 0 ? containers : undefined;
  };
  add(
    ["containers", "initContainers"],
    {},
    { containers: images("containers"), initContainers: images("initContainers") },
  );
  const tolerations = mergedTolerations(twin.spec.tolerations ?? [], values.get("spec:tolerations") as Toleration[]);
  // A pod's tolerations can change in ways that leave the twin's as they are.
  if (digest(tolerations) !== digest(twin.spec.tolerations ?? [])) add(["spec"], {}, { tolerations });
  add(onlyRecorded, {});
  return edits;
}

export function twinEdits(pod: Pod, twin: Pod, context: TranslationContext, patched?: Pod): Edit[] {
  const resize = resizePatch({ ...pod, spec: (patched ?? pod).spec }, twin);
  const edits = recordedEdits(editableValues(pod, context, patched), twin, records.applied, resize ? [] : ["size"]);
  if (resize) edits.push({ subresource: "resize", patch: resize });
  const debug = debugPatch(pod, twin, context, patched);
  if (debug) edits.push({ subresource: "ephemeralcontainers", patch: debug });
  return [...edits, ...lifetimeEdits(pod, twin)];
}

/** Gives our owner to a twin that has no controller, such as one that an earlier release made. */
export function ownerEdit(twin: Pod, context: TranslationContext): Edit[] {
  if (controllerOf(twin) ?? twin.metadata.deletionTimestamp) return [];
  return [{ patch: { metadata: { uid: twin.metadata.uid, ownerReferences: twinOwner(context) } } }];
}

/** The edits that remove a twin's scheduling gate and shorten its deadline. */
export function lifetimeEdits(pod: Pod, twin: Pod): Edit[] {
  return [...deadlineEdit(twin, deadlineLeft(pod, twin)), ...releaseEdit(twin)];
}

/** Shortens the twin's deadline. A deadline cannot be extended, so this edit needs no record. */
export function deadlineEdit({ metadata, spec }: Pod, activeDeadlineSeconds: number | undefined): Edit[] {
  if (!activeDeadlineSeconds || activeDeadlineSeconds >= (spec.activeDeadlineSeconds ?? Infinity)) return [];
  return [{ patch: { metadata: { uid: metadata.uid }, spec: { activeDeadlineSeconds } } }];
}

export function releaseEdit({ metadata, spec }: Pod): Edit[] {
  if (!spec.schedulingGates?.some(({ name }) => name === holdGate)) return [];
  const schedulingGates = [{ name: holdGate, $patch: "delete" }];
  return [{ patch: { metadata: { uid: metadata.uid }, spec: { schedulingGates } } }];
}

/** Passes the conditions that controllers at home have set on to the twin's own readiness gates. */
export function readinessEdit(pod: Pod, twin: Pod): Edit | undefined {
  const conditions = (twin.spec.readinessGates ?? []).flatMap(({ conditionType }) => {
    const [home, there] = [pod, twin].map(({ status }) => conditionOf(status?.conditions, conditionType));
    const isPodsGate = pod.spec.readinessGates?.some((gate) => gate.conditionType === conditionType);
    if (!home || home.status === there?.status || !isPodsGate) return [];
    return [{ type: home.type, status: home.status, reason: home.reason ?? null, message: home.message ?? null }];
  });
  if (conditions.length === 0) return undefined;
  return { subresource: "status", patch: { metadata: { uid: twin.metadata.uid }, status: { conditions } } };
}

/** The twin's deadline. The provider counts from the twin's start, which may be long after the pod's. */
function deadlineLeft(pod: Pod, twin: Pod): number | undefined {
  const { activeSeconds = 0 } = historyOf(twin);
  const lateSeconds = (Date.parse(twin.status?.startTime ?? "") - Date.parse(pod.status?.startTime ?? "")) / 1000;
  return twinDeadline(pod, { activeSeconds: lateSeconds > activeSeconds + slackSeconds ? lateSeconds : activeSeconds });
}

/** Keeps the twin's present tolerations: an API server lets one be added or change its duration, but not be removed. */
function mergedTolerations(present: Toleration[], wanted: Toleration[]): Toleration[] {
  const identity = ({ tolerationSeconds, ...rest }: Toleration): string => digest(rest);
  const merged = new Map([...present, ...wanted].map((toleration) => [identity(toleration), toleration]));
  return [...merged.values()];
}
