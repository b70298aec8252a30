import { sha256 } from "../kube/objects.ts";
import { controllerOf } from "../kube/pods.ts";
import type { Metadata, Pod, StringMap } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";

const safeToEvict = "cluster-autoscaler.kubernetes.io/safe-to-evict";

/**
 * The controller of a pod that the agent creates on the provider. With one, `kubectl drain` evicts the pod and no
 * ReplicaSet adopts it. No cluster serves this kind, on purpose: the garbage collector deletes the dependents of an
 * owner that is gone, and leaves those of one that it cannot look up.
 */
export function twinOwner({ homeId, nodeName }: TranslationContext): NonNullable<Metadata["ownerReferences"]> {
  const uid = sha256(`${homeId}/${nodeName}`).replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");
  return [{ apiVersion: "twinlet.dev/v1", kind: "VirtualNode", name: nodeName, uid, controller: true }];
}

/** The cluster autoscaler knows nothing of that owner, so the twin says whether its pod may be moved. */
export function autoscalerHint(pod: Pod, { patch }: TranslationContext): StringMap {
  if (patch.annotationsNotReflected?.includes(safeToEvict)) return {};
  return { [safeToEvict]: pod.metadata.annotations?.[safeToEvict] ?? `${!!controllerOf(pod)}` };
}
