import type { IncomingHttpHeaders } from "node:http";
import type { Readable } from "node:stream";
import { Pool, type Dispatcher } from "undici";
import { splitLines } from "../util/lines.ts";
import { RateLimit } from "../util/rate-limit.ts";
import { childOf, onAbort } from "../util/signals.ts";
import { backoffMs, pause } from "../util/time.ts";
import type { Credential, Credentials } from "./config/credentials.ts";
import { connectorFor, openSocket, type Connector } from "./connector.ts";
import { ApiError, GatewayError, hasCode } from "./errors.ts";
import { exchange, type Reply } from "./exchange.ts";
import { failureOf, isUnserved } from "./gateway.ts";
import { openStream, type Upgraded } from "./stream.ts";
import { WatchConnections } from "./watch-connections.ts";

export interface TransportOptions {
  readonly credentials: Credentials;
  /** Ends every request and watch, and refuses new ones. */
  readonly signal: AbortSignal;
  /** Unlimited when absent or 0. */
  readonly requestsPerSecond?: number;
  readonly burst?: number;
  readonly timeoutMs?: number;
  readonly deadConnectionMs?: number;
  /** Called after each attempt of a request. The code is 0 if no answer came. */
  readonly onAnswer?: (method: string, code: number) => void;
}

export interface Request {
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  readonly path: string;
  readonly body?: unknown;
  readonly headers?: IncomingHttpHeaders | undefined;
  /** Makes the request a heartbeat: it has connections of its own, no rate limit, one try and this much time. */
  readonly urgentWithinMs?: number | undefined;
}

/** The connections that belong to one server and TLS identity. */
interface Connections {
  readonly identity: string;
  readonly prefix: string;
  readonly connect: Connector;
  work: Pool;
  readonly urgent: Pool;
  readonly watches: WatchConnections;
}

const maxAttempts = 6;
/** An API server sends a bookmark every minute. Only HTTP/1.1, which has no pings, relies on that. */
const silentWatchMs = 90_000;
/** A gateway can answer pings for a watch that it has lost. The server would have ended that watch by this time. */
const overdueWatchMs = 630_000;

/** Sends requests to one API server. It handles credentials, connections, the rate limit and Retry-After. */
export class Transport {
  readonly signal: AbortSignal;
  readonly #options: TransportOptions;
  readonly #limit: RateLimit | undefined;
  #current: { credential: Credential; connections: Connections } | undefined;

  constructor(options: TransportOptions) {
    this.#options = options;
    this.signal = childOf(options.signal).signal;
    if (options.requestsPerSecond) this.#limit = new RateLimit(options.requestsPerSecond, options.burst ?? 1);
    onAbort(this.signal, () => {
      const connections = this.#current?.connections;
      connections?.watches.close(this.signal.reason as Error);
      for (const pool of [connections?.work, connections?.urgent]) void pool?.destroy(this.signal.reason as Error);
    });
  }

  /** For a connection that is opened elsewhere. */
  get credentials(): Credentials {
    return this.#options.credentials;
  }

  /** Returns the body of a successful reply, and throws an ApiError for any other. */
  async send(request: Request): Promise<string> {
    const { urgentWithinMs } = request;
    const timeoutMs = urgentWithinMs ?? (this.#options.timeoutMs || 60_000);
    const { onAnswer } = this.#options;
    let hasRenewedCredential = false;
    for (let tries = 1; ; tries++) {
      if (!urgentWithinMs) await this.#limit?.take(this.signal);
      const { credential, connections } = await this.#connection();
      const reply = await exchange(
        urgentWithinMs ? connections.urgent : connections.work,
        { ...dispatchOptions(request, credential, connections), headersTimeout: timeoutMs, bodyTimeout: timeoutMs },
        { signal: this.signal, withinMs: urgentWithinMs },
      ).catch((error: unknown) => {
        onAnswer?.(request.method, 0);
        throw error;
      });
      onAnswer?.(request.method, reply.code);
      if (reply.code >= 200 && reply.code < 300) return reply.body;

      const error = await this.#failure(request, reply);
      if (reply.code === 401 && !hasRenewedCredential && (await this.#options.credentials.get()) !== credential) {
        hasRenewedCredential = true;
        continue;
      }
      const waitMs = retryAfterMs(reply, tries);
      if (waitMs === undefined || urgentWithinMs || tries >= maxAttempts) throw error;
      await pause(waitMs, this.signal);
    }
  }

  /** Resolves when the server closes the stream without an error. */
  async watch(
    request: Request,
    onLine: (line: string) => void,
    signal: AbortSignal,
    onOpen?: () => void,
  ): Promise<void> {
    const { credential, connections } = await this.#connection();
    const stream = childOf(signal);
    try {
      const slot = await connections.watches.take((reason) => stream.abort(reason));
      const reply = await exchange(
        slot.dispatcher,
        {
          ...dispatchOptions(request, credential, connections),
          headersTimeout: 60_000,
          bodyTimeout: slot.multiplexed ? overdueWatchMs : silentWatchMs,
        },
        { signal: stream.signal, onOpen, onData: splitLines(onLine) },
      ).finally(() => slot.release());
      if (reply.code === 200) return;
      await pause(retryAfterMs(reply, 1) ?? 0, signal);
      throw await this.#failure(request, reply);
    } finally {
      stream.abort();
    }
  }

  /** A GET whose body has no time or size limit. The signal applies only until the reply begins. */
  download(path: string, signal: AbortSignal): Promise<Readable> {
    return this.#open({ method: "GET", path, headers: { accept: "*/*" } }, undefined, signal) as Promise<Readable>;
  }

  upgrade(request: Request & { protocol: string }, signal: AbortSignal): Promise<Upgraded> {
    return this.#open(
      { ...request, headers: { accept: "*/*", ...request.headers } },
      request.protocol,
      signal,
    ) as Promise<Upgraded>;
  }

  /** Each stream has a connection of its own, so that a stalled reader holds up no other. */
  async #open(request: Request, upgrade: string | undefined, signal: AbortSignal): Promise<Readable | Upgraded> {
    const { credential, connections } = await this.#connection();
    const server = new URL(credential.server);
    const { method, path, headers } = dispatchOptions(request, credential, connections);
    const options = { method, path, headers: { host: server.host, ...headers }, upgrade };
    return openStream(openSocket(connections.connect, server), options, signal).catch((error: unknown) => {
      if (hasCode(error, 401)) this.#options.credentials.invalidate();
      throw error;
    });
  }

  async #failure(request: Request, reply: Reply): Promise<ApiError> {
    if (reply.code === 401) this.#options.credentials.invalidate();
    const error = failureOf(reply);
    const get = (path: string): Promise<string> =>
      this.send({ method: "GET", path, urgentWithinMs: request.urgentWithinMs });
    const isFromApiServer = error instanceof GatewayError && (await isUnserved(request.path, reply, get));
    return isFromApiServer ? ApiError.fromBody(reply.code, reply.body) : error;
  }

  async #connection(): Promise<{ credential: Credential; connections: Connections }> {
    this.signal.throwIfAborted();
    const credential = await this.#options.credentials.get();
    this.signal.throwIfAborted();
    if (this.#current?.credential === credential) return this.#current;

    // undici joins repeated HTTP/2 headers with commas, which would merge impersonated groups into one.
    const allowH2 = !Object.values(credential.headers).some((value) => Array.isArray(value) && value.length > 1);
    const identity = JSON.stringify([credential.server, credential.proxyUrl, credential.tls, allowH2]);
    let connections = this.#current?.connections;
    if (!connections || connections.identity !== identity) {
      connections?.watches.close(new Error("the credential changed"));
      for (const pool of [connections?.work, connections?.urgent]) void pool?.close();
      connections = openConnections(credential, identity, allowH2, this.#options.deadConnectionMs);
    }
    return (this.#current = { credential, connections });
  }
}

function openConnections(
  credential: Credential,
  identity: string,
  allowH2: boolean,
  deadAfterMs = 30_000,
): Connections {
  const server = new URL(credential.server);
  const connect = connectorFor(credential, false);
  const workPool = (): Pool => new Pool(server.origin, { connect, connections: 32, keepAliveTimeout: 30_000 });
  // When a watch's connection is dead, the idle ones may be too, and the list that follows would hang on one.
  const renewWorkPool = (): void => {
    void connections.work.close();
    connections.work = workPool();
  };
  const connections: Connections = {
    identity,
    connect,
    prefix: server.pathname.replace(/\/+$/, ""),
    work: workPool(),
    urgent: new Pool(server.origin, { connect, keepAliveTimeout: 30_000 }),
    watches: new WatchConnections(server, connectorFor(credential, allowH2), deadAfterMs, renewWorkPool),
  };
  return connections;
}

function dispatchOptions(
  request: Request,
  credential: Credential,
  connections: Connections,
): Omit<Dispatcher.DispatchOptions, "headers"> & { headers: IncomingHttpHeaders } {
  const { method, path, body, headers } = request;
  return {
    method,
    path: connections.prefix + path,
    // Otherwise undici closes the connection after each DELETE that has a body.
    reset: false,
    body: body === undefined ? null : JSON.stringify(body),
    headers: {
      accept: "application/json",
      "user-agent": "twinlet",
      ...(body !== undefined && { "content-type": "application/json" }),
      ...headers,
      ...credential.headers,
    },
  };
}

/** How long to wait before sending the same request again, if the reply asks for that. */
function retryAfterMs({ code, headers, body }: Reply, tries: number): number | undefined {
  const header = headers["retry-after"];
  if (code !== 429 && !(code >= 500 && header)) return undefined;
  // A disruption budget also answers 429, and the caller must see that refusal.
  if (body.includes('"DisruptionBudget"')) return undefined;
  const askedMs = /^\d+$/.test(header ?? "") ? Number(header) * 1000 : Date.parse(header ?? "") - Date.now();
  return Math.min(askedMs > 0 ? askedMs : 0, 60_000) + backoffMs(tries, 100, 2000);
}
