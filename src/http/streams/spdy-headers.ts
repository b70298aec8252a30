import { constants, createInflate, deflateRawSync, deflateSync } from "node:zlib";
import { dictionary } from "./spdy-dictionary.ts";
import { Malformed, words } from "./spdy-frames.ts";

/** By name, in lower case. */
export type Headers = ReadonlyMap<string, string>;

export const mostHeaderBytes = 16 * 1024;

/** All header blocks in one direction are one zlib stream. Ours never refer to earlier ones, so they need no compressor of their own. */
export function headerBlock(headers: Readonly<Record<string, string>>, isFirst: boolean): Buffer {
  const entries = Object.entries(headers);
  const texts = entries.flat().flatMap((text) => [words([Buffer.byteLength(text)]), Buffer.from(text)]);
  const [plain, finishFlush] = [Buffer.concat([words([entries.length]), ...texts]), constants.Z_SYNC_FLUSH];
  return isFirst ? deflateSync(plain, { dictionary, finishFlush }) : deflateRawSync(plain, { finishFlush });
}

export const [firstEmptyBlock, laterEmptyBlock] = [headerBlock({}, true), headerBlock({}, false)];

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
