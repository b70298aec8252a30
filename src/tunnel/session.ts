import { once } from "node:events";
import {
  connect,
  performServerHandshake,
  type ClientHttp2Session,
  type Http2Session,
  type Http2Stream,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import { mostTableBytes } from "../api/relay.ts";
import { Live } from "../util/live.ts";
import type { Arrival, Order } from "./calls.ts";
import { limits, type End, type Traffic } from "./traffic.ts";

// HTTP/2 over one authenticated connection. It gives each call its own flow control and its own half-close.

/** What a stream may have in flight or unread. */
export const windowBytes = { usual: 2 ** 21, tight: 2 ** 16 };
const sessionWindowBytes = 32 * 2 ** 20;
const sessionOptions = {
  // Nothing would listen for the errors of a pushed stream.
  settings: { enablePush: false, initialWindowSize: windowBytes.usual, maxConcurrentStreams: 2 * limits.connections },
  // `Traffic` limits memory. Node.js's own guards count over a session's whole life, and would end a healthy one.
  maxSessionMemory: 4096,
  maxSessionInvalidFrames: 2 ** 31,
  maxSessionRejectedStreams: 2 ** 31,
};
/** Seconds without a byte, after which a session gets no new calls, and after which its calls are given up. */
const silence = { stalled: 4, lost: 60 };

/** A chunk below this size is copied, since it would keep alive the whole 64 KiB that were read with it. */
const smallChunkBytes = 8192;

const paths = { call: "/call", reset: "/reset", table: "/table" };

/** "stalled" keeps its open calls, since they outlast a short gap on any wire. "over" finishes them and takes no more. */
export type SessionState = "up" | "stalled" | "over";

export abstract class Session<Raw extends Http2Session = Http2Session> {
  readonly state = new Live<SessionState>("up");
  protected readonly raw: Raw;
  readonly #socket: Socket;
  #streams = 0;

  constructor(raw: Raw, socket: Socket, traffic: Traffic) {
    this.raw = raw;
    this.#socket = socket;
    // Left to itself, Node.js ignores the connection's end, and after some errors ends the streams as if all were well.
    socket.once("end", () => this.destroy()).prependListener("error", () => this.destroy());
    const life = new AbortController();
    raw.on("error", () => {}).on("goaway", () => this.state.set("over"));
    this.onStarted(() => raw.setLocalWindowSize(sessionWindowBytes));
    traffic.isTight.follow((isTight) => {
      if (!raw.destroyed) raw.settings({ initialWindowSize: windowBytes[isTight ? "tight" : "usual"] });
    }, life.signal);
    const timer = this.#watchSilence(socket);
    raw.once("close", () => {
      clearInterval(timer);
      life.abort();
      socket.destroy();
      this.state.set("over");
    });
  }

  /** Calls the listener once the peer has begun its side of the session. */
  onStarted(listener: () => void): void {
    this.raw.once("remoteSettings", () => this.raw.destroyed || this.state.value === "over" || listener());
  }

  /** Takes no more calls, and closes after the last. HTTP/2's own way to do that would stop the pings. */
  retire(): void {
    this.state.set("over");
    if (this.#streams === 0) this.raw.close();
  }

  /** Counts a stream, and makes it one end of a connection. */
  protected endOf(stream: Http2Stream, reset = (): void => void stream.destroy(new Error("reset"))): End {
    this.#streams++;
    stream.on("error", () => {});
    stream.once("close", () => --this.#streams === 0 && this.state.value === "over" && this.raw.close());
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean =>
      push(chunk && chunk.length < smallChunkBytes ? Buffer.from(new Uint8Array(chunk).buffer) : chunk);
    // A stream that both sides have ended is whole, even if its session closes before a slow reader has it all.
    return { stream, reset, wasCut: () => stream.aborted || !!stream.rstCode };
  }

  destroy(): void {
    this.state.set("over");
    this.raw.destroy(new Error("the link is lost"));
    // Node.js would first wait for its last bytes to leave, which on a frozen connection is for ever.
    this.#socket.destroy();
  }

  /** It counts ticks and not time, so that a pause of this process is not taken for the peer's silence. */
  #watchSilence(socket: Socket): NodeJS.Timeout {
    let [seen, quiet, isPinging] = [0, 0, false];
    return setInterval(() => {
      quiet = socket.bytesRead === seen ? quiet + 1 : 0;
      seen = socket.bytesRead;
      const state = this.state.value;
      if (state === "up" || state === "stalled") this.state.set(quiet < silence.stalled ? "up" : "stalled");
      if (quiet >= silence.lost) return this.destroy();
      if (quiet > 0 && !isPinging && !this.raw.closed && !this.raw.destroyed)
        isPinging = this.raw.ping(() => (isPinging = false));
    }, 1000).unref();
  }
}

/** The side that opens streams. */
export class CallingSession extends Session<ClientHttp2Session> {
  constructor(socket: Socket, traffic: Traffic) {
    const options = { ...sessionOptions, peerMaxConcurrentStreams: limits.connections, createConnection: () => socket };
    super(connect("http://tunnel", options), socket, traffic);
  }

  /** Bytes may be sent at once, which saves a round trip. A refusal arrives as a reset. */
  call(details: Arrival | Order): End {
    const stream = this.raw.request({ ":method": "POST", ":path": paths.call, details: JSON.stringify(details) });
    let hasAsked = false;
    // An HTTP/2 server hangs up on a client that resets many streams, so the server is asked to do it.
    return this.endOf(stream, () => {
      if (stream.destroyed || hasAsked) return;
      if (stream.closed || this.raw.closed || this.raw.destroyed) return void stream.destroy(new Error("reset"));
      hasAsked = true;
      stream.removeAllListeners("data").resume();
      const request = this.raw.request({ ":method": "DELETE", ":path": paths.reset, stream: `${stream.id}` });
      request.on("error", () => stream.destroy(new Error("reset"))).resume();
      // A peer that has been taken over may never do it.
      const timer = setTimeout(() => {
        for (const each of [stream, request]) each.destroy(new Error("reset"));
      }, silence.lost * 1000).unref();
      let open = 2;
      for (const each of [stream, request]) each.once("close", () => --open === 0 && clearTimeout(timer));
    });
  }

  /** Resolves once the relay listens on the table's ports. */
  async sendTable(json: string): Promise<void> {
    const request = this.raw.request({ ":method": "PUT", ":path": paths.table });
    let status: unknown;
    request.once("response", (headers) => (status = headers[":status"])).resume();
    request.end(json);
    await once(request, "close");
    if (status !== 204) throw new Error("the relay did not take its table");
  }
}

export interface Answers {
  readonly onCall: (details: unknown, caller: End) => void;
  /** Only a relay takes tables. */
  readonly onTable?: (json: string) => Promise<void>;
}

/** The side that accepts streams. */
export class AnsweringSession extends Session<ServerHttp2Session> {
  readonly #calls = new Map<string, End>();
  readonly #answers: Answers;

  constructor(socket: Socket, traffic: Traffic, answers: Answers) {
    super(performServerHandshake(socket, sessionOptions), socket, traffic);
    this.#answers = answers;
    this.raw.on("stream", (stream, headers) => {
      const end = this.endOf(stream);
      this.#answer(stream, end, headers).catch(() => end.reset());
    });
  }

  async #answer(stream: ServerHttp2Stream, end: End, headers: IncomingHttpHeaders): Promise<void> {
    const { onCall, onTable } = this.#answers;
    const path = headers[":path"];
    if (path !== paths.reset && this.state.value === "over") throw new Error("the session is retired");
    // Node.js would end the reply to a HEAD at once, and leave the other end of the call with nowhere to send.
    if (path === paths.call && headers[":method"] === "POST") {
      const id = `${stream.id}`;
      this.#calls.set(id, end);
      stream.once("close", () => this.#calls.delete(id)).respond({ ":status": 200 });
      return onCall(headers.details, end);
    }
    if (path === paths.reset) this.#calls.get(String(headers.stream))?.reset();
    else if (path === paths.table && onTable) await onTable(await textOf(stream));
    else throw new Error("no such request");
    stream.resume().respond({ ":status": 204 }, { endStream: true });
  }
}

function textOf(stream: ServerHttp2Stream): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    stream.on("data", (chunk: Buffer) => {
      if ((size += chunk.length) <= mostTableBytes) chunks.push(chunk);
      else reject(new Error("the table is too large"));
    });
    stream.once("end", () => resolve(Buffer.concat(chunks).toString()));
  });
}
