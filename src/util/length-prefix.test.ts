import fc from "fast-check";
import { expect, it } from "vitest";
import { seeded } from "../../test/support/fuzz.ts";
import { splitMessages, withLength } from "./length-prefix.ts";

function splitAll(bytes: Buffer, sizes: number[]): Buffer[] {
  const [split, messages] = [splitMessages(), [] as Buffer[]];
  for (let [at, index] = [0, 0]; at < bytes.length; index++)
    messages.push(...split(bytes.subarray(at, (at += sizes[index % sizes.length] ?? 1))));
  return messages;
}

const sizes = fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1 });

it("gives the messages back, wherever the chunks end", () => {
  const property = fc.property(
    fc.array(fc.uint8Array().map((bytes) => Buffer.from(bytes))),
    sizes,
    (messages, cuts) => {
      expect(splitAll(Buffer.concat(messages.map(withLength)), cuts).map((each) => each.toString("hex"))).toEqual(
        messages.map((each) => each.toString("hex")),
      );
    },
  );
  fc.assert(property, seeded);
});

it("invents and skips nothing in any bytes", () => {
  const property = fc.property(fc.uint8Array({ max: 2, maxLength: 600, size: "max" }), sizes, (bytes, cuts) => {
    const taken = Buffer.concat(splitAll(Buffer.from(bytes), cuts).map(withLength));
    const rest = Buffer.from(bytes.subarray(taken.length));
    return taken.equals(bytes.subarray(0, taken.length)) && (rest.length < 2 || rest.length < 2 + rest.readUInt16BE());
  });
  fc.assert(property, { ...seeded, numRuns: 300 });
});

it("takes the longest message byte by byte", () => {
  const longest = Buffer.alloc(65_535, "abc");
  expect(splitAll(withLength(longest), [1]).map((each) => each.equals(longest))).toEqual([true]);
});
