import { expect, test } from "vitest";
import { bundleQuery, mergedAnchors } from "./trust-bundles.ts";

const signerName = "example.test/ca";
const bySigner = (labelSelector: string) => ({ fieldSelector: `spec.signerName=${signerName}`, labelSelector });
const matchExpressions = [
  { key: "b", operator: "NotIn", values: ["1", "2"] },
  { key: "c", operator: "Exists" },
  { key: "d", operator: "DoesNotExist" },
];

test.for([
  ["a name", { name: "roots" }, { fieldSelector: "metadata.name=roots" }],
  ["a signer alone", { signerName }, undefined],
  ["a signer and an empty selector", { signerName, labelSelector: {} }, bySigner("")],
  [
    "a signer and labels",
    { signerName, labelSelector: { matchLabels: { a: "1" }, matchExpressions } },
    bySigner("a=1,b notin (1,2),c,!d"),
  ],
] as const)("trust bundles are selected by %s", ([, source, want]) => {
  expect(bundleQuery({ path: "ca.pem", ...source })).toEqual(want);
});

test("merged anchors hold each certificate once, however it was wrapped", () => {
  const pem = (body: string) => `-----BEGIN CERTIFICATE-----\n${body}\n-----END CERTIFICATE-----\n`;
  const merged = mergedAnchors([`a comment\n${pem("B".repeat(68))}${pem("AAAA")}`, pem("AA\nAA")]);
  expect(merged).toBe(pem("AAAA") + pem(`${"B".repeat(64)}\nBBBB`));
});
