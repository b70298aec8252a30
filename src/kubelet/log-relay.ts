import type { ServerResponse } from "node:http";
import { addAbortSignal, type Readable } from "node:stream";
import type { Call } from "../http/call.ts";
import { messageOf } from "../util/errors.ts";
import { onAbort } from "../util/signals.ts";

/**
 * Sends a container's log, and ends the body only once the last piece has been written.
 *
 * The end then has a TLS record of its own, and Go reads one record at a time. Otherwise the API server can get the
 * last piece together with EOF, and drops that piece if its client reads over a WebSocket.
 */
export async function relayLog(call: Call, log: Readable): Promise<void> {
  const { response, signal } = call;
  response.writeHead(200, { "content-type": "text/plain", "x-content-type-options": "nosniff" }).flushHeaders();
  try {
    for await (const piece of addAbortSignal(signal, log)) await send(call, piece as Buffer);
    response.end();
  } catch (error) {
    await send(call, cutOffLine(`the provider's stream failed: ${messageOf(error)}`));
    throw error;
  }
}

/** Ends a log at once. A reader that has stalled misses the line that says why. */
export function cutLog(response: ServerResponse, cause: string): void {
  if (response.headersSent && !response.writableEnded) {
    response.write(cutOffLine(cause));
    // The response would hold the line back until the next tick.
    response.socket?.uncork();
  }
  response.req.socket.destroy();
}

/** The API server hides a broken body from its client, so the cause goes into the log, as a kubelet's errors do. */
function cutOffLine(cause: string): string {
  return `\ntwinlet: the log is cut off here: ${cause}\n`;
}

/** Resolves when the piece has been written, or the caller has gone. */
function send({ response, signal }: Call, piece: Buffer | string): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const release = onAbort(signal, resolve);
    response.write(piece, () => {
      release();
      resolve();
    });
  });
}
