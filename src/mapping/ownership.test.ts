import { expect, test } from "vitest";
import { aMapping, joinedMapping, qualified, sharedMapping } from "../../test/support/context.ts";
import { pods } from "../kube/resources.ts";
import {
  classify,
  isStray,
  isMadeFor,
  recordedSource,
  sourceOf,
  sourceRecords,
  stamp,
  type Ownership,
} from "./ownership.ts";

const widgets = { apiVersion: "example.com/v1", kind: "Widget", plural: "widgets" };
const ownerReferences = [{ apiVersion: "v1", kind: "Service", name: "web", uid: "1", controller: true }];
const source = { namespace: "red", name: "web", uid: "1" };
const from = (fields = {}, more = {}) => ({ annotations: { ...sourceRecords({ ...source, ...fields }), ...more } });
const writtenAs = (key: string) => ({ "twinlet.dev/written-as": key });
const ofKind = (kind: string) => ({ labels: { owner: "us", "twinlet.dev/source-kind": kind } });
const anObject = (metadata: object) => ({
  metadata: { namespace: "lent", name: "web", labels: { owner: "us" }, ...metadata },
});

test.for<[string, object, Ownership]>([
  ["a copy where it was written", from({}, writtenAs("lent/web")), "ours"],
  ["the copy of an earlier source of that name", from({ uid: "0" }), "ours"],
  ["a copy of Liqo's agent", {}, "ours"],
  ["our copy that a controller has adopted", { ...from(), ownerReferences }, "ours"],
  ["a custom resource's copy", { ...from(), ...ofKind("Widget.example.com") }, "ours"],
  ["an object without our labels", { ...from(), labels: {} }, "foreign"],
  ["another owner's copy", { ...from(), labels: { owner: "them" } }, "foreign"],
  ["what a controller made for a copy", { ownerReferences }, "derived"],
  ["what an operator made for another kind", { ...from(), ...ofKind("Gadget.example.com") }, "derived"],
  ["what it made under another name", { ...from(), ...ofKind("Widget.example.com"), name: "web-1" }, "derived"],
  ["a duplicate in another namespace", from({}, writtenAs("other/web")), "derived"],
  ["a duplicate under another name", { ...from({}, writtenAs("lent/web")), name: "web-1" }, "derived"],
  ["a former namespace's copy", from({ namespace: "old" }, writtenAs("lent/web")), "former"],
  ["another namespace's copy that does not say where it was written", from({ namespace: "old" }), "other"],
  ["the copy of a source of another name", from({ name: "db" }, writtenAs("lent/web")), "other"],
])("classifies %s", ([, metadata, want]) => {
  expect(classify(anObject(metadata), { resource: widgets, labels: { owner: "us" } }, source)).toBe(want);
});

test.for<[string, object, Ownership]>([
  ["a twin", from(), "ours"],
  ["a twin from a former namespace", from({ namespace: "old" }), "ours"],
  ["a twin of a ShadowPod", { ...from(), ownerReferences }, "ours"],
  ["a duplicate of a twin", { ...from(), name: "web-debug" }, "derived"],
  ["a pod with no records", {}, "derived"],
  ["a pod that records only a name", { annotations: { "twinlet.dev/source-name": "web" } }, "derived"],
  ["another node's twin", { ...from(), labels: { owner: "them" } }, "foreign"],
])("among pods, classifies %s", ([, metadata, want]) => {
  expect(classify(anObject(metadata), { resource: pods, labels: { owner: "us" } })).toBe(want);
});

test.for([pods, widgets])("a $kind is known by its source's name, plain or qualified", (resource) => {
  const named = (name: string) =>
    classify(anObject({ ...from(), ...ofKind("Widget.example.com"), name }), { resource });
  expect([qualified("red/web"), qualified("blue/web"), "web", "other"].map(named)).toEqual([
    "ours",
    "derived",
    "ours",
    "derived",
  ]);
});

test("a stamp replaces the marks that the content brings, and reads back", () => {
  const content = {
    labels: { app: "web", "twinlet.dev/source-kind": "Forged" },
    annotations: { note: "kept", ...from({ uid: "forged" }, writtenAs("lent/web")).annotations },
  };
  const copy = anObject(stamp(content, source, { owner: "us" }));
  expect(copy.metadata).toMatchObject({ annotations: { note: "kept" } });
  expect(copy.metadata.labels).toEqual({ app: "web", owner: "us" });
  expect(copy.metadata).not.toHaveProperty(["annotations", "twinlet.dev/written-as"]);
  expect(recordedSource(copy)).toEqual(source);
  expect([source, { ...source, uid: "2" }].map((metadata) => isMadeFor(copy, { metadata }))).toEqual([true, false]);
});

test.for([
  ["its recorded source", aMapping({ red: "lent" }), from(), { namespace: "red", name: "web" }],
  ["the namespace that is mapped there now", aMapping({ new: "lent" }), from(), { namespace: "new", name: "web" }],
  [
    "its own source in a shared namespace",
    sharedMapping,
    from({ namespace: "blue" }),
    { namespace: "blue", name: "web" },
  ],
  ["nothing if it records no source", aMapping({ red: "lent" }), {}, undefined],
  ["nothing if its namespace is not mapped", aMapping({ red: "other" }), from(), undefined],
] as const)("an object leads back to %s", ([, mapping, metadata, want]) => {
  expect(sourceOf(anObject(metadata), mapping)).toEqual(want);
});

test.for([
  ["a copy under its present name", sharedMapping, qualified("red/web"), from(), false],
  ["a copy from a namespace that has left", sharedMapping, qualified("green/web"), from({ namespace: "green" }), true],
  ["a plain name where all are qualified now", sharedMapping, "web", from(), true],
  ["a plain name that has stayed", joinedMapping, "web", from(), false],
  ["a qualified name where all are plain now", aMapping({ red: "lent" }), qualified("red/web"), from(), true],
  ["what records no source", sharedMapping, "web", {}, false],
] as const)("%s is a stray: $4", ([, mapping, name, metadata, want]) => {
  expect(isStray(anObject({ ...metadata, name }), mapping)).toBe(want);
});
