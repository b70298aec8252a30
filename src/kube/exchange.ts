import type { IncomingHttpHeaders } from "node:http";
import type { Dispatcher } from "undici";
import { onAbort } from "./signals.ts";

export interface Reply {
  readonly code: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
}

export interface ExchangeOptions {
  readonly signal?: AbortSignal | undefined;
  /** Takes the body of a successful reply piece by piece. What it throws ends the exchange. */
  readonly onData?: (chunk: Buffer) => void;
}

const largestBodyBytes = 256 * 1024 * 1024;

/** One request and its reply, with no stream object between the socket and the caller. */
export function exchange(
  dispatcher: Dispatcher,
  request: Dispatcher.DispatchOptions,
  { signal, onData }: ExchangeOptions = {},
): Promise<Reply> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const chunks: Buffer[] = [];
    let size = 0;
    let code = 0;
    let headers: IncomingHttpHeaders = {};
    let started: Dispatcher.DispatchController | undefined;

    const fail = (error: Error): void => {
      release?.();
      reject(error);
    };
    const abort = (error: Error): void => {
      fail(error);
      started?.abort(error);
    };
    const release = signal && onAbort(signal, () => abort(signal.reason as Error));

    dispatcher.dispatch(request, {
      onRequestStart(controller) {
        started = controller;
        if (signal?.aborted) controller.abort(signal.reason as Error);
      },
      onResponseStart(_controller, statusCode, received) {
        code = statusCode;
        headers = received;
      },
      onResponseData(_controller, chunk) {
        try {
          if (onData && code === 200) return onData(chunk);
          size += chunk.length;
          if (size > largestBodyBytes) throw new Error("the reply is larger than 256 MiB");
          chunks.push(chunk);
        } catch (error) {
          abort(error as Error);
        }
      },
      onResponseEnd() {
        release?.();
        resolve({ code, headers, body: (chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks)).toString() });
      },
      onResponseError: (_controller, error) => fail(error),
    });
  });
}
