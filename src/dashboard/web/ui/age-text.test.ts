import { expect, test } from "vitest";
import { ageText } from "./age-text.ts";

test.each([
  [-5, "0s"],
  [119, "119s"],
  [120, "2m"],
  [7200, "2h"],
  [3 * 86_400, "3d"],
  [800 * 86_400, "2y"],
  [NaN, ""],
])("an age of %d seconds reads %j", (seconds, text) => expect(ageText(seconds * 1000)).toBe(text));
