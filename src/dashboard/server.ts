import { once } from "node:events";
import { createServer, STATUS_CODES, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { WebSocketServer } from "ws";
import { parseTarget, Rejection, reply } from "../http/call.ts";
import { InputError, messageOf } from "../util/errors.ts";
import { childOf, onAbort } from "../util/signals.ts";
import type { Asset } from "./assets.ts";
import { serveFeeds } from "./feed-socket.ts";
import { problemOf } from "./feed.ts";
import { Guard, safetyHeaders } from "./guard.ts";
import type { RequestContext } from "./request.ts";
import { readingRoutes, writingRoutes } from "./routes.ts";

/** An API server takes no more. */
const largestBodyBytes = 3 << 20;

/** Listens on the first free one of these loopback ports until the signal aborts. Returns the address to open. */
export async function serveDashboard(
  context: RequestContext,
  ports: readonly number[],
  assets: Map<string, Asset>,
): Promise<string> {
  // A client must be the one to close an idle connection, or its next request can meet the closing.
  const server = createServer({ keepAliveTimeout: 120_000 });
  const port = await listen(server, ports);
  const guard = new Guard(port);
  const sockets = new WebSocketServer({ noServer: true, maxPayload: 16 << 10, handleProtocols: () => "twinlet" });

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    guard.checkOrigin(request);
    const { segments, query } = parseTarget(request.url ?? "");
    const [first, name = ""] = segments;
    if (first === "api") {
      guard.checkToken(request.headers.authorization?.replace(/^Bearer /, ""));
      return call(context, name, request, response);
    }
    response.setHeader("set-cookie", guard.checkCookieOrToken(request, query.get("token") ?? undefined));
    if (request.method !== "GET") throw new Rejection(405, "Method Not Allowed");
    const asset = assets.get(first === "assets" ? name : "index.html");
    if (!asset) throw new Rejection(404, "There is no such file.");
    response.writeHead(200, { "content-type": asset.type }).end(asset.body);
  }

  server.on("request", (request, response) => {
    for (const [name, value] of Object.entries(safetyHeaders)) response.setHeader(name, value);
    answer(request, response).catch((error: unknown) => {
      if (response.headersSent) return void response.destroy();
      const problem = problemOf(error);
      // The API server's codes are not passed on, or the page would take its 401 for a wrong token.
      const code = error instanceof Rejection ? error.code : 502;
      if (request.url?.startsWith("/api/")) reply(response, code, JSON.stringify(problem), "application/json");
      else reply(response, code, problem.message);
    });
  });
  server.on("upgrade", (request, socket, head) => {
    socket.on("error", () => {});
    try {
      guard.checkOrigin(request);
      // A page can set no other header on a WebSocket.
      guard.checkToken(request.headers["sec-websocket-protocol"]?.split(/,\s*/)[1]);
      sockets.handleUpgrade(request, socket, head, (opened) => serveFeeds(opened, context));
    } catch (error) {
      const { code } = problemOf(error);
      socket.end(`HTTP/1.1 ${code} ${STATUS_CODES[code]}\r\nconnection: close\r\n\r\n`);
    }
  });
  onAbort(context.signal, () => {
    for (const socket of sockets.clients) socket.terminate();
    server.close().closeAllConnections();
  });
  return `http://127.0.0.1:${port}/?token=${guard.token}`;
}

async function listen(server: Server, [port, ...others]: readonly number[]): Promise<number> {
  try {
    await once(server.listen(port, "127.0.0.1"), "listening");
    return (server.address() as AddressInfo).port;
  } catch (error) {
    if (others.length > 0) return listen(server, others);
    throw new InputError(`--port: ${messageOf(error)}; choose another`);
  }
}

async function call(
  context: RequestContext,
  name: string,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const route = readingRoutes.get(name) ?? writingRoutes.get(name);
  if (!route) throw new Rejection(404, "there is no such call");
  if (request.method !== "POST") throw new Rejection(405, "Method Not Allowed");
  if (context.connection.value.readOnly && writingRoutes.has(name))
    throw new Rejection(403, "this dashboard was started with --read-only");
  const life = childOf(context.signal);
  response.once("close", () => life.abort());
  const result = await route({ ...context, signal: life.signal }, await jsonIn(request));
  if (!(result instanceof Readable)) return reply(response, 200, JSON.stringify(result), "application/json");
  response.writeHead(200, { "content-type": "text/plain; charset=utf-8" }).flushHeaders();
  await pipeline(result, response);
}

async function jsonIn(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  // A browser reads no answer before it has sent everything, so the excess is read and dropped.
  for await (const chunk of request as AsyncIterable<Buffer>)
    if ((size += chunk.length) <= largestBodyBytes) chunks.push(chunk);
  if (size > largestBodyBytes) throw new Rejection(413, "an object may have 3 MiB at most");
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    throw new Rejection(400, "the request is not JSON");
  }
}
