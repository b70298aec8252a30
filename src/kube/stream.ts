import type { IncomingHttpHeaders } from "node:http";
import type { Socket } from "node:net";
import { Readable } from "node:stream";
import type { Dispatcher } from "undici";
import { ApiError } from "./errors.ts";
import { onAbort } from "./signals.ts";

export interface Upgraded {
  readonly socket: Socket;
  readonly headers: IncomingHttpHeaders;
}

const longestErrorBytes = 64 * 1024;

/**
 * Sends a request whose reply has no end in sight: a body that is read at the reader's pace, or after a 101 the bare
 * socket. The dispatcher is for this request alone, and ends with it. The signal counts only until the reply begins.
 */
export function openStream(
  dispatcher: Dispatcher,
  request: Dispatcher.DispatchOptions,
  signal: AbortSignal,
): Promise<Readable | Upgraded> {
  return new Promise((resolve, reject) => {
    let body: Readable | undefined;
    let code = 0;
    let complaint = "";
    const end = (error?: Error): void => {
      release();
      if (error) reject(error);
      queueMicrotask(() => void dispatcher.destroy());
    };
    let release = (): void => {};
    release = onAbort(signal, () => end(signal.reason as Error));

    dispatcher.dispatch(request, {
      onRequestStart() {},
      onRequestUpgrade(_controller, _code, headers, socket) {
        resolve({ socket: socket.on("error", () => {}) as Socket, headers });
        end();
      },
      onResponseStart(controller, statusCode) {
        code = statusCode;
        if (code < 200 || code >= 300 || request.upgrade) return;
        release();
        body = new Readable({
          read: () => controller.resume(),
          destroy(error, done) {
            end();
            done(error);
          },
        });
        // A failure that comes before the reader does stays on the stream, where the reader finds it.
        resolve(body.on("error", () => {}));
      },
      onResponseData(controller, chunk) {
        if (!body) complaint += complaint.length < longestErrorBytes ? chunk.toString() : "";
        else if (!body.push(chunk)) controller.pause();
      },
      onResponseEnd() {
        if (body) body.push(null);
        else end(ApiError.fromBody(code, complaint));
      },
      onResponseError(_controller, error) {
        body?.destroy(error);
        end(error);
      },
    });
  });
}
