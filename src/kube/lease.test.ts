import { expect, test } from "vitest";
import { isLeaseHeld } from "./lease.ts";

const now = Date.parse("2030-01-01T00:00:00Z");
const renewed = (seconds) => ({
  holderIdentity: "a",
  leaseDurationSeconds: 15,
  renewTime: new Date(now + seconds * 1000).toISOString(),
});

test.for([
  { name: "that was just renewed", spec: renewed(-14), want: true },
  { name: "that has expired", spec: renewed(-16), want: false },
  { name: "that was released", spec: { ...renewed(0), holderIdentity: "" }, want: false },
  { name: "with no spec", want: false },
  { name: "with no renewal time", spec: { ...renewed(0), renewTime: undefined }, want: false },
  { name: "with no renewal time, just seen", spec: { ...renewed(0), renewTime: undefined }, seenAt: now, want: true },
  { name: "dated by a fast clock, and unchanged for long", spec: renewed(600), seenAt: now - 16_000, want: false },
  { name: "that had expired when first seen", spec: renewed(-16), seenAt: now, want: false },
])("a Lease $name is held: $want", ({ spec, seenAt, want }) => {
  expect(isLeaseHeld({ metadata: { name: "lease" }, spec }, now, seenAt)).toBe(want);
});
