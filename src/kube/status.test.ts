import { expect, test } from "vitest";
import { withCondition } from "./status.ts";

const [then, now] = ["2020-01-01T00:00:00Z", "2030-01-01T00:00:00Z"];
const ready = (status, lastTransitionTime, message) => ({ type: "Ready", status, lastTransitionTime, message });
const other = { type: "Other", status: "True", lastTransitionTime: then };

test.for([
  { name: "is added at the end", stored: [other], given: ready("True"), want: [other, ready("True", now)] },
  {
    name: "keeps its place and time while its status is the same",
    stored: [ready("True", then, "old"), other],
    given: ready("True", undefined, "new"),
    want: [ready("True", then, "new"), other],
  },
  { name: "is dated anew", stored: [ready("True", then)], given: ready("False"), want: [ready("False", now)] },
  { name: "may bring its own time", stored: undefined, given: ready("True", then), want: [ready("True", then)] },
])("a condition $name", ({ stored, given, want }) => {
  expect(withCondition(stored, given, Date.parse(now))).toEqual(want);
});
