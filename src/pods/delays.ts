import { Waiting } from "../backend/waiting.ts";
import { hasCode } from "../kube/errors.ts";
import { allContainerStatuses, isFinished } from "../kube/pods.ts";
import type { PodStatus } from "../kube/types.ts";
import type { Cause } from "../translate/pod-status.ts";
import { messageOf } from "../util/errors.ts";
import type { Pass } from "./pass.ts";

// A pod that waits to start or to be deleted says for what, in its status and an event, once the wait has lasted.

/** A shorter wait is not worth a write. */
export const quietWaitMs = 10_000;

const reasons = { start: "OffloadingDelayed", end: "TerminationDelayed" };
const unanswered = "a request for this pod, to the provider or to this cluster, has not been answered yet";

/** What one pass found a pod to be waiting for. */
export interface Wait {
  readonly message: string;
  readonly lookAgainAt?: number | undefined;
  /** The wait is not shown before this time, however long it has lasted. */
  readonly quietUntil?: number | undefined;
}

/** A run of passes that all ended in a wait. */
export interface Delay {
  readonly since: number;
  shown?: { readonly cause: Cause; readonly at: number };
}

/** Runs one pass, and shows what it waits for: a `Waiting`, a failure, a call of `pass.wait`, or a request that hangs. */
export async function showingDelays(pass: Pass, sync: (pass: Pass) => Promise<void>): Promise<void> {
  try {
    await showingHang(pass, sync(pass));
  } catch (error) {
    if (!(error instanceof Waiting)) {
      // A conflict only means that a cache was behind. The queue must hear of this failure, not of one to show it.
      if (!hasCode(error, 409)) await show(pass, { message: messageOf(error) }).catch(() => {});
      throw error;
    }
    pass.wait(error);
  }
  const { waitingFor: wait } = pass;
  if (!wait) return clear(pass);
  pass.requeueAt(wait.lookAgainAt ?? nextLook(pass.notes.delay?.since ?? pass.now, Date.now()));
  await show(pass, wait);
}

async function showingHang(pass: Pass, work: Promise<void>): Promise<void> {
  let showing: Promise<void> | undefined;
  const timer = setTimeout(() => {
    showing = show(pass, { message: unanswered }).catch(() => {});
  }, quietWaitMs);
  try {
    await work;
  } finally {
    clearTimeout(timer);
    await showing;
  }
}

/** Often at first, since most waits end within moments, and ever more rarely afterwards. */
export function nextLook(since: number, now: number): number {
  return now + Math.min(Math.max((now - since) / 3, 200), 10_000);
}

/** The status with the delay that is being shown, if that still applies to it. */
export function withDelay(pass: Pass, status: PodStatus): PodStatus {
  return !isFinished(status) && isWaiting(pass, status) ? { ...status, ...pass.notes.delay?.shown?.cause } : status;
}

function isWaiting({ deleting }: Pass, status: PodStatus | undefined): boolean {
  return deleting || !(isFinished(status) || allContainerStatuses(status).some(({ state }) => state?.running));
}

async function show(pass: Pass, { message, quietUntil = 0 }: Wait): Promise<void> {
  const delay = (pass.notes.delay ??= { since: pass.now });
  if (!isWaiting(pass, pass.pod.status)) return;
  // A write brings the pod straight back, so an error whose text differs each time must not be written each time.
  const dueAt = Math.max((delay.shown?.at ?? delay.since) + quietWaitMs, quietUntil);
  const cause = { reason: reasons[pass.deleting ? "end" : "start"], message };
  if (cause.reason !== delay.shown?.cause.reason || message !== delay.shown.cause.message) {
    // A timer can fire a moment early.
    if (Date.now() < dueAt - 100) return pass.requeueAt(dueAt);
    delay.shown = { cause, at: Date.now() };
    pass.warn(cause);
  }
  await pass.write(withDelay(pass, pass.pod.status ?? {}));
}

async function clear(pass: Pass): Promise<void> {
  pass.notes.delay = undefined;
  const { status } = pass.pod;
  if (Object.values(reasons).includes(status?.reason ?? ""))
    await pass.write({ ...status, reason: undefined, message: undefined });
}
