import type { Duplex } from "node:stream";
import { WebSocket } from "ws";
import { errorFrom } from "../../kube/stream.ts";
import { upgradeWithinMs, type ForwardRequest } from "./request.ts";
import { ForwardedStream } from "./stream.ts";

// Over a WebSocket, every message of a port-forward starts with its channel, 0 for data and 1 for errors.
// Each channel starts with the port's number.

const protocol = "v4.channel.k8s.io";
const dataChannel = Buffer.of(0);
const portBytes = 2;
const mostMessageBytes = 16 * 2 ** 20;

export async function overWebSocket({ socket, host, path, headers, port }: ForwardRequest): Promise<Duplex> {
  // The socket is open and encrypted already, so the URL only gives the host and the path.
  const webSocket = new WebSocket(`ws://${host}${path}?ports=${port}`, protocol, {
    createConnection: () => socket,
    headers,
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
  const stream = new ForwardedStream({
    send: (chunks, done) => webSocket.send(Buffer.concat([dataChannel, ...chunks]), done),
    pause: () => webSocket.pause(),
    resume: () => webSocket.resume(),
    end: () => webSocket.close(),
    destroy: () => webSocket.terminate(),
  });
  const started = new Set<number | undefined>();
  webSocket.on("message", (message: Buffer) => {
    const [channel] = message;
    stream.receive(channel === 0 ? "data" : "error", message.subarray(started.has(channel) ? 1 : 1 + portBytes));
    started.add(channel);
  });
  webSocket.on("error", (error) => stream.destroy(error)).once("close", () => stream.push(null));
  return stream;
}
