import type { ContainerStatus, Pod, PodCondition, PodStatus } from "../../src/kube/types.ts";
import { timestamp } from "../../src/util/time.ts";
import type { ContainerRunner } from "./container.ts";
import type { Progress, Run } from "./records.ts";

type View = Pick<ContainerRunner, "spec" | "role" | "record" | "waiting" | "isActive" | "isStarted" | "isDone">;

const hasSucceeded = ({ record }: View): boolean => record.run?.end?.code === 0;

/** The containers that may run by now: each one up to the first init container that still holds up the rest. */
export function startable<T extends View>(containers: readonly T[]): T[] {
  const furthest = containers.findLastIndex(({ record }) => record.run ?? record.previous);
  const gate = containers.findIndex(
    (each, index) =>
      index >= furthest && each.role !== "main" && !(each.role === "init" ? hasSucceeded(each) : each.isStarted),
  );
  return containers.slice(0, gate < 0 ? undefined : gate + 1);
}

/** Whether only sidecars are left to run. */
export function isOver(containers: readonly View[]): boolean {
  return (
    containers.some((each) => each.role === "init" && each.isDone && !hasSucceeded(each)) ||
    containers.every((each) => each.role !== "main" || each.isDone)
  );
}

/** The agent adds the conditions' times, the host's address and the QoS class. */
export function statusOf(pod: Pod, progress: Progress, containers: readonly View[], volumeFault?: string): PodStatus {
  const mains = containers.filter(({ role }) => role === "main");
  const open = startable(containers);
  const isInitialized = open.length === containers.length;
  const isEnding = progress.killAt !== undefined;
  const finished = isEnding && !containers.some(({ isActive }) => isActive);
  const going = mains.every(({ record, spec }) => record.previous ?? (record.run && !isInHook(spec, record.run)));
  const outcome = mains.every(hasSucceeded) ? "Succeeded" : "Failed";
  const phase = finished ? outcome : going ? "Running" : "Pending";

  const creating = { reason: mains.length < containers.length ? "PodInitializing" : "ContainerCreating" };
  const statuses = containers.map((each) =>
    containerStatus(each, isEnding ? undefined : each.waiting, { ...creating, message: volumeFault }),
  );
  const listed = (test: (each: View, index: number) => boolean): string[] =>
    containers.filter(test).map(({ spec }) => spec.name);
  const incomplete = listed((each, index) => !isInitialized && each.role !== "main" && index >= open.length - 1);
  const unready = listed(({ role }, index) => role !== "init" && !statuses[index]?.ready);
  const condition = (type: string, names: string[], reason: string, words: string): PodCondition =>
    names.length > 0
      ? { type, status: "False", reason, message: `containers with ${words} status: [${names.join(" ")}]` }
      : { type, status: "True", ...(phase === "Succeeded" && { reason: "PodCompleted" }) };
  const readiness = (type: string): PodCondition =>
    finished
      ? { type, status: "False", reason: phase === "Succeeded" ? "PodCompleted" : "PodFailed" }
      : condition(type, unready, "ContainersNotReady", "unready");
  const inits = statuses.slice(0, containers.length - mains.length);
  return {
    phase,
    observedGeneration: pod.metadata.generation,
    startTime: timestamp(progress.startedAt),
    conditions: [
      { type: "PodReadyToStartContainers", status: finished || volumeFault ? "False" : "True" },
      condition("Initialized", incomplete, "ContainersNotInitialized", "incomplete"),
      readiness("Ready"),
      readiness("ContainersReady"),
    ],
    ...(inits.length > 0 && { initContainerStatuses: inits }),
    containerStatuses: statuses.slice(inits.length),
  };
}

function isInHook(spec: View["spec"], run: Run): boolean {
  return !!spec.lifecycle?.postStart && !run.postStarted && !run.end;
}

type State = NonNullable<ContainerStatus["state"]>;

function containerStatus(view: View, waiting: State["waiting"], creating: State["waiting"]): ContainerStatus {
  const { spec, role, isStarted, record } = view;
  const { run, previous } = record;
  let [state, lastState]: [State, State] = [stateOf(run), stateOf(previous)];
  if (!run || isInHook(spec, run)) state = { waiting: waiting ?? creating };
  else if (run.end && waiting) [state, lastState] = [{ waiting }, state];
  return {
    name: spec.name,
    image: spec.image ?? "",
    imageID: "",
    ...(run && { containerID: `process://${run.id}` }),
    restartCount: record.restarts,
    started: isStarted,
    ready: role === "init" ? hasSucceeded(view) : isStarted && (!spec.readinessProbe || !!run?.ready),
    state,
    lastState,
  };
}

function stateOf(run: Run | undefined): State {
  if (!run) return {};
  const startedAt = timestamp(run.startedAt);
  if (!run.end) return { running: { startedAt } };
  const { code: exitCode, reason, message, at } = run.end;
  const containerID = `process://${run.id}`;
  return {
    terminated: { exitCode, reason, ...(message && { message }), startedAt, finishedAt: timestamp(at), containerID },
  };
}
