import { createServer as createHttpServer } from "node:http";
import { createSecureServer, type ServerHttp2Session } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import type { AddressInfo, Server, Socket } from "node:net";
import { text } from "node:stream/consumers";
import { vi } from "vitest";
import { Client } from "../../src/kube/client.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { afterTest } from "./after-test.ts";
import { aKeyPair } from "./certificates.ts";
import { prove } from "./eventually.ts";

const serverName = "api.test";
export const serverPair = await aKeyPair(serverName);

// A loaded machine can stall a test for seconds.
const polling = { interval: 2, timeout: 30_000 };

/** Like `eventually`, but it polls fast, and also under fake timers. */
export const until = <T>(check: () => T) => vi.waitFor(() => prove(check), polling);

export function anObject(name: string, version: number, namespace = "a") {
  return { metadata: { namespace, name, resourceVersion: String(version) } };
}

export function aLog() {
  const log = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), child: () => log };
  return log;
}

/** Listens on loopback for the current test, and keeps track of the connections. */
export async function listen(server: Server) {
  const sockets = new Set<Socket>();
  const listening = { port: 0, sockets, accepted: 0 };
  server.on("connection", (socket) => {
    listening.accepted++;
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  afterTest(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  listening.port = (server.address() as AddressInfo).port;
  return listening;
}

/** A server whose every answer the test gives, for faults that a real API server cannot show. */
export async function loopbackApi(protocol: "http" | "https" | "h2" = "http", answer?: (call) => unknown) {
  const calls = [];
  let taken = 0;
  const onRequest = (request, response) =>
    void text(request).then(
      (body) => take(request, response, body),
      () => {},
    );
  const take = (request, response, body: string) => {
    const url = new URL(request.url, "http://localhost");
    const call = {
      request,
      response,
      path: url.pathname,
      query: Object.fromEntries(url.searchParams),
      body: body && JSON.parse(body),
      closed: false,
      reply: (code: number, value = {}, headers = {}) =>
        call.bare(code, JSON.stringify(value), { "audit-id": "test", ...headers }),
      /** Answers as a gateway does, without the API server's headers. */
      bare: (code: number, content = "", headers = {}) => response.writeHead(code, headers).end(content),
      list: (version: number, items = [], more?: string) =>
        call.reply(200, { metadata: { resourceVersion: String(version), continue: more }, items }),
      send: (type: string, object) => response.write(`${JSON.stringify({ type, object })}\n`),
    };
    response.on("close", () => (call.closed = true));
    calls.push(call);
    answer?.(call);
  };
  const tls = { ...serverPair, requestCert: true, rejectUnauthorized: false };
  // Like an API server, it does not close a connection that its client still counts on.
  const patient = { keepAliveTimeout: 120_000 };
  const server = {
    http: () => createHttpServer(patient, onRequest),
    https: () => createHttpsServer({ ...tls, ...patient }, onRequest),
    h2: () => createSecureServer({ ...tls, allowHTTP1: true }, onRequest),
  }[protocol]();
  const sessions: ServerHttp2Session[] = [];
  server.on("session", (session) => sessions.push(session));
  const net = await listen(server);
  const url = `${protocol === "http" ? "http" : "https"}://127.0.0.1:${net.port}`;

  return {
    url,
    net,
    calls,
    sessions,
    /** The first call that this function has not yet returned. */
    async next() {
      await vi.waitUntil(() => calls.length > taken, polling);
      return calls[taken++];
    },
    /** `config` is read again whenever the client checks its credential. */
    connect(config = {}, options = {}) {
      const life = new AbortController();
      afterTest(() => life.abort());
      const base = { server: url, origin: "test", ca: { text: serverPair.cert }, tlsServerName: serverName };
      const credentials = new Credentials(() => ({ ...base, ...config }));
      const client = new Client("the cluster", { credentials, signal: life.signal, ...options });
      return { client, credentials, life, log: aLog() };
    },
  };
}
