import { Duplex } from "node:stream";
import { WebSocket } from "ws";
import type { Credential } from "../kube/config/credentials.ts";
import { connectorFor, openSocket } from "../kube/connector.ts";
import type { NamespacedRef } from "../kube/objects.ts";
import { pathOf, pods } from "../kube/resources.ts";
import { errorFrom } from "../kube/stream.ts";

// One TCP connection to a pod through its API server. Every message starts with its channel, 0 for data and 1 for
// errors, and each channel starts with the port's number.

const protocol = "v4.channel.k8s.io";
const dataChannel = Buffer.of(0);
const portBytes = 2;
const upgradeWithinMs = 10_000;
const mostMessageBytes = 16 * 2 ** 20;

export async function portForward(credential: Credential, pod: NamespacedRef, port: number): Promise<Duplex> {
  const server = new URL(credential.server);
  const socket = await openSocket(connectorFor(credential, false), server);
  const path = pathOf(pods, { ...pod, subresource: "portforward" }, { ports: port });
  // The socket is open and encrypted already, so the URL only gives the host and the path.
  const webSocket = new WebSocket(`ws://${server.host}${server.pathname.replace(/\/+$/, "")}${path}`, protocol, {
    createConnection: () => socket,
    headers: { "user-agent": "twinlet", ...credential.headers },
    handshakeTimeout: upgradeWithinMs,
    maxPayload: mostMessageBytes,
    perMessageDeflate: false,
    // A mask keeps chosen bytes off the wire. These are encrypted, and a mask of zeros saves a pass over them.
    generateMask: (mask) => mask.fill(0),
  });
  const stream = streamOf(webSocket);
  await new Promise((resolve, reject) => {
    webSocket.once("open", resolve).once("error", reject);
    webSocket.once("unexpected-response", (_request, reply) => void errorFrom(reply, true).then(reject, reject));
  }).catch((error: unknown) => {
    stream.destroy();
    socket.destroy();
    throw error;
  });
  return stream;
}

function streamOf(webSocket: WebSocket): Duplex {
  const stream = new Duplex({
    allowHalfOpen: false,
    highWaterMark: 256 * 1024,
    read: () => webSocket.resume(),
    writev: (chunks, done) =>
      webSocket.send(Buffer.concat([dataChannel, ...chunks.map(({ chunk }) => chunk as Buffer)]), done),
    final(done) {
      webSocket.close();
      done();
    },
    destroy(error, done) {
      webSocket.terminate();
      done(error);
    },
  }).on("error", () => {});
  const started = new Set<number | undefined>();
  webSocket.on("message", (message: Buffer) => {
    const [channel] = message;
    const data = message.subarray(started.has(channel) ? 1 : 1 + portBytes);
    started.add(channel);
    if (data.length === 0) return;
    if (channel !== 0) stream.destroy(new Error(data.toString("utf8", 0, 300)));
    else if (!stream.push(data)) webSocket.pause();
  });
  webSocket.on("error", (error) => stream.destroy(error)).once("close", () => stream.push(null));
  return stream;
}
