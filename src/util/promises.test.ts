import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { allInOrder } from "./promises.ts";

const later = (outcome) => setImmediate().then(outcome);

test("gives the values in their order", async () => {
  expect(await allInOrder([later(() => 1), Promise.resolve(2), undefined])).toEqual([1, 2, undefined]);
});

test("rejects with the first failure in the list, though another comes sooner", async () => {
  const failures = [later(() => Promise.reject(new Error("first"))), Promise.reject(new Error("second"))];
  await expect(allInOrder(failures)).rejects.toThrow("first");
});

test("lets the others finish before it rejects", async () => {
  let finished = false;
  await expect(allInOrder([Promise.reject(new Error("no")), later(() => (finished = true))])).rejects.toThrow("no");
  expect(finished).toBe(true);
});
