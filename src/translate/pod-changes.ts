import { records } from "../api/names.ts";
import { digest, isContained, jsonAnnotation } from "../kube/objects.ts";
import type { Container, Pod, PodSpec, StringMap } from "../kube/types.ts";
import type { Peering } from "./peering.ts";
import { twinContainer } from "./pod-identity.ts";

// Changes to a running pod that have subresources of their own. Those take no metadata along.

export const sizeKey = "size:";

/** What a resize can change. */
export function sizeOf({ resources, containers, initContainers }: PodSpec): object {
  const size = ({ name, resources: own, resizePolicy }: Container): object => ({ name, resources: own, resizePolicy });
  return { resources, containers: containers.map(size), initContainers: initContainers?.map(size) };
}

/** The patch for `resize`, if the pod has been resized at home and the twin has not followed yet. */
export function resizePatch(pod: Pod, twin: Pod): object | undefined {
  const applied = jsonAnnotation<StringMap>(twin, records.applied)[sizeKey];
  if ((pod.metadata.generation ?? 2) === 1 || applied === digest(sizeOf(pod.spec)).slice(0, 8)) return undefined;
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

/** The patch for `ephemeralcontainers`. One that ended with an earlier twin is not run again. */
export function debugPatch(pod: Pod, twin: Pod, peering: Peering): object | undefined {
  const done = new Set([
    ...(twin.spec.ephemeralContainers ?? []).map(({ name }) => name),
    ...(pod.status?.ephemeralContainerStatuses ?? []).flatMap(({ name, state }) => (state?.terminated ? [name] : [])),
  ]);
  const added = (pod.spec.ephemeralContainers ?? []).filter(({ name }) => !done.has(name));
  if (added.length === 0) return undefined;
  const ephemeralContainers = added.map((container) => twinContainer(container, pod, peering));
  return { metadata: { uid: twin.metadata.uid }, spec: { ephemeralContainers } };
}
