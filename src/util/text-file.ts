import { closeSync, openSync, readSync } from "node:fs";
import { InputError } from "./errors.ts";

export const MEBIBYTE = 1024 * 1024;
const CHUNK_BYTES = 16 * 1024;

/** Decodes text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark. Lines end in LF. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(detectEncoding(bytes)).decode(bytes).replace(/\r\n?/g, "\n");
}

export function detectEncoding(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // UTF-8 text has no zero bytes, while UTF-16 has one in every ASCII character.
  const start = bytes.subarray(0, 256);
  const zerosAt = (parity: number): number => start.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (Math.max(even, odd) <= start.length / 8) return "utf-8";
  return odd > even ? "utf-16le" : "utf-16be";
}

/** Reads a file that the user named. `what` is its name in messages, such as "kubeconfig". */
export function readTextFile(path: string, what: string, limitBytes: number = MEBIBYTE): string {
  let bytes: Buffer;
  try {
    bytes = readUntilOverLimit(path, limitBytes);
  } catch (error) {
    throw new InputError(`${what} ${JSON.stringify(path)} ${explain(error as NodeJS.ErrnoException)}`);
  }
  if (bytes.length > limitBytes) {
    const limit = limitBytes % MEBIBYTE === 0 ? `${limitBytes / MEBIBYTE} MiB` : `${limitBytes} bytes`;
    throw new InputError(`${what} ${JSON.stringify(path)} is larger than ${limit}; check that it is the right file`);
  }
  return decodeText(bytes);
}

// Pipes and devices report no size, so the limit is applied while reading.
function readUntilOverLimit(path: string, limitBytes: number): Buffer {
  const descriptor = openSync(path, "r");
  try {
    const chunks: Buffer[] = [];
    for (let total = 0; total <= limitBytes;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(descriptor, chunk);
      if (length === 0) break;
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
    return Buffer.concat(chunks);
  } finally {
    closeSync(descriptor);
  }
}

function explain({ code }: NodeJS.ErrnoException): string {
  switch (code) {
    case "ENOENT":
    case "ENOTDIR":
      return "does not exist; check the path";
    case "EISDIR":
      return "is a directory; name a file";
    case "EACCES":
    case "EPERM":
      return "is not readable by this user; check its owner and mode";
    default:
      return `cannot be read (${code}); check the path`;
  }
}
