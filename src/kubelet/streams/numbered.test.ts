import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { seeded } from "../../../test/support/fuzz.ts";
import { NumberedConnection } from "./numbered.ts";

const byte = fc.oneof(fc.constantFrom(0, 1, 48, 49, 255), fc.nat(255));
const messages = fc.array(fc.array(byte, { maxLength: 5 }).map((bytes) => Buffer.from(bytes)));

/** What lanes 0 and 1 receive. */
async function received(protocol: string, incoming: Buffer[]) {
  const connection = new NumberedConnection({ incoming: Readable.from(incoming), send() {}, close() {} }, protocol);
  const lanes = [0, 1].map((number) => connection.lane(number));
  const contents = Promise.all(lanes.map((lane) => buffer(lane.iterator({ destroyOnReturn: false }))));
  await connection.serve();
  for (const lane of lanes) lane.endInput();
  return contents;
}

test.for(["v4.channel.k8s.io", "v5.channel.k8s.io"])("%s gives each lane its own bytes of any messages", (protocol) => {
  const property = fc.asyncProperty(messages, async (all) => {
    const meant = [0, 1].map((lane) => {
      const end = protocol.startsWith("v5") ? all.findIndex(([first, second]) => first === 255 && second === lane) : -1;
      const own = all.slice(0, end < 0 ? undefined : end).filter(([first]) => first === lane);
      return Buffer.concat(own.map((message) => message.subarray(1)));
    });
    expect(await received(protocol, all)).toEqual(meant);
  });
  return fc.assert(property, { ...seeded, numRuns: 100 });
});

test("base64 carries the same bytes, and messages that are not base64 do not disturb another lane", () => {
  const property = fc.asyncProperty(messages, messages, async (contents, noise) => {
    const others = noise.filter(([first]) => first !== 48);
    const all = contents.flatMap((data, index) => [
      Buffer.from(`0${data.toString("base64")}`),
      ...others.slice(index, index + 1),
    ]);
    expect((await received("v4.base64.channel.k8s.io", all))[0]).toEqual(Buffer.concat(contents));
  });
  return fc.assert(property, { ...seeded, numRuns: 100 });
});
