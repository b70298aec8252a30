import type { IncomingHttpHeaders } from "node:http";
import type { Dispatcher } from "undici";
import { onAbort } from "../util/signals.ts";

export interface Reply {
  readonly code: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
}

export interface ExchangeOptions {
  readonly signal?: AbortSignal | undefined;
  /** Covers the wait for a connection too, unlike undici's timeouts. */
  readonly withinMs?: number | undefined;
  /** Called when a successful reply begins. What it throws ends the exchange. */
  readonly onOpen?: (() => void) | undefined;
  /** Takes the body of a successful reply piece by piece. What it throws ends the exchange. */
  readonly onData?: (chunk: Buffer) => void;
}

const largestBodyBytes = 256 * 1024 * 1024;

/** One request and its reply, with no stream object between the socket and the caller. */
export function exchange(
  dispatcher: Dispatcher,
  request: Dispatcher.DispatchOptions,
  { signal, withinMs, onOpen, onData }: ExchangeOptions = {},
): Promise<Reply> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const chunks: Buffer[] = [];
    let size = 0;
    let code = 0;
    let headers: IncomingHttpHeaders = {};
    let started: Dispatcher.DispatchController | undefined;
    let failure: Error | undefined;

    const finish = (): void => {
      release?.();
      clearTimeout(deadline);
    };
    const fail = (error: Error): void => {
      failure ??= error;
      finish();
      reject(error);
    };
    const abort = (error: Error): void => {
      fail(error);
      started?.abort(error);
    };
    const release = signal && onAbort(signal, () => abort(signal.reason as Error));
    const deadline = withinMs && setTimeout(() => abort(new Error(`no answer within ${withinMs / 1000} s`)), withinMs);

    dispatcher.dispatch(request, {
      onRequestStart(controller) {
        started = controller;
        if (failure) controller.abort(failure);
      },
      onResponseStart(_controller, statusCode, received) {
        code = statusCode;
        headers = received;
        try {
          if (code === 200) onOpen?.();
        } catch (error) {
          abort(error as Error);
        }
      },
      onResponseData(_controller, chunk) {
        if (failure) return;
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
        finish();
        resolve({ code, headers, body: (chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks)).toString() });
      },
      onResponseError: (_controller, error) => fail(error),
    });
  });
}
