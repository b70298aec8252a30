import { records } from "../api/names.ts";
import { digest, isContained, jsonAnnotation } from "../kube/objects.ts";
import type { Container, Pod, PodSpec, StringMap } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { twinContainer } from "./pod-identity.ts";

// Changes to a running pod that have subresources of their own. A patch to one cannot change metadata.

export const sizeKey = "size:";

/** What a resize can change. */
export function sizeOf({ resources, containers, initContainers }: PodSpec): object {
  const size = ({ name, resources: own, resizePolicy }: Container): object => ({ name, resources: own, resizePolicy });
  return { resources, containers: containers.map(size), initContainers: initContainers?.map(size) };
}

/** The patch for `resize`, if the pod has been resized at home and the twin has not followed yet. */
export function resizePatch(pod: Pod, twin: Pod): object | undefined {
  const applied = jsonAnnotation<StringMap>(twin, records.applied)[sizeKey];
  // The generation alone would not do: a pod made before Kubernetes 1.33 reaches 1 with its first edit.
  const isUnedited = applied === undefined && pod.metadata.generation === 1;
  if (isUnedited || applied === digest(sizeOf(pod.spec)).slice(0, 8)) return undefined;
  const counterparts = (own: Container[] | undefined, theirs: Container[] = []): Container[] | undefined =>
    own?.flatMap(({ name }) => theirs.filter((container) => container.name === name));
  const present = sizeOf({
    ...twin.spec,
    containers: counterparts(pod.spec.containers, twin.spec.containers) ?? [],
    initContainers: counterparts(pod.spec.initContainers, twin.spec.initContainers),
  });
  const spec = sizeOf(pod.spec);
  return isContained(spec, present) ? undefined : { metadata: { uid: twin.metadata.uid }, spec };
}

/** The patch for `ephemeralcontainers`. A debug container that ended with an earlier twin is not run again. */
export function debugPatch(pod: Pod, twin: Pod, context: TranslationContext, patched?: Pod): object | undefined {
  const done = new Set([
    ...(twin.spec.ephemeralContainers ?? []).map(({ name }) => name),
    ...(pod.status?.ephemeralContainerStatuses ?? []).flatMap(({ name, state }) => (state?.terminated ? [name] : [])),
  ]);
  const added = (pod.spec.ephemeralContainers ?? []).filter(({ name }) => !done.has(name));
  const ephemeralContainers = added.flatMap((container) =>
    patched
      ? (patched.spec.ephemeralContainers ?? []).filter(({ name }) => name === container.name)
      : twinContainer(container, pod, context),
  );
  if (ephemeralContainers.length === 0) return undefined;
  return { metadata: { uid: twin.metadata.uid }, spec: { ephemeralContainers } };
}

/** The patch that records a debug container as the pod's own, to be sent before the twin has it. */
export function debugClaim(twin: Pod, name: string): object | undefined {
  const applied = jsonAnnotation<StringMap>(twin, records.applied);
  if (debugKey(name) in applied) return undefined;
  const { uid, resourceVersion } = twin.metadata;
  const annotations = { [records.applied]: JSON.stringify({ ...applied, [debugKey(name)]: "" }) };
  return { metadata: { uid, resourceVersion, annotations } };
}

/** Whether someone on the provider added this debug container. A user at home can choose the same name. */
export function isForeignDebugContainer(twin: Pod, name: string): boolean {
  const isDebug = !!twin.spec.ephemeralContainers?.some((container) => container.name === name);
  return isDebug && !(debugKey(name) in jsonAnnotation<StringMap>(twin, records.applied));
}

function debugKey(name: string): string {
  return `debug:${name}`;
}
