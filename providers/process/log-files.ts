import { closeSync, constants, fstatSync, lstatSync, readdirSync, readSync, writeSync, type Stats } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { pause } from "../../src/util/time.ts";
import type { LogOptions } from "../grpc/sdk/plugin.ts";
import { ignoreCodes, subfolder, withFolder, openPlain, pathOf, readEnd, type Folder } from "./confined.ts";

// A run's output is stored unchanged in log.0, log.1 and so on, of which the last two are kept.
// Each line of times.N says how long log.N was at some time.

/**
 * Copies a pipe into the files, and rotates them even while no provider runs. `dd` passes on each read at once, and
 * returns after so many that the size can be checked. What cannot be written is dropped, so that the pod goes on.
 */
const logger = `n=0 size=0
while :; do
  [ ! -h log.$n ] || rm -f log.$n
  dd bs=8192 count=$2 >>log.$n || { [ $(dd bs=8192 count=$2 | wc -c) -gt 0 ] && continue; break; }
  before=$size size=$(wc -c <log.$n)
  [ $size -ne $before ] || break
  [ $size -lt $1 ] || { rm -f log.$((n - 1)) times.$((n - 1)); n=$((n + 1)) size=0; }
done
set -C
: >drained`;

const chunkBytes = 64 << 10;
const newline = 10;

/** A file ends up with at most a quarter more than `fileBytes`. */
export function loggerCommand(fileBytes: number): string[] {
  return ["-c", logger, "twinlet-log", String(fileBytes), String(Math.max(1, Math.floor(fileBytes / 4 / 8192)))];
}

/** Waits for the last output of a run that has ended. A process that has left the group may never close the pipe. */
export async function drained(folder: Folder, signal: AbortSignal): Promise<void> {
  for (let ms = 5; ms < 2000 && !signal.aborted && !readEnd(folder, "drained", 0); ms *= 2) await pause(ms, signal);
}

function numbersIn(folder: Folder): number[] {
  const names = ignoreCodes(() => withFolder(folder, "find", (path) => readdirSync(path)), "ENOENT") ?? [];
  return names.flatMap((name) => (/^log\.\d+$/.test(name) ? [Number(name.slice(4))] : [])).sort((a, b) => a - b);
}

/** Returns a function that records the log's size and time in times.N, if the log has grown. */
export function logTimeRecorder(folder: Folder): () => void {
  const statOf = (number: number): Stats | undefined =>
    lstatSync(pathOf(subfolder(folder, `log.${number}`)), { throwIfNoEntry: false });
  let [number, noted] = [0, 0];
  return () => {
    let stats = statOf(number);
    if (!stats || statOf(number + 1)) {
      [number, noted] = [numbersIn(folder).at(-1) ?? 0, 0];
      stats = statOf(number);
    }
    if (!stats || stats.size === noted) return;
    const { size, mtimeMs } = stats;
    noted = size;
    const times = openPlain(folder, `times.${number}`, constants.O_WRONLY | constants.O_CREAT | constants.O_APPEND);
    if (times === undefined) return;
    try {
      writeSync(times, `${size} ${Math.floor(mtimeMs)}\n`);
    } finally {
      closeSync(times);
    }
  };
}

interface Position {
  number: number;
  offset: number;
}

function readAt(file: number, offset: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  return bytes.subarray(0, readSync(file, bytes, 0, length, offset));
}

/** Where the last lines begin. An unfinished line counts as one. */
export function tailPosition(folder: Folder, lines: number): Position {
  let [left, isLastByte] = [lines, true];
  for (const number of numbersIn(folder).reverse()) {
    const file = openPlain(folder, `log.${number}`);
    if (file === undefined) continue;
    try {
      let end = fstatSync(file).size;
      if (lines === 0) return { number, offset: end };
      for (; end > 0; end -= chunkBytes) {
        const start = Math.max(0, end - chunkBytes);
        const bytes = readAt(file, start, end - start);
        for (let index = bytes.length - 1; index >= 0; index--, isLastByte = false)
          if (bytes[index] === newline && !isLastByte && --left === 0) return { number, offset: start + index + 1 };
      }
    } finally {
      closeSync(file);
    }
  }
  return { number: 0, offset: 0 };
}

/** Returns a function that gives the time at which an offset was written. Offsets must not decrease. */
function clockOf(folder: Folder, number: number, file: number): (offset: number) => number {
  const text = readEnd(folder, `times.${number}`, 16 << 20)?.text ?? "";
  const marks = Array.from(text.matchAll(/^(\d+) (\d{13})$/gm), ([, size, at]) => [Number(size), Number(at)] as const);
  let index = 0;
  return (offset) => {
    while ((marks[index]?.[0] ?? Infinity) <= offset) index++;
    return marks[index]?.[1] ?? Math.floor(fstatSync(file).mtimeMs);
  };
}

/** Reads to the end of what there is, and goes on for as long as `hasMore` says. */
export async function* readLog(
  folder: Folder,
  from: Position,
  { timestamps, sinceUnixMs }: Partial<Pick<LogOptions, "timestamps" | "sinceUnixMs">>,
  hasMore: () => boolean,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  let [atLineStart, isShown] = [true, true];
  const dated = (bytes: Buffer, offset: number, clock: (offset: number) => number): Buffer => {
    const parts: Buffer[] = [];
    for (let start = 0, end; start < bytes.length; start = end) {
      end = bytes.indexOf(newline, start) + 1 || bytes.length;
      if (atLineStart) {
        const at = clock(offset + start);
        isShown = at >= (sinceUnixMs ?? 0);
        if (isShown && timestamps) parts.push(Buffer.from(new Date(at).toISOString().replace("Z", "000000Z ")));
      }
      if (isShown) parts.push(bytes.subarray(start, end));
      atLineStart = bytes[end - 1] === newline;
    }
    return Buffer.concat(parts);
  };

  // Kept open between reads, since a deleted pod's folder may go before its last lines have been read.
  let file: number | undefined;
  try {
    for (let { number, offset } = from; !signal.aborted;) {
      // Both are asked before reading, so that nothing is written after the last read.
      const [goesOn, later] = [hasMore(), numbersIn(folder).find((each) => each > number)];
      file ??= openPlain(folder, `log.${number}`);
      if (file !== undefined) {
        const { size } = fstatSync(file);
        const clock = size > offset && (timestamps || sinceUnixMs) ? clockOf(folder, number, file) : undefined;
        while (offset < size && !signal.aborted) {
          const bytes = readAt(file, offset, Math.min(chunkBytes, size - offset));
          if (bytes.length === 0) break;
          const shown = clock ? dated(bytes, offset, clock) : bytes;
          offset += bytes.length;
          if (shown.length > 0) yield shown;
          await setImmediate();
        }
      }
      if (later !== undefined) {
        if (file !== undefined) closeSync(file);
        [number, offset, file] = [later, 0, undefined];
      } else if (goesOn) await pause(100, signal);
      else return;
    }
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

/** As much as a kubelet takes for a termination message. */
export async function lastLines(folder: Folder, signal: AbortSignal): Promise<string> {
  let last = Buffer.alloc(0);
  for await (const bytes of readLog(folder, tailPosition(folder, 80), {}, () => false, signal))
    last = Buffer.concat([last, bytes]).subarray(-2048);
  return last.toString();
}
