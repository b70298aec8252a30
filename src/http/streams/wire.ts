import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { Readable } from "node:stream";
import { WebSocketServer, type WebSocket } from "ws";
import { Rejection } from "../call.ts";

/** An upgraded connection. */
export interface Wire {
  /** A WebSocket's messages, or a socket's bytes. Ends when the caller has gone. */
  readonly incoming: AsyncIterable<Buffer>;
  /** `sent` is called when the data has left this process, or never will. A string is a text message. */
  send(data: Buffer | string, sent?: () => void): void;
  /** Waits for the caller to close the connection, and discards what it sends until then. */
  close(): void;
}

export interface Upgrade {
  readonly request: IncomingMessage;
  readonly socket: Socket;
  readonly head: Buffer;
}

const maxMessageBytes = 16 * 1024 * 1024;
/** An API server drops the output that it has yet to pass on if we hang up first, so a slow reader gets this long. */
const lingerMs = 600_000;
const probeEveryMs = 2000;

/** Answers with a 101. `probe` is something that the caller will ignore. */
export function acceptSpdy({ socket, head }: Upgrade, protocol: string, probe: Buffer): Wire {
  const headers = `Connection: Upgrade\r\nUpgrade: SPDY/3.1\r\nX-Stream-Protocol-Version: ${protocol}\r\n`;
  socket.setTimeout(0).setNoDelay().write(`HTTP/1.1 101 Switching Protocols\r\n${headers}\r\n`);
  const input = inputOf(socket, socket, () => socket.write(probe));
  if (head.length > 0) input.take(head);
  socket.on("data", input.take).on("end", () => {
    input.end();
    socket.destroySoon();
  });
  return {
    incoming: input.incoming,
    send: (data, sent) => void socket.write(data, () => sent?.()),
    close() {
      input.end();
      if (socket.destroyed) return;
      const timer = setTimeout(() => socket.destroy(), lingerMs).unref();
      socket.once("close", () => clearTimeout(timer));
    },
  };
}

/** Answers with a 101, or throws a Rejection. The protocol is empty if the caller named none. */
export function acceptWebSocket(upgrade: Upgrade, protocol: string): Wire {
  const webSocket = handshake(upgrade, protocol);
  // One at a time, or a caller that pings and never reads would fill our memory.
  let isPonging = false;
  const pong = (data?: Buffer): void => {
    if (isPonging) return;
    isPonging = true;
    webSocket.pong(data, false, () => (isPonging = false));
  };
  // kubectl gives up after a minute with no pong, and its pings wait behind the input that we hold back.
  const input = inputOf(upgrade.socket, webSocket, pong);
  webSocket.on("message", input.take).on("ping", pong).on("close", input.end);
  webSocket.on("error", () => upgrade.socket.destroy());
  return {
    incoming: input.incoming,
    send: (data, sent) => webSocket.send(data, () => sent?.()),
    close() {
      input.end();
      webSocket.close(1000);
    },
  };
}

function handshake({ request, socket, head }: Upgrade, protocol: string): WebSocket {
  const options = { noServer: true, autoPong: false, maxPayload: maxMessageBytes, closeTimeout: lingerMs };
  const server = new WebSocketServer(options);
  // The library refuses the slash in the name of port-forward's tunnel, so it is not shown the names.
  delete request.headers["sec-websocket-protocol"];
  if (protocol) server.on("headers", (lines) => lines.push(`Sec-WebSocket-Protocol: ${protocol}`));
  let outcome = new Error("the caller has gone") as WebSocket | Error;
  server.on("wsClientError", (error) => (outcome = error));
  server.handleUpgrade(request, socket, head, (webSocket) => (outcome = webSocket));
  if (outcome instanceof Error) throw new Rejection(400, `unable to upgrade: ${outcome.message}`);
  return outcome;
}

interface Input {
  readonly incoming: Readable;
  readonly take: (data: Buffer) => void;
  readonly end: () => void;
}

function inputOf(socket: Socket, source: { pause(): unknown; resume(): unknown }, probe: () => void): Input {
  let isOver = false;
  const incoming = new Readable({ objectMode: true, highWaterMark: 1, read: () => void source.resume() });
  // A socket that is not being read learns that its peer has gone only by writing.
  const timer = setInterval(() => {
    if (socket.isPaused() && socket.writableLength === 0) probe();
  }, probeEveryMs).unref();
  const end = (): void => {
    if (isOver) return;
    isOver = true;
    clearInterval(timer);
    incoming.push(null);
    source.resume();
  };
  socket.once("close", end);
  const take = (data: Buffer): void => {
    if (!isOver && !incoming.push(data)) source.pause();
  };
  return { incoming, take, end };
}
