// An API server that serves port-forwards alone. It ends with the test.
import { once } from "node:events";
import { createServer } from "node:http";
import { connect, type AddressInfo, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import { WebSocketServer, type WebSocket } from "ws";
import type { Address } from "../../src/api/relay.ts";
import { SpdyConnection, spdyProbe } from "../../src/http/streams/spdy.ts";
import { acceptSpdy, type Wire } from "../../src/http/streams/wire.ts";
import type { Credential } from "../../src/kube/config/credentials.ts";
import { afterTest } from "./after-test.ts";

/** For each protocol: what to do with a connection, or the code with which to refuse it. */
export interface Protocols {
  readonly spdy?: number | ((wire: Wire, socket: Socket) => void);
  readonly webSocket?: number | ((webSocket: WebSocket) => void);
}

export async function portForwardServer({ spdy = 400, webSocket = 400 }: Protocols, requests: string[] = []) {
  const authorization = "Bearer test";
  const server = createServer().on("upgrade", (request, socket: Socket, head) => {
    afterTest(() => void socket.destroy());
    socket.on("error", () => {});
    requests.push(`${request.method} ${request.url}`);
    const refuse = (code: number) => socket.end(`HTTP/1.1 ${code} No\r\nConnection: close\r\n\r\nrefused`);
    if (request.headers.authorization !== authorization) return refuse(401);
    if (request.headers.upgrade === "SPDY/3.1") {
      if (typeof spdy === "number") return refuse(spdy);
      return spdy(acceptSpdy({ request, socket, head }, "portforward.k8s.io", spdyProbe), socket);
    }
    if (typeof webSocket === "number") return refuse(webSocket);
    new WebSocketServer({ noServer: true }).handleUpgrade(request, socket, head, (each) =>
      webSocket(each.on("error", () => {})),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  afterTest(() => void server.close());
  const { port } = server.address() as AddressInfo;
  return {
    server: `http://127.0.0.1:${port}`,
    tls: { rejectUnauthorized: true },
    headers: { authorization },
  } satisfies Credential;
}

/** Does with a port-forward over SPDY what a container runtime does. */
export function spdyTo({ address, port }: Address): (wire: Wire) => void {
  return (wire) => {
    const streams: Record<string, Duplex> = {};
    let socket: Socket | undefined;
    const serving = new SpdyConnection(wire).serve((offer) => {
      streams[offer.headers.get("streamtype") ?? ""] = offer.accept();
      const { data, error } = streams;
      if (!data || !error) return;
      socket = connect({ host: address, port, noDelay: true }).on("error", ({ message }) => error.write(message));
      data.pipe(socket).pipe(data, { end: false });
      socket.once("close", () => data.end(() => error.end()));
    });
    void serving.catch(() => {}).then(() => socket?.end());
  };
}

/** The same over a WebSocket. */
export function webSocketTo({ address, port }: Address): (webSocket: WebSocket) => void {
  return (webSocket) => {
    for (const channel of [0, 1]) webSocket.send(Buffer.of(channel, port % 256, port >> 8));
    const socket = connect({ host: address, port, noDelay: true });
    const send = (channel: number, data: Buffer): void => webSocket.send(Buffer.concat([Buffer.of(channel), data]));
    socket.on("data", (data) => send(0, data)).on("error", ({ message }) => send(1, Buffer.from(message)));
    socket.once("close", () => webSocket.close());
    webSocket.on("message", (message: Buffer) => socket.write(message.subarray(1))).once("close", () => socket.end());
  };
}
