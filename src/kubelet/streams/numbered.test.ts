import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { seeded } from "../../../test/support/fuzz.ts";
import { NumberedConnection } from "./numbered.ts";

const byte = fc.oneof(fc.constantFrom(0, 1, 48, 49, 255), fc.nat(255));
const messages = fc.array(fc.array(byte, { maxLength: 5 }).map((bytes) => Buffer.from(bytes)));

/** What substreams 0 and 1 receive. */
async function received(protocol: string, incoming: Buffer[]) {
  const connection = new NumberedConnection({ incoming: Readable.from(incoming), send() {}, close() {} }, protocol);
  const substreams = [0, 1].map((number) => connection.substream(number));
  const contents = Promise.all(substreams.map((substream) => buffer(substream.iterator({ destroyOnReturn: false }))));
  await connection.serve();
  for (const substream of substreams) substream.endInput();
  return contents;
}

test.for(["v4.channel.k8s.io", "v5.channel.k8s.io"])(
  "%s gives each substream its own bytes of any messages",
  (protocol) => {
    const property = fc.asyncProperty(messages, async (all) => {
      const meant = [0, 1].map((substream) => {
        const end = protocol.startsWith("v5")
          ? all.findIndex(([first, second]) => first === 255 && second === substream)
          : -1;
        const own = all.slice(0, end < 0 ? undefined : end).filter(([first]) => first === substream);
        return Buffer.concat(own.map((message) => message.subarray(1)));
      });
      expect(await received(protocol, all)).toEqual(meant);
    });
    return fc.assert(property, { ...seeded, numRuns: 100 });
  },
);

test("base64 carries the same bytes, and messages that are not base64 do not disturb another substream", () => {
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
