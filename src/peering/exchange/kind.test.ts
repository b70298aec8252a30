import { expect, test } from "vitest";
import { phasesOf } from "./kind.ts";

test.for([
  [false, false, "Authenticated"],
  [true, false, "Authenticated Outgoing Established"],
  [false, true, "Authenticated Incoming Established"],
  [true, true, "Authenticated Outgoing Incoming Established Bidirectional"],
] as const)("a link that is outgoing (%s) and incoming (%s) has reached %s", ([outgoing, incoming, expected]) => {
  expect(phasesOf(outgoing, incoming).join(" ")).toBe(expected);
});
