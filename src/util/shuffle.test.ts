import { expect, it } from "vitest";
import { shuffled } from "./shuffle.ts";

it("gives every order and nothing else, and leaves its input alone", () => {
  const items = Object.freeze(["a", "b", "c"]);
  const orders = new Set(Array.from({ length: 1000 }, () => shuffled(items).join("")));
  expect([...orders].toSorted()).toEqual(["abc", "acb", "bac", "bca", "cab", "cba"]);
});
