import { labels, records } from "../../api/names.ts";
import { costOf } from "../../api/pod-cost.ts";
import { recordOf } from "../../api/twin-record.ts";
import type { Amounts } from "../../kube/amounts.ts";
import type { ContainerStatus, KubeObject, Pod } from "../../kube/types.ts";
import { isPlaceholder, notOffloaded } from "../../translate/pod-placeholder.ts";
import { conditionView } from "./conditions.ts";
import { orNoAmounts } from "./gauges.ts";
import type { ContainerView, Fault, Health, PodRow, PodView } from "./views.ts";

/** The part of a pod that the cache keeps. */
export interface PodSummary extends KubeObject {
  readonly row: PodRow;
  readonly fault: Fault | undefined;
  readonly owner: string | undefined;
  /** Absent once it has ended. */
  readonly cost: Amounts | undefined;
}

/** A container that waits for one of these reasons has no fault. */
const harmlessReasons = ["ContainerCreating", "PodInitializing", notOffloaded.reason];

const hasEnded = ({ status }: Pod): boolean => status?.phase === "Succeeded" || status?.phase === "Failed";

function ownerOf({ metadata }: Pod): string | undefined {
  const owner = metadata.ownerReferences?.find(({ controller }) => controller);
  return owner && `${owner.kind} ${owner.name}`;
}

function containerFault({ name, state, lastState, restartCount }: ContainerStatus): Fault | undefined {
  const { reason, message } = state?.waiting ?? {};
  const exit = state?.terminated ?? lastState?.terminated;
  // Between two back-offs a kubelet reports the container as ended.
  const isCrashing = reason === "CrashLoopBackOff" || (restartCount > 0 && !!state?.terminated?.exitCode);
  if (isCrashing && exit) {
    const cause = exit.reason === "OOMKilled" ? "ran out of memory" : `exited with code ${exit.exitCode}`;
    return { tone: "bad", reason: "CrashLoopBackOff", message: `container ${name} ${cause}` };
  }
  return reason && !harmlessReasons.includes(reason) ? { tone: "bad", reason, message } : undefined;
}

function podFault(pod: Pod): Fault | undefined {
  const { metadata, spec, status = {} } = pod;
  if (metadata.deletionTimestamp) {
    const holders = metadata.finalizers?.join(", ");
    const message = holders ? `held by the finalizer ${holders}` : "its node has not confirmed its end";
    return { tone: "warn", reason: "Terminating", message, since: metadata.deletionTimestamp, transient: true };
  }
  const condition = (type: string) => status.conditions?.find((each) => each.type === type);
  const ready = condition("Ready");
  const since = ready?.lastTransitionTime ?? metadata.creationTimestamp;
  // A finished pod has a fault only if something else ended it, such as an eviction.
  if (hasEnded(pod))
    return status.phase === "Failed" && status.reason
      ? { tone: "warn", reason: status.reason, message: status.message, since }
      : undefined;
  if (ready?.status === "True" || spec.schedulingGates?.length) return undefined;
  const scheduled = condition("PodScheduled");
  if (scheduled?.status === "False") {
    const { reason = "Unschedulable", message, lastTransitionTime } = scheduled;
    return { tone: "bad", reason, message, since: lastTransitionTime ?? since };
  }
  if (status.reason) return { tone: "bad", reason: status.reason, message: status.message, since };
  const containers = [...(status.initContainerStatuses ?? []), ...(status.containerStatuses ?? [])];
  const fault = containers.map(containerFault).find(Boolean);
  if (fault) return { ...fault, since };
  if (ready?.reason === "ProviderUnavailable")
    return { tone: "bad", reason: ready.reason, message: ready.message, since };
  const [reason, message] =
    status.phase === "Running"
      ? ["NotReady", ready?.message]
      : ["Pending", ready?.message ?? (spec.nodeName ? "its node has not started it" : "no scheduler has placed it")];
  return { tone: "warn", reason, message, since, transient: true };
}

function healthOf(pod: Pod, fault: Fault | undefined): Health {
  const { spec, status } = pod;
  if (fault) return { tone: fault.tone, status: fault.reason };
  if (isPlaceholder(pod)) return { tone: "plain", status: notOffloaded.reason };
  if (status?.phase === "Succeeded") return { tone: "plain", status: "Completed" };
  if (status?.phase === "Failed") return { tone: "bad", status: "Failed" };
  return spec.schedulingGates?.length
    ? { tone: "plain", status: "SchedulingGated" }
    : { tone: "good", status: "Running" };
}

function podRow(pod: Pod, fault: Fault | undefined): PodRow {
  const { metadata, spec } = pod;
  const record = recordOf(pod);
  return {
    ...healthOf(pod, fault),
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    createdAt: metadata.creationTimestamp,
    node: spec.nodeName,
    // On a plug-in there is no twin namespace, and the record holds the pod's own UID.
    twinNamespace: record?.id === metadata.uid ? undefined : record?.twinNamespace,
    consumer: metadata.labels?.[labels.origin],
  };
}

export function podSummary(pod: Pod): PodSummary {
  const { namespace, name, uid, resourceVersion } = pod.metadata;
  const fault = podFault(pod);
  return {
    metadata: { namespace, name, uid, resourceVersion },
    row: podRow(pod, fault),
    fault,
    owner: ownerOf(pod),
    cost: hasEnded(pod) ? undefined : orNoAmounts(() => costOf(pod.spec, pod.status)),
  };
}

function containerHealth(status: ContainerStatus | undefined): Health & { message?: string | undefined } {
  const { running, terminated, waiting } = status?.state ?? {};
  if (running) return status?.ready ? { tone: "good", status: "Ready" } : { tone: "warn", status: "Running" };
  if (terminated) {
    const { exitCode, reason = "Terminated" } = terminated;
    return { tone: exitCode === 0 ? "plain" : "bad", status: reason, message: `exit code ${exitCode}` };
  }
  const fault = status && containerFault(status);
  return { tone: fault?.tone ?? "plain", status: waiting?.reason ?? "Waiting", message: fault?.message };
}

export function podView(pod: Pod): PodView {
  const { metadata, spec, status = {} } = pod;
  const statuses = [status.initContainerStatuses, status.containerStatuses, status.ephemeralContainerStatuses].flat();
  const view = ({ name, image }: { name: string; image?: string }, role?: ContainerView["role"]): ContainerView => {
    const own = statuses.find((each) => each?.name === name);
    const { running, terminated = own?.lastState?.terminated } = own?.state ?? {};
    const run = (running ?? terminated) && `${own?.restartCount} ${(running ?? terminated)?.startedAt}`;
    return { ...containerHealth(own), name, role, image, restarts: own?.restartCount ?? 0, run };
  };
  const fault = podFault(pod);
  const sidecars = spec.initContainers?.filter(({ restartPolicy }) => restartPolicy === "Always") ?? [];
  const lasting = [...sidecars, ...spec.containers].map(({ name }) => name);
  const preferred = metadata.annotations?.["kubectl.kubernetes.io/default-container"];
  return {
    ...podRow(pod, fault),
    uid: metadata.uid,
    ready: `${statuses.filter((each) => each?.ready && lasting.includes(each.name)).length}/${lasting.length}`,
    fault,
    address: status.podIP,
    owner: ownerOf(pod),
    homeNamespace: metadata.annotations?.[records.sourceNamespace],
    usualContainer: (spec.containers.find(({ name }) => name === preferred) ?? spec.containers[0])?.name,
    containers: [
      ...(spec.initContainers ?? []).map((each) => view(each, each.restartPolicy === "Always" ? "sidecar" : "init")),
      ...spec.containers.map((each) => view(each)),
      ...(spec.ephemeralContainers ?? []).map((each) => view(each, "debug")),
    ],
    conditions: (status.conditions ?? []).map((each) => ({
      ...conditionView(each),
      ...(status.phase === "Succeeded" && { tone: "plain" as const }),
    })),
  };
}
