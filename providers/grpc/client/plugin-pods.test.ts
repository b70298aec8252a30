import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { PluginPods } from "./plugin-pods.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const ref = { node: "n", namespace: "home", name: "p", uid: "1" };

/** Starts an EnsurePod that has outlasted its reconcile. */
async function aSlowCall() {
  const [pods, wake] = [new PluginPods(), vi.fn()];
  const call = { pods, wake, resolve: undefined, reject: undefined };
  const work = () => new Promise<boolean>((resolve, reject) => Object.assign(call, { resolve, reject }));
  await Promise.all([pods.call(ref, "ensure", work, wake), vi.advanceTimersByTimeAsync(1000)]);
  return call;
}

test.for([true, false])("a quick call that returns %s wakes its pod only if that is true", async (hasChanged) => {
  const [pods, wake] = [new PluginPods(), vi.fn()];
  await pods.call(ref, "ensure", async () => hasChanged, wake);
  expect(wake).toHaveBeenCalledTimes(hasChanged ? 1 : 0);
  expect(pods.get(ref)).toBeUndefined();
});

test("a slow call blocks other calls for its pod, and wakes the pod when it ends", async () => {
  const { pods, wake, resolve } = await aSlowCall();
  const other = vi.fn();
  await pods.call(ref, "delete", other, wake);
  expect([pods.isEnsuring(ref), other.mock.calls, wake.mock.calls]).toEqual([true, [], []]);
  resolve(false);
  await vi.advanceTimersByTimeAsync(0);
  expect([pods.isEnsuring(ref), wake.mock.calls]).toEqual([false, [[]]]);
});

test.for([
  { next: "ensure", want: "late" },
  { next: "delete", want: undefined },
] as const)("a slow EnsurePod's failure gives the next $next the error $want, once", async ({ next, want }) => {
  const { pods, wake, reject } = await aSlowCall();
  reject("late");
  await vi.advanceTimersByTimeAsync(0);
  expect([pods.isEnsuring(ref), wake.mock.calls]).toEqual([false, [[]]]);
  const attempt = () => pods.call(ref, next, async () => false, wake).catch((error) => error);
  expect([await attempt(), await attempt()]).toEqual([want, undefined]);
});

test("a pod that leaves the consumer keeps its record only if the plug-in has reported it", () => {
  const [pods, namesake] = [new PluginPods(), { ...ref, uid: "2" }];
  Object.assign(pods.getOrAdd(ref), { status: {}, sent: {} });
  Object.assign(pods.getOrAdd(namesake), { sent: {} });
  expect(pods.reported(ref).map((pod) => pod.ref)).toEqual([ref]);
  for (const each of [ref, namesake]) pods.forgetCalls(each);
  expect([pods.get(ref), pods.get(namesake)]).toEqual([{ ref, status: {} }, undefined]);
});
