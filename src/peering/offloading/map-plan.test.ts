import { expect, test } from "vitest";
import { obstacleTo, planMap } from "./map-plan.ts";
import { chooseTwin, sharedNamespaceOf } from "./twin-choice.ts";

const byDefault = (namespace: string) => ({ metadata: { namespace, name: "offloading" }, spec: {} });
const closed = (namespace: string) => ({
  ...byDefault(namespace),
  spec: { namespaceMappingStrategy: "SelectedName", remoteNamespaceName: "lent" },
});
const open = (namespace: string) => ({
  ...closed(namespace),
  metadata: { namespace, name: "offloading", annotations: { "twinlet.dev/share": "true" } },
});
const refused = "CreationLoopBackOff";

/** Each entry is a twin, or a twin and a phase other than Accepted. */
function aMap(entries: Record<string, string | [string, string]>, listed?: string, status = {}) {
  const all = Object.entries(entries).map(([home, each]) => [home, each, "Accepted"].flat());
  return {
    metadata: { name: "farm", annotations: listed ? { "twinlet.dev/shared-namespaces": listed } : {} },
    spec: { desiredMapping: Object.fromEntries(all.map(([home, twin]) => [home, twin])) },
    status: {
      currentMapping: Object.fromEntries(
        all.map(([home, remoteNamespace, phase]) => [home, { remoteNamespace, phase }]),
      ),
      supportsSharing: true,
      ...status,
    },
  };
}

const both = { red: "lent", blue: "lent" };
const [lent, faulty] = [{ name: "lent" }, { fault: "they disagree" }];

test.for([
  { name: "the first to agree makes it shared", given: [open("red")], want: { red: "lent" }, listed: ["lent"] },
  { name: "two that agree share", given: [open("red"), open("blue")], map: aMap({}), want: both, listed: ["lent"] },
  {
    name: "nobody joins one that has not agreed, however old the request",
    given: [open("blue"), closed("red")],
    map: aMap({ red: "lent" }),
    want: { red: "lent" },
  },
  {
    name: "one that has not agreed joins nobody",
    given: [closed("blue"), open("red")],
    map: aMap({ red: "lent" }, "lent"),
    want: { red: "lent" },
    listed: ["lent"],
  },
  {
    name: "the first can agree later",
    given: [open("red"), open("blue")],
    map: aMap({ red: "lent" }),
    want: both,
    listed: ["lent"],
  },
  {
    name: "a refused entry of an earlier release does not slip in when the first agrees",
    given: [closed("blue"), open("red")],
    map: aMap({ red: "lent", blue: ["lent", refused] }),
    want: { red: "lent" },
    listed: ["lent"],
  },
  {
    name: "withdrawing keeps the members, and admits no more",
    given: [closed("red"), open("blue"), open("green")],
    map: aMap(both, "lent"),
    want: both,
    listed: ["lent"],
  },
  {
    name: "the last member keeps its copies' names",
    given: [closed("red")],
    map: aMap(both, "lent"),
    want: { red: "lent" },
    listed: ["lent"],
  },
  { name: "it stays listed while a member is leaving", map: aMap({ red: "lent" }, "lent"), listed: ["lent"] },
  {
    name: "one that wants it for itself waits until then",
    given: [closed("blue")],
    map: aMap({ red: "lent" }, "lent"),
    listed: ["lent"],
  },
  { name: "it stays listed for data", map: aMap({}, "lent", { keptForData: { lent: "red" } }), listed: ["lent"] },
  { name: "it is forgotten in the end", map: aMap({}, "lent") },
  {
    name: "one that returns to its data comes before a refused stranger, and is not made to share",
    given: [open("blue"), closed("red")],
    map: aMap({ blue: ["lent", refused] }, "lent", { keptForData: { lent: "red" } }),
    want: { red: "lent" },
  },
  {
    name: "a provider that cannot share is asked for one only",
    given: [open("blue"), open("red")],
    map: aMap({ red: "lent" }, "lent", { supportsSharing: undefined }),
    want: { red: "lent" },
    listed: ["lent"],
  },
  {
    name: "default names go to the shared namespace",
    given: [byDefault("red"), byDefault("blue")],
    map: aMap({}),
    shared: lent,
    want: both,
    listed: ["lent"],
  },
  {
    name: "a new shared namespace moves nothing",
    given: [byDefault("red"), byDefault("blue")],
    map: aMap({ red: "red-home" }),
    shared: lent,
    want: { red: "red-home", blue: "lent" },
    listed: ["lent"],
  },
  {
    name: "a removed one moves nothing",
    given: [byDefault("red"), byDefault("blue")],
    map: aMap({ red: "lent" }, "lent"),
    want: { red: "lent", blue: "blue-home" },
    listed: ["lent"],
  },
  {
    name: "a namespace that the provider has refused follows it",
    given: [byDefault("red")],
    map: aMap({ red: ["red-home", refused] }),
    shared: lent,
    want: { red: "lent" },
    listed: ["lent"],
  },
  {
    name: "unless its data is there",
    given: [byDefault("red")],
    map: aMap({ red: ["red-home", refused] }, undefined, { keptForData: { "red-home": "red" } }),
    shared: lent,
    want: { red: "red-home" },
  },
  {
    name: "a faulty one holds up newcomers only",
    given: [byDefault("red"), byDefault("blue")],
    map: aMap({ red: "lent" }, "lent"),
    shared: faulty,
    want: { red: "lent" },
    listed: ["lent"],
  },
  {
    name: "it does not open the twin of one that was there first",
    given: [byDefault("blue"), closed("red")],
    map: aMap({ red: "lent" }),
    shared: lent,
    want: { red: "lent" },
  },
  {
    name: "nobody takes it for themselves",
    given: [closed("red"), byDefault("blue")],
    map: aMap({}),
    shared: lent,
    want: { blue: "lent" },
    listed: ["lent"],
  },
  {
    name: "no member closes it",
    given: [closed("red"), byDefault("blue")],
    map: aMap({ red: "lent" }, "lent"),
    shared: lent,
    want: both,
    listed: ["lent"],
  },
])("$name", ({ given = [], map, shared = {}, want = {}, listed = [] }) => {
  const choices = given.map((each) => chooseTwin(each, { map, shared }, "home"));
  expect(planMap(choices, { map, shared })).toEqual({ desiredMapping: want, sharedTwins: listed });
});

test.for([
  { map: undefined, want: { message: expect.stringContaining("not yet said"), isTemporary: true } },
  {
    map: aMap({ red: "lent" }, "lent", { supportsSharing: undefined }),
    want: { message: expect.stringContaining("upgrade twinlet there") },
  },
])("a provider that has not answered is awaited, and one that cannot share is named (%#)", ({ map, want }) => {
  const [red, blue] = ["red", "blue"].map((home) => ({ home, twin: "lent", shares: true }));
  expect(obstacleTo(blue, [red], { map, shared: {} })).toEqual(want);
});

test.for([
  { values: [undefined], want: {} },
  { values: [undefined, "lent", "lent"], want: lent },
  { values: ["lent", "other"], want: { fault: expect.stringContaining("lent on VirtualNode n0 and other on n1") } },
  {
    values: ["lent", "a,b"],
    want: { fault: expect.stringContaining('n1 must be the name of one namespace, not "a,b"') },
  },
  { values: [""], want: { fault: expect.stringContaining("must be the name") } },
])("VirtualNodes that name $values", ({ values, want }) => {
  const nodes = values.map((value, index) => ({
    metadata: { name: `n${index}`, annotations: { "twinlet.dev/shared-namespace": value } },
  }));
  expect(sharedNamespaceOf(nodes)).toEqual(want);
});
