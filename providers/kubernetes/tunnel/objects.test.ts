import { expect, test } from "vitest";
import { relayFiles, type LinkKey } from "../../../src/api/relay.ts";
import type { Secret } from "../../../src/kube/types.ts";
import { aPod, aService } from "../../../test/support/tunnel-facts.ts";
import * as objects from "./objects.ts";

const metadata = objects.relayMetadata("consumer", "away");
const now = Date.parse("2026-01-10T00:00:00Z");
const day = objects.rotateKeysAfterMs;
const aKey = (id: string, ageMs: number): LinkKey => ({
  id,
  secret: "s".repeat(64),
  createdAt: new Date(now - ageMs).toISOString(),
});
const holding = (keys: unknown): Secret => ({ metadata, data: { [relayFiles.keys]: btoa(JSON.stringify(keys)) } });
const keysAfter = (stored: Secret | undefined): LinkKey[] =>
  objects.keysIn(objects.withFreshKeys({ metadata }, stored, now));

test.each<[string, Secret | undefined, string[]]>([
  ["begin with one", undefined, ["new"]],
  ["stay for a day", holding([aKey("a", day - 1000), aKey("b", 2 * day)]), ["a", "b"]],
  [
    "gain one after a day, and keep only the one before it",
    holding([aKey("a", day), aKey("b", 2 * day)]),
    ["new", "a"],
  ],
  ["stay if a sibling's clock is a little ahead", holding([aKey("a", -60_000)]), ["a"]],
  ["rotate if the newest is from the far future", holding([aKey("a", -2 * day)]), ["new", "a"]],
  ["rotate if the newest has no date", holding([{ ...aKey("a", 0), createdAt: "?" }]), ["new", "a"]],
  ["lose one that is too short", holding([{ ...aKey("a", 0), secret: "short" }]), ["new"]],
  ["replace what is no list", holding({}), ["new"]],
])("a relay's keys %s", (_name, stored, want) => {
  expect(keysAfter(stored).map(({ id }) => (id.length > 1 ? "new" : id))).toEqual(want);
});

test("a Secret that has just been rotated is not written again", () => {
  const rotated = objects.withFreshKeys({ metadata }, holding([aKey("a", day)]), now);
  expect(objects.withFreshKeys({ metadata }, rotated, now + 1000)).toEqual(rotated);
});

test("each new key has 256 bits of its own", () => {
  const [first, second] = [...keysAfter(undefined), ...keysAfter(undefined)];
  expect(first?.secret).toMatch(/^[0-9a-f]{64}$/);
  expect(first?.secret).not.toBe(second?.secret);
});

test("an alias has a port even if it stands for none, so that it gets an address", () => {
  expect(objects.aliasService(metadata, {}, { name: "a", source: aService(), ports: [] }).spec.ports).toHaveLength(1);
});

test("a stand-in's name is a DNS label, whatever its pod is called", () => {
  expect(objects.standInNameOf(aPod("abcdefghi.".repeat(25) + "z"))).toMatch(/^[a-z0-9][a-z0-9-]{0,61}[a-z0-9]$/);
});
