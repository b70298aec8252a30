import { handingBack, labels } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import { isFinished } from "../kube/pods.ts";
import { conditionOf } from "../kube/status.ts";
import type { Container, ContainerStatus, Pod, PodCondition, PodStatus } from "../kube/types.ts";
import { sidecarsOf } from "../mapping/references.ts";
import { timestamp } from "../util/time.ts";
import type { TranslationContext } from "./context.ts";
import { isKubelets, withConditions, withFalse, withGates } from "./pod-conditions.ts";

// Each function gives the whole status that the pod at home should have, valid for that pod.

export interface Report {
  /** As the back end gives it. */
  readonly status: PodStatus;
  /** Restarts before this twin was made, by container. Present only if the pod has had another twin. */
  readonly earlierRestarts?: Readonly<Record<string, number>> | undefined;
  /** Whether the status reflects every edit made at home. */
  readonly current: boolean;
  /** Why the back end is stopping a pod that nobody at home has deleted. */
  readonly disruption?: Cause | undefined;
  readonly refusals?: Refusals | undefined;
  readonly homeAddress?: HomeAddress | undefined;
}

/** How the consumer reaches a pod whose twin's own address is of no use there. */
export interface HomeAddress {
  readonly podIP?: string | undefined;
  /** The address leads nowhere for now. */
  readonly isCutOff?: boolean | undefined;
}

/** Why the back end will not make the changes that a user watches the status for. */
export interface Refusals {
  readonly resize?: string | undefined;
  readonly debug?: string | undefined;
}

export interface Cause {
  readonly reason: string;
  readonly message: string;
}

export const deadlineExceeded: Cause = {
  reason: "DeadlineExceeded",
  message: "The pod has been active for longer than its deadline",
};

const readiness = ["Ready", "ContainersReady"];
const lostContainer = { exitCode: 137, reason: "ContainerStatusUnknown" };

export function mirroredStatus(pod: Pod, report: Report, context: TranslationContext, now: number): PodStatus {
  const home = pod.status ?? {};
  const { podIP, podIPs, nominatedNodeName, ...reported } = report.status;
  const observedGeneration = report.current ? pod.metadata.generation : home.observedGeneration;
  const addresses = context.network.carriesPodAddresses ? (podIPs ?? (podIP ? [{ ip: podIP }] : [])) : [];
  const given = report.homeAddress?.podIP;
  const homeAddresses =
    given && podIP ? [{ ip: given }] : addresses.map(({ ip }) => ({ ip: context.network.addressAtHome(ip) }));

  const unplaced = conditionOf(report.status.conditions, "PodScheduled");
  const waiting =
    unplaced?.status === "False" && unplaced.reason === "Unschedulable"
      ? { reason: "Unschedulable", message: `on the provider: ${unplaced.message}` }
      : { reason: pod.spec.initContainers?.length ? "PodInitializing" : "ContainerCreating" };
  const message = report.refusals?.debug;
  const debugWaiting = message ? { reason: "CreateContainerError", message } : { reason: "ContainerCreating" };
  const containers = containerLists(pod, (container, before, list) => {
    const own = reported[list]?.find(({ name }) => name === container.name);
    const isDebug = list === "ephemeralContainerStatuses";
    // An API server lets no container that must not restart leave the terminated state.
    const isFinal = isDebug || (report.earlierRestarts && hasEndedForGood(pod, container, before));
    if (isFinal && before?.state?.terminated && !own?.state?.terminated) return before;
    const status = own ?? waitingContainer(container, isDebug ? debugWaiting : waiting);
    return mirroredContainer(container, status, before, report);
  });
  const isCutOff = context.network.isDown || !!report.homeAddress?.isCutOff;
  const conditions = withNetworkState(pod, withGates(pod, reportedConditions(pod, report)), isCutOff);
  return {
    ...omit<unknown>(reported, isAboutClaims),
    ...claimStatuses(home),
    // A pod that has run does not go back to Pending, not even on a new twin.
    phase: !isFinished(report.status) && home.phase === "Running" ? "Running" : knownPhase(report.status),
    // A disrupted pod has failed, even if its containers exited with 0.
    ...(report.disruption && isFinished(report.status) && { phase: "Failed", ...report.disruption }),
    observedGeneration,
    conditions: withConditions(pod, conditions, now)
      // A pod that follows its twin has found room after all.
      .filter(({ type }) => type !== handingBack)
      .map((condition) =>
        condition.type === "PodScheduled" || conditionOf(conditions, condition.type)
          ? { ...condition, observedGeneration }
          : condition,
      ),
    qosClass: home.qosClass,
    startTime: home.startTime ?? report.status.startTime ?? timestamp(now),
    hostIP: context.nodeIp,
    hostIPs: [{ ip: context.nodeIp }],
    ...(homeAddresses[0] && { podIP: homeAddresses[0].ip, podIPs: homeAddresses }),
    ...containers,
  };
}

/** The scheduler and the claim controller write these fields, each cluster's for its own ResourceClaims. */
function isAboutClaims(field: string): boolean {
  return /resourceClaimStatus(es)?$/i.test(field);
}

export function claimStatuses(status: PodStatus): PodStatus {
  return omit<unknown>({ ...status }, (field) => !isAboutClaims(field));
}

/** Turns Ready False while the consumer cannot reach the twin, so that it gets no traffic. */
function withNetworkState({ metadata }: Pod, own: PodCondition[], isDown: boolean): PodCondition[] {
  const isCutOff = isDown || metadata.labels?.[labels.remoteUnavailable] === "true";
  if (!isCutOff || conditionOf(own, "Ready")?.status !== "True") return own;
  return withFalse(own, ["Ready"], "ProviderUnreachable", "the network to the provider is down");
}

type StatusList = "initContainerStatuses" | "containerStatuses" | "ephemeralContainerStatuses";

/** A status for each of the pod's containers. `before` is the one that the pod has now. */
function containerLists(
  { spec, status }: Pod,
  statusOf: (container: Container, before: ContainerStatus | undefined, list: StatusList) => ContainerStatus,
): Pick<PodStatus, StatusList> {
  const listOf = (containers: Container[] | undefined, list: StatusList): ContainerStatus[] | undefined =>
    containers?.map((each) => {
      const before = status?.[list]?.find(({ name }) => name === each.name);
      return statusOf(each, before, list);
    });
  return {
    initContainerStatuses: listOf(spec.initContainers, "initContainerStatuses"),
    containerStatuses: listOf(spec.containers, "containerStatuses"),
    ephemeralContainerStatuses: listOf(spec.ephemeralContainers, "ephemeralContainerStatuses"),
  };
}

/** The kubelet's conditions as the pod has them, with the named ones turned False. */
function turnedFalse({ status }: Pod, types: string[], reason: string, message?: string): PodCondition[] {
  return withFalse(status?.conditions?.filter(isKubelets) ?? [], types, reason, message);
}

function knownPhase(status: PodStatus): string | undefined {
  return status.phase === "Running" || isFinished(status) ? status.phase : "Pending";
}

function reportedConditions(pod: Pod, { status, disruption, refusals }: Report): PodCondition[] {
  let own = status.conditions?.filter(isKubelets) ?? [];
  if (refusals?.resize) {
    const infeasible = { type: "PodResizePending", status: "True", reason: "Infeasible", message: refusals.resize };
    own = [infeasible, ...own.filter(({ type }) => type !== infeasible.type)];
  }
  if (isFinished(status)) {
    const told = conditionOf(status.conditions, "DisruptionTarget");
    own.push(...disruptionTarget(pod, told?.status === "True" ? told : disruption));
    if (disruption) own = withFalse(own, readiness, "PodFailed");
  } else if (disruption) own = withFalse(own, ["Ready"], disruption.reason, disruption.message);
  if (!conditionOf(own, "Initialized")) {
    const message = `containers with incomplete status: ${listed(pod.spec.initContainers)}`;
    const incomplete = { status: "False", reason: "ContainersNotInitialized", message };
    own.push({ type: "Initialized", ...(pod.spec.initContainers?.length ? incomplete : { status: "True" }) });
  }
  return withFalse(
    own,
    readiness.filter((type) => !conditionOf(own, type)),
    "ContainersNotReady",
    `containers with unready status: ${listed([...sidecarsOf(pod.spec), ...pod.spec.containers])}`,
  );
}

/** As Go prints a list, which is how a kubelet's messages have it. */
function listed(containers: Container[] = []): string {
  return `[${containers.map(({ name }) => name).join(" ")}]`;
}

/** Tells a Job's failure policy that the provider disrupted the pod, unless the pod has that condition already. */
function disruptionTarget({ status }: Pod, cause: Partial<Cause> | undefined): PodCondition[] {
  if (!cause || conditionOf(status?.conditions, "DisruptionTarget")?.status === "True") return [];
  return [{ type: "DisruptionTarget", status: "True", reason: cause.reason, message: cause.message }];
}

function mirroredContainer(
  container: Container,
  reported: ContainerStatus,
  before: ContainerStatus | undefined,
  { earlierRestarts }: Report,
): ContainerStatus {
  const mounts = reported.volumeMounts?.filter(({ name }) => container.volumeMounts?.some((own) => own.name === name));
  const earlier =
    earlierRestarts && Object.hasOwn(earlierRestarts, container.name) ? earlierRestarts[container.name] : 0;
  return {
    ...reported,
    volumeMounts: mounts?.length ? mounts : undefined,
    restartCount: (reported.restartCount ?? 0) + (earlier ?? 0),
    lastState: earlier && !reported.lastState?.terminated ? before?.lastState : reported.lastState,
  };
}

function waitingContainer({ name, image = "" }: Container, waiting: Partial<Cause>): ContainerStatus {
  return { name, image, imageID: "", ready: false, started: false, restartCount: 0, state: { waiting }, lastState: {} };
}

function hasEndedForGood(pod: Pod, container: Container, status: ContainerStatus | undefined): boolean {
  const exitCode = status?.state?.terminated?.exitCode;
  if (exitCode === undefined) return false;
  const restartsOnCode = container.restartPolicyRules?.some(
    ({ exitCodes }) => !!exitCodes?.values?.includes(exitCode) === (exitCodes?.operator === "In"),
  );
  const policy = container.restartPolicy ?? pod.spec.restartPolicy;
  return !restartsOnCode && (policy === "Never" || (policy === "OnFailure" && exitCode === 0));
}

/** The present status with Ready turned False, so that the pod gets no traffic. Its containers may still be running. */
export function unreadyStatus(pod: Pod, { reason, message }: Cause, now: number): PodStatus {
  return { ...pod.status, conditions: withConditions(pod, turnedFalse(pod, ["Ready"], reason, message), now) };
}

/** The pod has no twin, for this cause. Containers that had started count as having been killed. */
export function twinlessStatus(pod: Pod, cause: Cause, now: number): PodStatus {
  const { podIP, podIPs, ...home } = pod.status ?? {};
  // Until the init containers have run, a kubelet gives no other reason for a container's wait.
  const waiting = pod.spec.initContainers?.length ? { ...cause, reason: "PodInitializing" } : cause;
  const containers = containerLists(pod, (container, before) => {
    if (before && hasEndedForGood(pod, container, before)) return before;
    const ran = before?.state?.running ?? before?.state?.terminated;
    // A kubelet counts the restart of a crashed container only when the back-off is over.
    const crashed = before?.state?.waiting?.reason === "CrashLoopBackOff";
    return {
      ...waitingContainer(container, waiting),
      restartCount: (before?.restartCount ?? 0) + (ran || crashed ? 1 : 0),
      lastState: before && ran ? endedContainer(before, cause.message, now).state : (before?.lastState ?? {}),
    };
  });
  const own = turnedFalse(pod, readiness, cause.reason, cause.message);
  return {
    ...home,
    ...cause,
    startTime: home.startTime ?? timestamp(now),
    conditions: withConditions(pod, own, now),
    ...containers,
    ephemeralContainerStatuses: home.ephemeralContainerStatuses?.map((each) =>
      endedContainer(each, cause.message, now),
    ),
  };
}

/** The pod will never run again, and nobody has reported how its remaining containers ended. */
export function endedStatus(pod: Pod, cause: Cause | undefined, now: number): PodStatus {
  const home = pod.status ?? {};
  if (isFinished(home)) return home;
  const message = cause?.message ?? "The container was not found when the pod ended";
  const own = turnedFalse(pod, readiness, "PodFailed");
  if (cause?.reason !== deadlineExceeded.reason) own.push(...disruptionTarget(pod, cause));
  return {
    ...home,
    phase: "Failed",
    reason: cause?.reason,
    message: cause?.message,
    conditions: withConditions(pod, own, now),
    ...containerLists(pod, (each, before) => endedContainer(before ?? waitingContainer(each, {}), message, now)),
  };
}

/** The status of a pod whose twin is gone, and is known only to have succeeded. */
export function succeededStatus(pod: Pod, now: number): PodStatus {
  const terminated = { exitCode: 0, reason: "Completed", message: "The container was gone before its end was seen" };
  const { ephemeralContainerStatuses, ...containers } = containerLists(
    pod,
    (each, before = waitingContainer(each, {})) =>
      before.state?.terminated?.exitCode === 0
        ? before
        : { ...before, ready: false, started: false, state: { terminated } },
  );
  const conditions = withConditions(pod, turnedFalse(pod, readiness, "PodCompleted"), now);
  return { ...endedStatus(pod, undefined, now), phase: "Succeeded", conditions, ...containers };
}

function endedContainer(status: ContainerStatus, message: string, now: number): ContainerStatus {
  const startedAt = status.state?.running?.startedAt;
  const terminated = status.state?.terminated ?? {
    ...lostContainer,
    message,
    ...(startedAt && { startedAt, finishedAt: timestamp(now), containerID: status.containerID }),
  };
  return { ...status, ready: false, started: false, state: { terminated } };
}
