import { annotations, labels, virtualNodeType } from "../api/names.ts";
import type { Container, ContainerStatus, Pod, PodStatus } from "../kube/types.ts";
import { timestamp } from "../util/time.ts";
import { withConditions } from "./pod-conditions.ts";
import { claimStatuses, type Cause } from "./pod-status.ts";

// A DaemonSet's pod that is not offloaded is a placeholder. It must count as available: an unavailable pod uses up
// the DaemonSet's maxUnavailable, and the rollout then never reaches the real nodes.

export const notOffloaded: Cause = {
  reason: "NotOffloaded",
  message: `Nothing runs for this pod: a DaemonSet's pod on a virtual node is Ready only so that the DaemonSet's rollouts finish. To run it on the provider, annotate the pod template with ${annotations.offloadDaemonSet}=true. To have no such pod, exclude nodes labelled ${labels.nodeType}=${virtualNodeType}`,
};

export function isPlaceholder({ status }: Pod): boolean {
  return status?.reason === notOffloaded.reason;
}

/** Running and Ready, whatever its readiness gates say. It has no address, so no Service sends it traffic. */
export function placeholderStatus(pod: Pod, now: number): PodStatus {
  const { metadata, spec, status } = pod;
  const conditions = ["Initialized", "ContainersReady", "Ready"].map((type) => ({
    type,
    status: "True",
    reason: notOffloaded.reason,
  }));
  const unstarted = ({ name, image = "" }: Container): ContainerStatus => ({
    name,
    image,
    imageID: "",
    ready: true,
    started: false,
    restartCount: 0,
    state: { waiting: notOffloaded },
  });
  return {
    phase: "Running",
    ...notOffloaded,
    ...claimStatuses(status ?? {}),
    observedGeneration: metadata.generation,
    qosClass: status?.qosClass,
    startTime: status?.startTime ?? timestamp(now),
    conditions: withConditions(pod, conditions, now),
    initContainerStatuses: spec.initContainers?.map(unstarted),
    containerStatuses: spec.containers.map(unstarted),
  };
}
