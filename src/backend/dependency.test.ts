import { expect, test, vi } from "vitest";
import { loopbackApi, until } from "../../test/support/loopback-api.ts";
import { DependencyController, prepareAll, Waiters } from "./dependency.ts";

const object = { namespace: "a", name: "settings" };
const aWaiter = (name = "web") => ({ pod: { metadata: { namespace: "a", name } }, wake: vi.fn() });

test.for([
  ["becomes ready", undefined, 1],
  ["waits for something else", "other", 1],
  ["waits for the same", "loading", 0],
] as const)("the pods of an object that %s are woken only by a change, and once", ([, reason, times]) => {
  const [waiters, pods] = [new Waiters(), [aWaiter("one"), aWaiter("two")]];
  waiters.report(object, "loading");
  for (const pod of [...pods, ...pods])
    expect(waiters.add(object, pod, "late: ")).toMatchObject({ message: "late: loading", requeueAt: Infinity });
  waiters.report(object, reason);
  for (const { wake } of pods) expect(wake).toHaveBeenCalledTimes(times);
});

test("an object that becomes ready between the check and the registration still wakes the pod", () => {
  const [waiters, waiter] = [new Waiters(), aWaiter()];
  waiters.report(object, "loading");
  waiters.report(object, undefined);
  waiters.add(object, waiter);
  expect(waiter.wake).toHaveBeenCalledOnce();
  expect(waiters.objects()).toEqual([]);
});

test.for([
  ["succeeds", () => Promise.resolve("ready")],
  ["fails", () => Promise.reject(new Error("refused"))],
] as const)("a pod that waits for an object in no cache is woken when the next reconcile %s", async ([, next]) => {
  const reconcile = vi.fn(next).mockResolvedValueOnce("later");
  const loop = new DependencyController((await loopbackApi("http", () => {})).connect(), {
    name: "things",
    reconcile,
    whyWaiting: (result) => (result === "later" ? "loading" : undefined),
  });
  const waiter = aWaiter();
  expect(await loop.flush(object)).toBe("later");
  loop.waiters.add(object, waiter);
  expect(waiter.wake).not.toHaveBeenCalled();
  loop.controller.enqueueAll("a");
  await until(() => expect(waiter.wake).toHaveBeenCalledOnce());
});

test("the dependencies' inputs are merged, and the first in the list that fails gives the reason", async () => {
  const claims = { data: "claim" };
  expect(await prepareAll([async () => ({ claims }), async () => {}], aWaiter())).toEqual({ claims });
  const slow = () => new Promise((_, reject) => setImmediate(() => reject(new Error("first"))));
  await expect(prepareAll([slow, () => Promise.reject(new Error("second"))], aWaiter())).rejects.toThrow("first");
});
