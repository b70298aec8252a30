import { request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { onAbort } from "../util/signals.ts";
import { ApiError } from "./errors.ts";
import { failureOf } from "./gateway.ts";

export interface Upgraded {
  readonly socket: Socket;
  readonly headers: IncomingHttpHeaders;
}

export interface StreamOptions {
  readonly method: string;
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
  /** The protocol to switch to. */
  readonly upgrade: string | undefined;
}

const longestErrorBytes = 64 * 1024;

/**
 * Sends a streaming request, and returns the reply's body or, after a 101, the socket. The socket serves this request
 * alone, and closes with it. The signal applies only until the reply begins.
 * This uses node:http because undici keeps on buffering for a reader that has paused.
 */
export function openStream(
  connecting: Promise<Socket>,
  { upgrade, ...options }: StreamOptions,
  signal: AbortSignal,
): Promise<Readable | Upgraded> {
  let release: () => void;
  return new Promise<Readable | Upgraded>((resolve, reject) => {
    let opened: Socket | undefined;
    const fail = (error: unknown): void => {
      opened?.destroy();
      reject(error as Error);
    };
    const send = (socket: Socket): void => {
      opened = socket.on("error", () => {});
      signal.throwIfAborted();
      const headers = { ...options.headers, connection: upgrade ? "Upgrade" : "close", ...(upgrade && { upgrade }) };
      httpRequest({ ...options, headers, createConnection: () => socket })
        .on("error", fail)
        .on("upgrade", (reply, _socket, head) => {
          if (head.length > 0) socket.unshift(head);
          resolve({ socket, headers: reply.headers });
        })
        .on("response", (reply) => {
          // A failure that comes before the reader does stays on the stream, where the reader finds it.
          reply.on("error", () => {});
          if (!upgrade && reply.statusCode === 200) resolve(reply);
          else errorFrom(reply, !!upgrade).then(fail, fail);
        })
        .end();
    };
    release = onAbort(signal, () => fail(signal.reason));
    connecting.then(send).catch(fail);
  }).finally(() => release());
}

export async function errorFrom(reply: IncomingMessage, isUpgrade: boolean): Promise<ApiError> {
  let text = "";
  for await (const piece of reply.setEncoding("utf8")) {
    text += piece as string;
    if (text.length > longestErrorBytes) break;
  }
  const code = reply.statusCode ?? 500;
  // An API server passes on a kubelet's refusal of an upgrade as it is, with no header of its own.
  return isUpgrade ? ApiError.fromBody(code, text) : failureOf({ code, headers: reply.headers, body: text });
}
