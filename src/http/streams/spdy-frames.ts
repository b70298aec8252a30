// SPDY/3.1's frames, as far as Kubernetes' streams need them.

/** The peer has broken the protocol, and its connection cannot go on. */
export class Malformed extends Error {}

export type Frame =
  /** A data frame is passed on in the pieces in which it arrives. */
  | { readonly type: "data"; readonly id: number; readonly data: Buffer; readonly isLast: boolean }
  | { readonly type: "open" | "headers"; readonly id: number; readonly block: Buffer; readonly isLast: boolean }
  | { readonly type: "reply" | "reset" | "ping"; readonly id: number }
  | { readonly type: "goAway" };

export const control = { open: 1, reply: 2, reset: 3, ping: 6, goAway: 7, headers: 8 } as const;
export const mostControlBytes = 16 * 1024;
const headBytes = 8;
const versionThree = 0x8003;
const lastFlag = 1;
const idMask = 0x7fffffff;
const nothing = Buffer.alloc(0);

/** Holds at most one control frame, and no data. */
export class FrameParser {
  #held: Buffer = nothing;
  #data: { readonly id: number; readonly isLast: boolean; left: number } | undefined;

  *take(chunk: Buffer): Generator<Frame> {
    let bytes = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    for (;;) {
      if (this.#data) {
        const { id, isLast, left } = this.#data;
        if (left > 0 && bytes.length === 0) break;
        const data = bytes.subarray(0, left);
        bytes = bytes.subarray(data.length);
        if ((this.#data.left -= data.length) === 0) this.#data = undefined;
        yield { type: "data", id, data, isLast: isLast && !this.#data };
        continue;
      }
      if (bytes.length < headBytes) break;
      const isLast = (bytes.readUInt8(4) & lastFlag) !== 0;
      const length = bytes.readUIntBE(5, 3);
      if (bytes.readUInt8(0) < 0x80) {
        this.#data = { id: streamId(bytes), isLast, left: length };
        bytes = bytes.subarray(headBytes);
        continue;
      }
      if (bytes.readUInt16BE(0) !== versionThree) throw new Malformed("a frame is not of SPDY version 3");
      if (length > mostControlBytes) throw new Malformed(`a control frame is over ${mostControlBytes} bytes`);
      if (bytes.length < headBytes + length) break;
      const frame = parseControl(bytes.readUInt16BE(2), isLast, bytes.subarray(headBytes, headBytes + length));
      bytes = bytes.subarray(headBytes + length);
      if (frame) yield frame;
    }
    // A copy, so that a few bytes do not keep a large message alive.
    this.#held = bytes.length > 0 ? Buffer.from(bytes) : nothing;
  }
}

function parseControl(type: number, isLast: boolean, body: Buffer): Frame | undefined {
  const need = (bytes: number): void => {
    if (body.length < bytes) throw new Malformed(`a control frame of type ${type} is too short`);
  };
  switch (type) {
    case control.open:
      need(10);
      return { type: "open", id: streamId(body), block: body.subarray(10), isLast };
    case control.headers:
      need(4);
      return { type: "headers", id: streamId(body), block: body.subarray(4), isLast };
    case control.reset:
      need(8);
      return { type: "reset", id: streamId(body) };
    case control.ping:
      need(4);
      return { type: "ping", id: body.readUInt32BE(0) };
    case control.goAway:
      return { type: "goAway" };
    case control.reply:
      need(4);
      return { type: "reply", id: streamId(body) };
    default:
      // Settings and windows mean nothing without flow control, and unknown types are to be skipped.
      return undefined;
  }
}

function streamId(bytes: Buffer): number {
  const id = bytes.readUInt32BE(0) & idMask;
  if (id === 0) throw new Malformed("a frame names stream 0");
  return id;
}

export function dataFrame(id: number, data: Buffer = nothing, isLast = false): Buffer {
  return Buffer.concat([dataHead(id, data.length, isLast), data]);
}

export function dataHead(id: number, length: number, isLast = false): Buffer {
  return words([id, ((isLast ? lastFlag : 0) << 24) | length]);
}

export function controlFrame(type: number, fields: readonly number[], rest: Buffer = nothing): Buffer {
  return Buffer.concat([words([versionThree * 0x10000 + type, fields.length * 4 + rest.length, ...fields]), rest]);
}

export function words(values: readonly number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4);
  values.forEach((value, index) => bytes.writeUInt32BE(value, index * 4));
  return bytes;
}
