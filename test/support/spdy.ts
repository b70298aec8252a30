import type { Duplex } from "node:stream";
import { constants, deflateRawSync, deflateSync } from "node:zlib";
import { dictionary } from "../../src/http/streams/spdy-dictionary.ts";
import { control, controlFrame, dataFrame } from "../../src/http/streams/spdy-frames.ts";

/** Compresses one connection's header blocks, each of which may refer to those before it. */
export function headerBlocks() {
  let history = dictionary;
  const number = (value: number) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");
  return (headers: Record<string, string>) => {
    const entries = Object.entries(headers);
    const texts = entries.flat().flatMap((text) => [number(Buffer.byteLength(text)), Buffer.from(text)]);
    const plain = Buffer.concat([number(entries.length), ...texts]);
    const compress = history === dictionary ? deflateSync : deflateRawSync;
    const block = compress(plain, { dictionary: history, finishFlush: constants.Z_SYNC_FLUSH });
    history = Buffer.concat([history, plain]).subarray(-8192);
    return block;
  };
}

/** A client for what kubectl cannot be made to send. */
export function spdyClient(socket: Duplex) {
  const encode = headerBlocks();
  const streams = new Map<number, ReturnType<typeof open>>();
  const seen = { pings: [] as number[], goAway: false };
  let held = Buffer.alloc(0);
  socket.on("data", (chunk) => {
    held = Buffer.concat([held, chunk]);
    while (held.length >= 8 && held.length >= 8 + held.readUIntBE(5, 3)) {
      const frame = held.subarray(0, 8 + held.readUIntBE(5, 3));
      held = held.subarray(frame.length);
      if (frame[0] < 0x80) {
        const stream = streams.get(frame.readUInt32BE(0))!;
        stream.text += frame.toString("latin1", 8);
        if (frame[4]) stream.state = "ended";
        continue;
      }
      const [type, id] = [frame.readUInt16BE(2), frame.readUInt32BE(8)];
      if (type === control.ping) seen.pings.push(id);
      else if (type === control.goAway) seen.goAway = true;
      else streams.get(id)!.state = type === control.reply ? "open" : "reset";
    }
  });

  function open(headers: Record<string, string>) {
    const id: number = streams.size * 2 + 1;
    socket.write(controlFrame(control.open, [id, 0], Buffer.concat([Buffer.alloc(2), encode(headers)])));
    const stream = {
      text: "",
      state: "offered",
      write: (data: string | Buffer): void => void socket.write(dataFrame(id, Buffer.from(data))),
      end: (data = ""): void => void socket.write(dataFrame(id, Buffer.from(data), true)),
      reset: (): void => void socket.write(controlFrame(control.reset, [id, 5])),
    };
    streams.set(id, stream);
    return stream;
  }
  return { socket, open, seen };
}
