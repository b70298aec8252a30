import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";

/** One request to the kubelet port. */
export interface Call {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** The path's segments, decoded, without the empty ones. */
  readonly segments: readonly string[];
  readonly query: URLSearchParams;
  /** Present if the caller asked to upgrade the connection. */
  readonly upgrade?: { readonly socket: Socket; readonly head: Buffer } | undefined;
  /** Aborts when the call is over, or its caller has gone. */
  readonly signal: AbortSignal;
}

/** An answer other than success, as plain text. */
export class Rejection extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export function reply(response: ServerResponse, code: number, body: string, type = "text/plain; charset=utf-8"): void {
  const headers = {
    "content-type": type,
    "content-length": Buffer.byteLength(body),
    "x-content-type-options": "nosniff",
  };
  response.writeHead(code, headers).end(body);
}

/** Splits a request target. Dot segments are not resolved, so what is authorized is what is served. */
export function parseTarget(target: string): Pick<Call, "segments" | "query"> {
  const mark = target.includes("?") ? target.indexOf("?") : target.length;
  try {
    const segments = target.slice(0, mark).split("/").filter(Boolean).map(decodeURIComponent);
    return { segments, query: new URLSearchParams(target.slice(mark + 1)) };
  } catch {
    throw new Rejection(400, "the path is not properly escaped");
  }
}
