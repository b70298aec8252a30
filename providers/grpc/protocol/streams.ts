import { Duplex, type Readable, type Writable } from "node:stream";
import { onAbort } from "../../../src/util/signals.ts";

/** Writes a message. Resolves once the stream can take another, or has ended. */
export function send(stream: Writable, message: unknown): Promise<void> {
  if (stream.destroyed || stream.writableEnded || stream.write(message)) return Promise.resolve();
  return new Promise((resolve) => {
    const events = ["drain", "close", "status", "cancelled"];
    const done = (): void => {
      for (const event of events) stream.off(event, done);
      resolve();
    };
    for (const event of events) stream.on(event, done);
  });
}

/** Waits for a call's first reply, which says that it is open, and returns all replies. The signal cancels only that wait. */
export async function opened<Reply>(
  call: Readable & { cancel(): void },
  signal: AbortSignal,
  explain: (error: unknown) => Error,
): Promise<AsyncIterable<Reply>> {
  const replies = call[Symbol.asyncIterator]() as AsyncIterator<Reply>;
  const next = (): Promise<IteratorResult<Reply>> =>
    replies.next().catch((error: unknown) => {
      throw signal.aborted ? signal.reason : explain(error);
    });
  const release = onAbort(signal, () => call.cancel());
  const first = await next().finally(release);
  async function* all(): AsyncIterable<Reply> {
    for (let reply = first; !reply.done; reply = await next()) yield reply.value;
  }
  return all();
}

/** One TCP connection from the two directions of a call. */
export function duplexOf(incoming: Readable, call: Writable, cancel: () => void): Duplex {
  const duplex = new Duplex({
    read: () => void incoming.resume(),
    write: (data: Buffer, _encoding, done) => void send(call, { data }).then(() => done()),
    final(done) {
      call.end();
      done();
    },
    destroy(error, done) {
      cancel();
      done(error);
    },
  });
  incoming.on("data", (data) => duplex.push(data) || incoming.pause());
  incoming.on("end", () => duplex.push(null)).on("error", (error) => duplex.destroy(error));
  return duplex;
}
