import { constants, createInflate, deflateRawSync, deflateSync } from "node:zlib";
import { dictionary } from "./spdy-dictionary.ts";
import { Malformed } from "./spdy-frames.ts";

/** By name, in lower case. */
export type Headers = ReadonlyMap<string, string>;

export const mostHeaderBytes = 16 * 1024;

// All header blocks in one direction are one zlib stream. Ours are all empty, so they need no compressor of their own.
const noHeaders = Buffer.alloc(4);
export const firstEmptyBlock = deflateSync(noHeaders, { dictionary, finishFlush: constants.Z_SYNC_FLUSH });
export const laterEmptyBlock = deflateRawSync(noHeaders, { finishFlush: constants.Z_SYNC_FLUSH });

/** Reads one connection's header blocks, in order and one at a time. */
export class HeaderReader {
  readonly #inflate = createInflate({ dictionary, flush: constants.Z_SYNC_FLUSH }).on("error", () => {});

  async read(block: Buffer): Promise<Headers> {
    const inflate = this.#inflate;
    const parts: Buffer[] = [];
    let size = 0;
    const collect = (): void => {
      for (let part; size <= mostHeaderBytes && (part = inflate.read() as Buffer | null); size += part.length) {
        parts.push(part);
      }
      if (size > mostHeaderBytes) inflate.destroy();
    };
    await new Promise<void>((resolve) => {
      const done = (): void => {
        collect();
        inflate.off("readable", collect).off("close", done);
        resolve();
      };
      inflate.on("readable", collect).on("close", done).write(block, done);
    });
    if (size > mostHeaderBytes) throw new Malformed(`a stream's headers are over ${mostHeaderBytes} bytes`);
    if (inflate.errored) throw new Malformed(`a stream's headers cannot be read: ${inflate.errored.message}`);
    return parseHeaders(Buffer.concat(parts));
  }

  close(): void {
    this.#inflate.destroy();
  }
}

function parseHeaders(bytes: Buffer): Headers {
  let at = 0;
  const next = (length: number): Buffer => {
    if (at + length > bytes.length) throw new Malformed("a stream's headers are cut short");
    return bytes.subarray(at, (at += length));
  };
  const number = (): number => next(4).readUInt32BE(0);
  const text = (): string => next(number()).toString();
  const headers = new Map<string, string>();
  for (let left = number(); left > 0; left--) headers.set(text().toLowerCase(), text());
  return headers;
}
