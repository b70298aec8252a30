import { PassThrough, Writable, type Duplex, type Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { onAbort } from "../../../src/util/signals.ts";
import type { CommandInput, CommandStart, ForwardInput } from "../protocol/messages.ts";
import { send } from "../protocol/streams.ts";
import type { Terminal } from "./plugin.ts";
import { Malformed } from "./requests.ts";

export type BidiStream = Readable & Writable;

const largestChunkBytes = 256 << 10;

/** Reads a call's first message, and pauses the call until `pipeInput` reads the rest. */
export function readStart<Start>(call: Readable, signal: AbortSignal): Promise<Start> {
  return new Promise((resolve, reject) => {
    const fail = (): void => reject(new Malformed("the first message must be `start`"));
    onAbort(signal, fail);
    call.once("end", fail).once("data", ({ start }: { start?: Start }) => {
      call.pause();
      if (start) resolve(start);
      else fail();
    });
  });
}

/** Sends an empty message, which says that the stream is open, and then all the chunks. */
export async function sendChunks(
  call: Writable,
  chunks: AsyncIterable<Uint8Array | string>,
  signal: AbortSignal,
): Promise<void> {
  void send(call, {});
  for await (const chunk of chunks) {
    if (signal.aborted) return;
    await sendBytes(call, "data", typeof chunk === "string" ? Buffer.from(chunk) : chunk);
  }
}

export async function runCommand(
  call: BidiStream,
  start: CommandStart,
  begin: (terminal: Terminal) => Promise<{ exit: Promise<number> }>,
  signal: AbortSignal,
): Promise<void> {
  const stdin = start.stdin ? new PassThrough().on("error", () => {}) : undefined;
  const [stdout, stderr] = (["stdout", "stderr"] as const).map((field) => {
    if (!start[field]) return undefined;
    const write = (chunk: Buffer, _encoding: unknown, done: () => void): void =>
      void sendBytes(call, field, chunk).then(done);
    return new Writable({ write }).on("error", () => {});
  });
  let size: CommandInput["resize"];
  const listeners: Parameters<Terminal["onResize"]>[0][] = [];
  const onResize: Terminal["onResize"] = (listener) => {
    listeners.push(listener);
    if (size) listener(size.width, size.height);
  };

  const { container, command, tty } = start;
  const { exit } = await begin({ container, command, stdin, stdout, stderr, tty, onResize });
  void send(call, {});
  const piped = pipeInput<CommandInput>(call, stdin, signal, (input) => {
    if (input.closeStdin) stdin?.end();
    if (!input.resize) return input.stdin;
    size = input.resize;
    for (const listener of listeners) listener(size.width, size.height);
    return undefined;
  });
  const exitCode = await Promise.race([exit, piped.then(() => exit)]);
  await Promise.allSettled([stdout, stderr].flatMap((output) => (output ? [finished(output.end())] : [])));
  await send(call, { exitCode });
}

export async function forward(call: BidiStream, connection: Duplex, signal: AbortSignal): Promise<void> {
  connection.on("error", () => {});
  onAbort(signal, () => connection.destroy());
  void pipeInput<ForwardInput>(call, connection, signal, ({ data }) => data).catch(() => connection.destroy());
  await sendChunks(call, connection, signal);
}

async function sendBytes(call: Writable, field: string, bytes: Uint8Array): Promise<void> {
  // Copied, since the message may wait while the plug-in reuses its buffer.
  for (let at = 0; at < bytes.length; at += largestChunkBytes)
    await send(call, { [field]: Buffer.from(bytes.subarray(at, at + largestChunkBytes)) });
}

/** Writes the bytes of a call's remaining messages to the target, with backpressure, and then ends the target. */
function pipeInput<Input>(
  call: Readable,
  target: Writable | undefined,
  signal: AbortSignal,
  bytesOf: (input: Input) => Buffer | undefined,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const end = (): void => {
      target?.end();
      resolve();
    };
    onAbort(signal, end);
    if (call.readableEnded) return end();
    const resume = (): void => void call.resume();
    target?.on("drain", resume).on("close", resume);
    call.on("end", end).on("data", (input: Input) => {
      try {
        const bytes = bytesOf(input);
        if (bytes && target?.writable && !target.write(bytes)) call.pause();
      } catch (error) {
        reject(error as Error);
      }
    });
    resume();
  });
}
