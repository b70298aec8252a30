import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { request, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";
import { connect } from "node:tls";
import { WebSocket } from "ws";
import { issueCertificate } from "../bed/pki.ts";
import type { Agent } from "./agent.ts";
import { bed } from "./beds.ts";
import { uniqueName } from "./names.ts";

/** Who calls an agent's kubelet port. */
export type Caller = { cert?: Buffer; key?: Buffer; token?: string };

const pairAt = (path: string) => ({ cert: readFileSync(`${path}.crt`), key: readFileSync(`${path}.key`) });

/** The certificate with which the consumer's API server calls kubelets. */
export const apiServer: Caller = pairAt(bed.path("consumer", "admin"));

export const spdyUpgrade = {
  connection: "Upgrade",
  upgrade: "SPDY/3.1",
  "x-stream-protocol-version": "v4.channel.k8s.io",
};

/** A new certificate for a subject such as "/O=group/CN=user", and the path of its files without their extension. */
export async function certified(subject: string, authority = bed.path("consumer", "ca")) {
  mkdirSync(bed.path("certificates"), { recursive: true });
  const path = bed.path("certificates", uniqueName());
  await issueCertificate(authority, path, subject);
  return { ...pairAt(path), path };
}

type Options = Pick<RequestOptions, "method" | "headers" | "agent"> & { as?: Caller };

/** Returns as soon as the answer begins. The path is sent as it is. */
export function openKubelet({ port }: { port: number }, path: string, { as = apiServer, ...options }: Options = {}) {
  const headers = { ...(as.token && { authorization: `Bearer ${as.token}` }), ...(options.headers as object) };
  const target = { host: bed.hostAddress, port, path, cert: as.cert, key: as.key, rejectUnauthorized: false };
  return new Promise<IncomingMessage>((resolve, reject) => {
    request({ ...target, agent: false, ...options, headers }, resolve)
      .on("upgrade", (response, socket) => {
        socket.destroy();
        resolve(response);
      })
      .on("error", reject)
      .end();
  });
}

export async function askKubelet(agent: { port: number }, path: string, options?: Options) {
  const response = await openKubelet(agent, path, options);
  return { code: response.statusCode, body: response.statusCode === 101 ? "" : await text(response) };
}

/** A bare connection, for what no HTTP client would send. */
export async function connectToKubelet({ port }: Agent, { cert, key }: Caller = apiServer) {
  const socket = connect({ host: bed.hostAddress, port, cert, key, rejectUnauthorized: false });
  await once(socket, "secureConnect");
  return socket.on("error", () => {});
}

export async function servedCertificate(agent: Agent) {
  const socket = await connectToKubelet(agent, {});
  const certificate = new X509Certificate(socket.getPeerCertificate().raw);
  socket.destroy();
  return certificate;
}

export async function openStreams(agent: Agent) {
  const { body } = await askKubelet(agent, "/metrics");
  return Number(/^twinlet_open_streams\S* (\d+)$/m.exec(body)?.[1]);
}

/** Reads a log from the consumer's API server as a web console does. `slowly` pauses after every message. */
export async function logOverWebSocket(namespace: string, pod: string, { query = "", slowly = false } = {}) {
  const { server, ca, credential } = bed.adminAccess("consumer");
  const url = `${server.replace("https", "wss")}/api/v1/namespaces/${namespace}/pods/${pod}/log?${query}`;
  const socket = new WebSocket(url, ["binary.k8s.io"], { ca, ...credential });
  let log = "";
  socket.on("message", (message: Buffer) => {
    log += message.toString();
    if (!slowly || socket.isPaused) return;
    socket.pause();
    setTimeout(() => socket.resume(), 2);
  });
  socket.on("unexpected-response", (_request, reply) => {
    void text(reply).then((body) => socket.emit("error", new Error(`HTTP ${reply.statusCode}: ${body}`)));
  });
  await once(socket, "close");
  return log;
}
