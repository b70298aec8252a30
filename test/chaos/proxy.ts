import { randomInt } from "node:crypto";
import { readFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { connect, createSecureServer, type ClientHttp2Session } from "node:http2";
import { Agent, request } from "node:https";
import type { Socket } from "node:net";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext } from "node:tls";
import { listenOnLoopback } from "../bed/ports.ts";
import type { Cluster } from "../support/cluster.ts";

const hopHeaders = /^(:|host$|connection$|keep-alive$|transfer-encoding$|x-remote-)/;
/** What gateways of several makes send in place of a Status. */
const gatewayPages = [
  { type: "text/plain", text: "default backend" },
  { type: "text/html", text: "<html><body>No route</body></html>" },
  { type: "application/json", text: '{"message":"no route"}' },
  { type: "text/plain", text: "" },
];
const reasons = { 401: "Unauthorized", 429: "TooManyRequests", 500: "InternalError" };
/** On a quiet link, faults that wait for a request would otherwise pile up into one long outage. */
const mostPending = 6;

/**
 * Stands in front of an API server, with that server's certificate, so that it can spoil single requests. A client's
 * certificate cannot pass through it, so it vouches for that user as Kubernetes' front proxy does.
 */
export class FaultyProxy {
  server = "";
  /** Tokens and serial numbers of certificates. The API server itself issues none that lasts under ten minutes. */
  readonly expired = new Set<string>();
  #sockets = new Set<Socket>();
  #cutUntil = 0;
  #stalledUntil = 0;
  #refusals: number[] = [];
  #refusedDeletes: number[] = [];
  #outage = { status: 0, until: 0 };
  #losses: string[] = [];
  #refusedPaths = new Map<string, { ms: number; since?: number }>();
  #target: string;
  #agents: { plain: Agent; vouching: Agent };
  /** For each HTTP/2 session of a client, one to the server. A handshake for each watch would cost too much. */
  #sessions = new WeakMap<object, ClientHttp2Session>();
  #listener;
  #hit: (what: string) => void;

  constructor({ bed, name }: Cluster, hit: (what: string) => void) {
    const read = (file: string) => readFileSync(bed.path(name, file));
    const ca = read("ca.crt");
    this.#hit = hit;
    this.#target = bed.adminAccess(name).server;
    const agent = (own = {}) => new Agent({ keepAlive: true, secureContext: createSecureContext({ ca, ...own }) });
    this.#agents = { plain: agent(), vouching: agent({ cert: read("proxy.crt"), key: read("proxy.key") }) };
    const tls = { cert: read("server.crt"), key: read("server.key"), ca, requestCert: true, rejectUnauthorized: false };
    this.#listener = createSecureServer(
      { ...tls, allowHTTP1: true, noDelay: true, settings: { maxConcurrentStreams: 100 } },
      (incoming, reply) => {
        this.#serve(incoming, reply).catch(() => reply.destroy(new Error("broken off")));
      },
    );
    this.#listener.on("connection", (socket: Socket) => {
      if (Date.now() < this.#cutUntil) return void socket.destroy();
      this.#sockets.add(socket.on("close", () => this.#sockets.delete(socket)));
    });
  }

  async listen() {
    this.server = `https://127.0.0.1:${await listenOnLoopback(this.#listener)}`;
  }

  cut(ms: number) {
    this.#cutUntil = Math.max(this.#cutUntil, Date.now() + ms);
    for (const socket of this.#sockets) {
      this.#hit("connections cut");
      socket.destroy();
    }
  }

  /** Requests, replies and watch events are held, and arrive late. */
  stall(ms: number) {
    this.#stalledUntil = Math.max(this.#stalledUntil, Date.now() + ms);
  }

  /** The next requests get this status, and never reach the server. A 403 or 404 is a gateway's, with no Status. */
  refuse(status: number, count: number) {
    this.#refusals = [...this.#refusals, ...Array(count).fill(status)].slice(-mostPending);
  }

  refuseDeletes(status: number, count: number) {
    this.#refusedDeletes = [...this.#refusedDeletes, ...Array(count).fill(status)].slice(-mostPending);
  }

  /** As a gateway that has lost its route, it ends the open watches too. */
  refuseAll(status: number, ms: number) {
    this.#outage = { status, until: Date.now() + ms };
    this.cut(0);
  }

  /** Answers 500 for this long after the first request for the path. */
  refusePath(path: string, ms: number) {
    this.#refusedPaths.set(path, { ms });
  }

  /** The next writes that succeed get a reset or a 500. Leases and events are passed over, or they would take most. */
  loseReplies(how: string, count: number) {
    this.#losses = [...this.#losses, ...Array(count).fill(how)].slice(-mostPending);
  }

  heal() {
    [this.#refusals, this.#losses, this.#cutUntil, this.#stalledUntil] = [[], [], 0, 0];
    [this.#refusedDeletes, this.#outage.until] = [[], 0];
    this.#refusedPaths.clear();
  }

  async #passStall() {
    if (Date.now() < this.#stalledUntil) this.#hit("messages stalled");
    while (Date.now() < this.#stalledUntil) await sleep(25);
  }

  async #serve(incoming, reply) {
    const { method, url, socket } = incoming;
    // A resumed session counts as authorized even if it never had a certificate.
    const peer = socket.authorized && socket.getPeerCertificate().subject ? socket.getPeerCertificate() : undefined;
    let isAbandoned = false;
    reply.on("close", () => (isAbandoned = true)).on("error", () => {});
    const body = await buffer(incoming);
    await this.#passStall();
    if (isAbandoned) return;

    const credential = peer?.serialNumber ?? incoming.headers.authorization?.replace("Bearer ", "");
    const refusal = this.expired.has(credential) ? 401 : this.#refusalOf(method, url);
    if (refusal) {
      this.#hit(refusal in reasons ? `answers of ${refusal}` : `bare answers to ${method}`);
      return answer(reply, refusal);
    }

    const headers = endToEnd(incoming.headers);
    if (peer) Object.assign(headers, { "x-remote-user": peer.subject.CN, "x-remote-group": peer.subject.O ?? [] });
    const response = await this.#forward(incoming, headers, body, this.#agents[peer ? "vouching" : "plain"]);
    const hasWritten = method !== "GET" && response.statusCode < 300 && !/\/(leases|events|\w+reviews)\b/.test(url);
    const loss = hasWritten && this.#losses.shift();
    if (loss) {
      this.#hit("replies lost");
      response.resume();
      return loss === "500" ? answer(reply, 500) : reply.destroy();
    }
    await this.#passStall();
    if (isAbandoned) return response.destroy();
    reply.on("close", () => response.complete || response.destroy());
    reply.writeHead(response.statusCode, endToEnd(response.headers)).flushHeaders();
    for await (const chunk of response) {
      await this.#passStall();
      if (!isAbandoned) reply.write(chunk);
    }
    reply.end();
  }

  #refusalOf(method: string, url: string) {
    if (Date.now() < this.#outage.until) return this.#outage.status;
    const spell = this.#refusedPaths.get(url.split("?")[0]);
    if (spell && Date.now() < (spell.since ??= Date.now()) + spell.ms) return 500;
    return (method === "DELETE" && this.#refusedDeletes.shift()) || this.#refusals.shift();
  }

  #forward({ method, url, stream }, headers, body: Buffer, agent: Agent) {
    return new Promise<IncomingMessage>((resolve, reject) => {
      if (!stream) {
        const onResponse = (response) => resolve(response.on("error", () => {}));
        return void request(`${this.#target}${url}`, { method, headers, agent }, onResponse)
          .on("error", reject)
          .end(body);
      }
      const client = stream.session;
      if (!this.#sessions.has(client)) {
        const session = connect(this.#target, { secureContext: agent.options.secureContext }).on("error", () => {});
        session.on("close", () => client.destroy());
        client.on("close", () => session.destroy());
        this.#sessions.set(client, session);
      }
      const sent = this.#sessions
        .get(client)!
        .request({ ...headers, ":method": method, ":path": url }, { endStream: false });
      sent.on("response", (got) => resolve(Object.assign(sent, { statusCode: got[":status"], headers: got })));
      sent.on("error", reject).on("close", reject).end(body);
    });
  }
}

function endToEnd(headers: object) {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !hopHeaders.test(name)));
}

function answer(reply, code: number) {
  if (!(code in reasons)) {
    const { type, text } = gatewayPages[randomInt(gatewayPages.length)];
    return reply.writeHead(code, { "content-type": type }).end(text);
  }
  const status = { kind: "Status", apiVersion: "v1", status: "Failure", code, reason: reasons[code] };
  reply.writeHead(code, { "content-type": "application/json", ...(code === 429 && { "retry-after": "1" }) });
  reply.end(JSON.stringify({ ...status, message: "a fault on purpose" }));
}
