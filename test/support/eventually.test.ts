import { expect, test } from "vitest";
import { eventuallyFails } from "./eventually.ts";

test.for(["403", /^40\d/])("a wait for the failure %s passes over a success and another failure", async (words) => {
  const outcomes = [undefined, "500 broken", "403 forbidden", "403 again"];
  await eventuallyFails(async () => {
    const message = outcomes.shift();
    if (message) throw new Error(message);
  }, words);
  expect(outcomes).toEqual(["403 again"]);
});
