import { expect, test } from "vitest";
import { aMapping, joinedMapping, qualified, sharedMapping } from "../../test/support/context.ts";
import { clashBetween, renamedBy, settleMapping } from "./sharing.ts";

function running(namespace: string, form: "plain" | "qualified", phase = "Running") {
  const name = form === "qualified" && { "twinlet.dev/twin-name": qualified(`${namespace}/web`) };
  const metadata = { namespace, name: "web", annotations: { "twinlet.dev/twin": "lent/1", ...name } };
  return { metadata, spec: { containers: [] }, status: { phase, startTime: "2027-01-01T00:00:00Z" } };
}
const alone = (namespace: string) => aMapping({ [namespace]: "lent" });

// The last column is who has plain names in `lent`, or undefined if that is not shared.
// prettier-ignore
test.for<[string, string, { earlier?; formerlyPlain?; siblings?; pods?; twinNames?; sharedNamespaces? }, string | undefined]>([
  ["one namespace", "red", {}, undefined],
  ["two from the start", "red blue", {}, ""],
  ["one that a selector has matched", "red", { sharedNamespaces: ["lent"] }, ""],
  ["a second that joins", "blue red", { earlier: alone("red") }, "red"],
  ["a selector in place of a name", "red", { earlier: alone("red"), sharedNamespaces: ["lent"] }, "red"],
  ["a second that joins in an upgrade", "blue red", { pods: [running("red", "plain")] }, "red"],
  ["the same, where only a finished pod is left", "blue red", { pods: [running("red", "plain", "Failed")] }, ""],
  ["the last of two", "red", { earlier: sharedMapping }, ""],
  ["the first of two, alone again", "red", { earlier: joinedMapping }, "red"],
  ["a first one that is missing for one start", "blue", { earlier: joinedMapping }, "red"],
  ["a twin namespace that was mistyped for one start", "red", { pods: [running("red", "qualified")] }, ""],
  ["a first one that was mistyped for one start", "blue red", { earlier: alone("rde"), pods: [running("red", "plain")] }, "red"],
  ["the same, with no pod to show it", "blue red", { formerlyPlain: { lent: "red" } }, "red"],
  ["a former namespace that does not return", "blue green", { formerlyPlain: { lent: "red" } }, ""],
  ["a team that edits its pod's record", "red blue", { earlier: sharedMapping, pods: [running("blue", "plain")] }, ""],
  ["a twin namespace given to another", "blue", { earlier: alone("red"), pods: [running("red", "plain")] }, undefined],
  ["a sibling that has the first alone", "red blue", { siblings: [alone("red")] }, "red"],
  ["a sibling that has begun to share", "red", { earlier: alone("red"), siblings: [joinedMapping] }, "red"],
  ["a sibling that shares, for a new node", "green", { siblings: [sharedMapping] }, ""],
  ["a sibling whose names would rename twins", "red blue", { earlier: sharedMapping, siblings: [alone("red")], pods: [running("red", "qualified")] }, ""],
  ["qualified names on purpose", "red blue", { earlier: joinedMapping, twinNames: "qualified" }, ""],
  ["plain names on purpose", "red", { earlier: sharedMapping, twinNames: "plain" }, undefined],
])("%s", ([, members, { earlier = aMapping({}), siblings = [], pods = [], formerlyPlain, ...wanted }, want]) => {
  const namespaces = new Map(members.split(" ").map((each) => [each, "lent"]));
  const mapping = settleMapping({ namespaces, twinNames: "auto", ...wanted }, { earlier, siblings, formerlyPlain, pods: () => pods });
  expect(mapping.sharing.get("lent")).toBe(want);
});

test.for([
  ["the same mapping", alone("red"), alone("red"), undefined],
  ["other twin namespaces", alone("red"), aMapping({ blue: "other" }), undefined],
  ["two that each have it alone", alone("blue"), alone("red"), "--map red=lent,blue=lent"],
  ["one that shares, beside one that has yet to hear of it", joinedMapping, alone("red"), undefined],
  ["qualified names beside another's plain ones", aMapping({ blue: "lent" }, { lent: "" }), alone("red"), undefined],
  ["two forms for one namespace", sharedMapping, joinedMapping, "the same --twin-names"],
  ["selectors that would match the other's twins", alone("green"), sharedMapping, "the same --twin-names"],
] as const)("two nodes with %s", ([, own, other, remedy]) => {
  expect(clashBetween(own, other)?.cause).toEqual(remedy && expect.stringContaining(remedy));
});

test("only a twin that runs, and stays in its twin namespace, counts as renamed", () => {
  const pods = [
    running("red", "plain"),
    running("red", "plain", "Succeeded"),
    running("blue", "qualified"),
    running("green", "plain"),
  ];
  expect(
    [sharedMapping, joinedMapping, alone("blue")].map((mapping) => renamedBy(mapping, aMapping({}), pods)),
  ).toEqual([[pods[0]], [], [pods[2]]]);
});

test("a pod whose record has been edited does not count as renamed", () => {
  expect(renamedBy(sharedMapping, sharedMapping, [running("blue", "plain")])).toEqual([]);
});
