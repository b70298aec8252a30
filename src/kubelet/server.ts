import { once } from "node:events";
import { ServerResponse, type IncomingMessage } from "node:http";
import { createServer, type Server } from "node:https";
import type { Socket } from "node:net";
import { parseTarget, Rejection, reply, type Call } from "../http/call.ts";
import { InputError, messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import type { Log } from "../util/log.ts";
import { childOf, onAbort } from "../util/signals.ts";

export interface ServerTls {
  readonly cert: string;
  readonly key: string;
  /** Signs the certificates that clients may present. */
  readonly ca: string | undefined;
}

export interface ServerOptions {
  /** All interfaces if absent. */
  readonly address: string | undefined;
  /** The first that is free is taken. */
  readonly ports: readonly number[];
  readonly tls: Live<ServerTls>;
  readonly mostStreams: number;
  readonly handle: (call: Call) => Promise<void>;
  readonly log: Log;
  readonly signal: AbortSignal;
}

/** For the TLS handshake, and then again for the headers. */
const slowClientMs = 10_000;
const spareConnections = 500;

/** Serves the kubelet's port until the signal aborts, and returns its number. */
export async function serveKubeletPort(options: ServerOptions): Promise<number> {
  const { tls, mostStreams, signal } = options;
  const server = createServer({
    requestCert: true,
    // A caller may bring a token instead.
    rejectUnauthorized: false,
    handshakeTimeout: slowClientMs,
    headersTimeout: slowClientMs,
    requestTimeout: slowClientMs,
    connectionsCheckingInterval: 1000,
    // Longer than a Go client keeps an idle connection, so that it never sends on one that we are closing.
    keepAliveTimeout: 100_000,
    keepAlive: true,
    keepAliveInitialDelay: 30_000,
    // A command's arguments travel in the URL.
    maxHeaderSize: 1024 * 1024,
  });
  server.maxConnections = mostStreams + spareConnections;
  // With no CA of ours, Node.js would trust the public ones.
  tls.follow(
    ({ cert, key, ca }) => server.setSecureContext({ cert, key, ca: ca ?? [], minVersion: "TLSv1.2" }),
    signal,
  );

  server.on("connection", (socket: Socket) =>
    socket.once(
      "close",
      // The open logs first say why they end.
      onAbort(signal, () => setImmediate(() => socket.destroy())),
    ),
  );
  // A certificate is checked once, in the handshake. After a change of CA, its owner must connect again.
  const checkedAgainst = new WeakMap<Socket, string | undefined>();
  server.prependListener("secureConnection", (socket) => checkedAgainst.set(socket, tls.value.ca));
  const take = (request: IncomingMessage, response: ServerResponse, upgrade?: Call["upgrade"]): void => {
    if (checkedAgainst.get(request.socket) === tls.value.ca) void answer(options, request, response, upgrade);
    else request.socket.destroy();
  };
  server.on("request", take);
  server.on("upgrade", (request, socket: Socket, head) => {
    socket.on("error", () => {});
    // Until the upgrade is accepted, it is answered like any other request.
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket);
    } catch {
      // It was sent behind another request whose answer is still under way.
      return void socket.destroy();
    }
    response.once("finish", () => socket.destroySoon());
    // The server no longer does this, and a long answer would wait for it for ever.
    socket.on("drain", () => response.emit("drain"));
    take(request, response, { socket, head });
  });

  const port = await listen(server, options);
  server.on("error", (error) => options.log.warn(`the kubelet port: ${error.message}`));
  onAbort(signal, () => server.close());
  return port;
}

async function answer(
  { handle, log, signal }: ServerOptions,
  request: IncomingMessage,
  response: ServerResponse,
  upgrade?: Call["upgrade"],
): Promise<void> {
  const life = childOf(signal);
  // A request that waits behind another on its connection hears of the end only from the socket.
  const end = (): void => life.abort(new Error("the caller has gone"));
  request.socket.setMaxListeners(0).once("close", end);
  response.once("close", end);
  try {
    await handle({ request, response, upgrade, signal: life.signal, ...parseTarget(request.url ?? "") });
  } catch (error) {
    const { code, message } = error instanceof Rejection ? error : new Rejection(500, messageOf(error));
    log.debug({ path: request.url?.split("?")[0]?.slice(0, 300), code }, message);
    // Strangers must not use up the connections by keeping theirs open.
    if (code === 401) response.shouldKeepAlive = false;
    if (response.headersSent || life.signal.aborted) response.destroy();
    else reply(response, code, message);
  } finally {
    request.socket.off("close", end);
    end();
  }
}

async function listen(server: Server, { address, ports }: ServerOptions): Promise<number> {
  let cause = "";
  for (const port of ports) {
    try {
      await once(server.listen({ host: address, port }), "listening");
      return port;
    } catch (error) {
      cause ||= messageOf(error);
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") break;
    }
  }
  throw new InputError(`cannot open the kubelet port (${cause}); choose another --listen-port or --listen-address`);
}
