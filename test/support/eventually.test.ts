import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { eventually, eventuallyFails, eventuallyFinds, eventuallySucceeds, Hopeless } from "./eventually.ts";

const once = { timeoutMs: -1 };

describe("eventually", () => {
  test("passes over false, undefined and an error, until the check is true", async () => {
    const steps = [() => false, () => undefined, () => JSON.parse("{"), () => true, () => false];
    expect(await eventually(() => steps.shift()!())).toBe(true);
    expect(steps).toHaveLength(1);
  });

  test.for([false, undefined, null, 0, ""])("times out on %j", async (result) => {
    await expect(eventually(() => result, once)).rejects.toThrow(`still ${result}: () => result`);
  });

  test.for([[[]], [{}], ["False"], [1]])("refuses %j at once", async ([result]) => {
    await expect(eventually(() => result)).rejects.toThrow("must return true or assert");
  });

  test("passes when an assertion holds, and gives the check's result", async () => {
    let tries = 0;
    const result = await eventually(async () => {
      await nextTurn();
      expect(++tries).not.toBeLessThan(2);
      return `try ${tries}`;
    });
    expect(result).toBe("try 2");
  });

  test("counts an assertion by the test's own expect", async (context) => {
    await eventually(() => context.expect(1).toSatisfy(Number.isInteger), once);
  });

  test("times out with the last failed assertion", async () => {
    await expect(eventually(() => expect(1).toBe(2), once)).rejects.toThrow("expected 1 to be 2");
  });

  test("does not pass on false after an assertion", async () => {
    const check = () => {
      expect(1).toBe(1);
      return false;
    };
    await expect(eventually(check, once)).rejects.toThrow("still false");
  });

  test("does not count an expect that has no matcher", async () => {
    await expect(eventually(() => void expect(1), once)).rejects.toThrow("still undefined");
  });

  test("does not count an assertion that other code makes meanwhile", async () => {
    const silent = eventually(() => nextTurn(), once);
    expect(silent).toBeInstanceOf(Promise);
    await expect(silent).rejects.toThrow("still undefined");
  });

  test("ends at once when the check is hopeless", async () => {
    await expect(eventually(() => Promise.reject(new Hopeless("it exited")))).rejects.toThrow("it exited");
  });
});

test("eventuallyFinds passes over undefined, null and false", async () => {
  const results = [undefined, null, false, "found", "later"];
  expect(await eventuallyFinds(() => results.shift())).toBe("found");
});

test("eventuallySucceeds passes over errors", async () => {
  const bodies = ["{", "[", "1", "2"];
  expect(await eventuallySucceeds(async () => JSON.parse(bodies.shift()!))).toBe(1);
});

test.for(["403", /^40\d/])("a wait for the failure %s passes over a success and another failure", async (words) => {
  const outcomes = [undefined, "500 broken", "403 forbidden", "403 again"];
  await eventuallyFails(async () => {
    const message = outcomes.shift();
    if (message) throw new Error(message);
  }, words);
  expect(outcomes).toEqual(["403 again"]);
});
