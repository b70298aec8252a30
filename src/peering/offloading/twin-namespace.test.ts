import { expect, test } from "vitest";
import { accessTo, twinNamespace, twinNamespacesAmong } from "./twin-namespace.ts";

const map = { metadata: { namespace: "liqo-tenant-home", name: "farm" } };

/** Made for red. */
function aTwin({ isShared = false, isKept = false, consumer = "home" }) {
  const { metadata } = twinNamespace(map, { home: "red", ...(isShared && { sharers: ["red"] }) }, "lent", consumer, "");
  return { metadata: { ...metadata, labels: { ...metadata.labels, "twinlet.dev/kept-for-data": `${isKept}` } } };
}

const [red, blue, blueSharing] = [{ home: "red" }, { home: "blue" }, { home: "blue", sharers: ["blue"] }];

test.for([
  { name: "its own namespace", twin: {}, asks: red, want: "granted" },
  { name: "its own namespace, back for its data", twin: { isKept: true }, asks: red, want: "granted" },
  { name: "another", twin: {}, asks: blue, want: "foreign" },
  { name: "another beside its own", twin: {}, asks: { home: "blue", sharers: ["blue", "red"] }, want: "granted" },
  { name: "another, while it holds unshared data", twin: { isKept: true }, asks: blueSharing, want: "foreign" },
  { name: "another, once it is shared", twin: { isShared: true, isKept: true }, asks: blueSharing, want: "granted" },
  { name: "one that would not share it", twin: { isShared: true }, asks: blue, want: "unshared" },
  { name: "a former member that would not", twin: { isShared: true, isKept: true }, asks: red, want: "unshared" },
  { name: "another consumer", twin: { isShared: true, consumer: "other" }, asks: blueSharing, want: "foreign" },
])("a twin namespace is $want to $name", ({ twin, asks, want }) => {
  expect(accessTo(aTwin(twin), map, "home", asks)).toBe(want);
});

test.for([
  { twin: { isKept: true }, reported: undefined, found: {}, kept: { lent: ["red"] } },
  { twin: { isShared: true }, reported: undefined, found: { red: "lent" }, kept: {} },
  { twin: { isShared: true }, reported: { lent: "a,b" }, found: { red: "lent" }, kept: { lent: ["a", "b"] } },
  { twin: { isShared: true, isKept: true }, reported: undefined, found: {}, kept: { lent: [] } },
])("$twin with $reported reported holds the data of $kept", ({ twin, reported, found, kept }) => {
  expect(twinNamespacesAmong([aTwin(twin)], { ...map, status: { keptForData: reported } }, "home")).toEqual({
    found,
    kept: new Map(Object.entries(kept)),
  });
});
