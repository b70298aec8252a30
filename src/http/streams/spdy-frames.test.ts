import { constants, deflateSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { headerBlocks } from "../../../test/support/spdy.ts";
import { dictionary } from "./spdy-dictionary.ts";
import { control, controlFrame, dataFrame, FrameParser, Malformed, mostControlBytes } from "./spdy-frames.ts";
import { firstEmptyBlock, HeaderReader, laterEmptyBlock, mostHeaderBytes } from "./spdy-headers.ts";

const seeded = { seed: 31, numRuns: 500 };
const bytes = fc.uint8Array({ maxLength: 60 }).map((each) => Buffer.from(each));
const id = fc.integer({ min: 1, max: 2 ** 31 - 1 });
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const compressed = (plain) => deflateSync(plain, { dictionary, finishFlush: constants.Z_SYNC_FLUSH });

const sample = fc.oneof(
  fc.tuple(id, bytes, fc.boolean()).map(([id, data, isLast]) => ({
    wire: dataFrame(id, data, isLast),
    want: [{ type: "data", id, data, isLast }],
  })),
  fc.tuple(id, bytes).map(([id, block]) => ({
    wire: controlFrame(control.open, [id, 0], Buffer.concat([Buffer.alloc(2), block])),
    want: [{ type: "open", id, block, isLast: false }],
  })),
  id.map((id) => ({ wire: controlFrame(control.ping, [id]), want: [{ type: "ping", id }] })),
  id.map((id) => ({ wire: controlFrame(control.reset, [id, 5]), want: [{ type: "reset", id }] })),
  fc.tuple(fc.constantFrom(4, 9, 77), bytes).map(([type, body]) => ({ wire: controlFrame(type, [], body), want: [] })),
);

function parse(wire, sizes = [wire.length]) {
  const parser = new FrameParser();
  const frames = [];
  for (let at = 0, turn = 0; at < wire.length; turn++)
    frames.push(...parser.take(wire.subarray(at, (at += sizes[turn % sizes.length]))));
  return frames;
}

/** What is left once the cuts between pieces of data no longer show. */
const meaning = (frames) =>
  frames.flatMap((frame) =>
    frame.type === "data"
      ? [...[...frame.data].map((byte) => `${frame.id}:${byte}`), ...(frame.isLast ? [`${frame.id} ends`] : [])]
      : [JSON.stringify(frame)],
  );

function outcome(wire, sizes?) {
  try {
    return meaning(parse(wire, sizes));
  } catch (error) {
    if (error instanceof Malformed) return error.message;
    throw error;
  }
}

test("frames mean the same wherever they are cut", () => {
  const property = fc.property(fc.array(sample), cuts, (samples, sizes) => {
    const wire = Buffer.concat(samples.map((each) => each.wire));
    expect(outcome(wire, sizes)).toEqual(meaning(samples.flatMap((each) => each.want)));
  });
  fc.assert(property, seeded);
});

test("damaged frames are parsed or called malformed, wherever they are cut", () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 });
  const property = fc.property(fc.array(sample, { minLength: 1 }), damage, cuts, (samples, changes, sizes) => {
    const wire = Buffer.concat(samples.map((each) => each.wire));
    for (const [at, value] of changes) wire[at % wire.length] = value;
    expect(outcome(wire, sizes)).toEqual(outcome(wire));
  });
  fc.assert(property, { ...seeded, numRuns: 2000 });
});

test.for([
  { name: "another version", wire: Buffer.from("800200060000000400000001", "hex"), want: "version 3" },
  { name: "stream 0", wire: dataFrame(0), want: "stream 0" },
  { name: "a short frame", wire: controlFrame(control.open, [1]), want: "too short" },
  {
    name: "the mere announcement of a large control frame",
    wire: controlFrame(control.open, [], Buffer.alloc(mostControlBytes + 1)).subarray(0, 8),
    want: "is over",
  },
])("$name is malformed", ({ wire, want }) => {
  expect(outcome(wire)).toContain(want);
});

test("data is passed on before its frame is complete", () => {
  const wire = dataFrame(1, Buffer.alloc(2 ** 24 - 1), true).subarray(0, 11);
  expect(parse(wire)).toEqual([{ type: "data", id: 1, data: Buffer.alloc(3), isLast: false }]);
});

test("the dictionary has the checksum by which peers name it", () => {
  expect(firstEmptyBlock.toString("hex", 2, 6)).toBe("e3c6a7c2");
});

test("our empty blocks form one zlib stream", async () => {
  const reader = new HeaderReader();
  for (const block of [firstEmptyBlock, laterEmptyBlock, laterEmptyBlock])
    expect(await reader.read(block)).toEqual(new Map());
});

test("headers are read from blocks that refer to earlier ones", async () => {
  const headers = fc.dictionary(fc.stringMatching(/^[a-z]{1,12}$/), fc.string());
  const property = fc.asyncProperty(fc.array(headers, { maxLength: 5 }), async (all) => {
    const [reader, encode] = [new HeaderReader(), headerBlocks()];
    for (const each of [...all, ...all]) expect(await reader.read(encode(each))).toEqual(new Map(Object.entries(each)));
    reader.close();
  });
  await fc.assert(property, { ...seeded, numRuns: 50 });
});

test("any header blocks are read or called malformed, and none is waited on for ever", async () => {
  const ended = deflateSync(Buffer.alloc(4), { dictionary });
  const block = fc.oneof(bytes, bytes.map(compressed), fc.constantFrom(firstEmptyBlock, laterEmptyBlock, ended));
  const property = fc.asyncProperty(fc.array(block, { minLength: 1, maxLength: 4 }), async (blocks) => {
    const reader = new HeaderReader();
    try {
      for (const each of blocks) expect(await reader.read(each)).toBeInstanceOf(Map);
    } catch (error) {
      expect(error).toBeInstanceOf(Malformed);
    }
    reader.close();
  });
  await fc.assert(property, seeded);
});

test.for([mostHeaderBytes + 1, 8 << 20])("headers that inflate to %d bytes are refused", async (size) => {
  await expect(new HeaderReader().read(compressed(Buffer.alloc(size)))).rejects.toThrow("headers are over");
});
