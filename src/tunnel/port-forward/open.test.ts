import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import type { WebSocket } from "ws";
import { afterTest } from "../../../test/support/after-test.ts";
import { eventually } from "../../../test/support/eventually.ts";
import { seeded } from "../../../test/support/fuzz.ts";
import { portForwardServer, spdyTo, webSocketTo, type Protocols } from "../../../test/support/port-forward.ts";
import { echoServer, freePort, tcpServer } from "../../../test/support/relay.ts";
import { control, controlFrame, dataFrame } from "../../http/streams/spdy-frames.ts";
import { SpdyConnection } from "../../http/streams/spdy.ts";
import { portForward } from "./open.ts";

const pod = { namespace: "twins", name: "relay-0" };
const path = "/api/v1/namespaces/twins/pods/relay-0/portforward";
const [bySpdy, byWebSocket] = [`POST ${path}`, `GET ${path}?ports=28990`];

async function forwarded(protocols: Protocols, requests?: string[]) {
  const stream = await portForward(await portForwardServer(protocols, requests), pod, 28_990);
  afterTest(() => void stream.destroy());
  return stream;
}

async function allOf(stream: Duplex) {
  const chunks: Buffer[] = [];
  stream.on("data", (chunk: Buffer) => chunks.push(chunk));
  await new Promise((resolve) => (stream.closed ? resolve(0) : stream.once("close", resolve)));
  return Buffer.concat(chunks);
}

describe.for([
  { name: "SPDY", to: (at) => ({ spdy: spdyTo(at) }), asks: [bySpdy] },
  { name: "a WebSocket", to: (at) => ({ webSocket: webSocketTo(at) }), asks: [bySpdy, byWebSocket] },
])("a port-forward over $name", ({ to, asks }) => {
  it("carries bytes both ways, however large one write is", async () => {
    const [requests, sent, chunks] = [[] as string[], randomBytes(3 * 2 ** 20), [] as Buffer[]];
    const stream = await forwarded(to(await echoServer()), requests);
    stream.on("data", (chunk: Buffer) => chunks.push(chunk)).write(sent);
    await eventually(() => Buffer.concat(chunks).equals(sent));
    expect(requests).toEqual(asks);
  });

  it("ends after the pod's last bytes", async () => {
    const stream = await forwarded(to(await tcpServer((socket) => socket.end("bye"))));
    expect([String(await allOf(stream)), stream.errored]).toEqual(["bye", null]);
  });

  it("fails with the runtime's reason", async () => {
    const stream = await forwarded(to(await freePort()));
    await eventually(() => /ECONNREFUSED/.test(stream.errored?.message ?? ""));
  });
});

it.for([
  { name: "a bad credential", spdy: 401, webSocket: 400, code: 401, asks: 1 },
  { name: "a missing pod, behind a gateway that fails on SPDY", spdy: 500, webSocket: 404, code: 404, asks: 2 },
  { name: "a missing pod, behind a gateway that refuses SPDY", spdy: 403, webSocket: 404, code: 404, asks: 2 },
  { name: "a missing pod, with no right to a WebSocket", spdy: 404, webSocket: 403, code: 404, asks: 2 },
])("a port-forward fails with the refusal that names the cause: $name", async ({ code, asks, ...protocols }) => {
  const requests: string[] = [];
  await expect(forwarded(protocols, requests)).rejects.toMatchObject({ code });
  expect(requests).toHaveLength(asks);
});

describe("over SPDY", () => {
  it("opens a pair of streams to the pod's port", async () => {
    const offers: object[] = [];
    await forwarded({
      spdy: (wire) =>
        void new SpdyConnection(wire).serve(
          (offer) => (offer.accept(), offers.push(Object.fromEntries(offer.headers))),
        ),
    });
    await eventually(() => offers.length === 2);
    expect(offers).toEqual(["error", "data"].map((streamtype) => ({ streamtype, port: "28990", requestid: "0" })));
  });

  it("answers a ping", async () => {
    const [ping, chunks] = [controlFrame(control.ping, [42]), [] as Buffer[]];
    await forwarded({ spdy: (_wire, socket) => socket.on("data", (chunk) => chunks.push(chunk)).write(ping) });
    await eventually(() => Buffer.concat(chunks).includes(ping));
  });

  it("stops reading while its reader does, and loses nothing", async () => {
    let server: Socket | undefined;
    const stream = await forwarded({
      spdy(_wire, socket) {
        server = socket;
        for (let count = 0; count < 400; count++) socket.write(dataFrame(3, Buffer.alloc(2 ** 16)));
        socket.write(dataFrame(1, undefined, true));
      },
    });
    await eventually(() => stream.readableLength >= stream.readableHighWaterMark);
    expect([stream.readableLength < 2 ** 20, Number(server?.writableLength) > 0]).toEqual([true, true]);
    expect((await allOf(stream)).length).toBe(400 * 2 ** 16);
  });

  it("gives only the data stream's bytes, and closes, whatever the frames are", async () => {
    let wire = Buffer.alloc(0);
    const credential = await portForwardServer({ spdy: (_wire, socket) => socket.end(wire) });
    const bytes = fc.uint8Array({ maxLength: 12 }).map((each) => Buffer.from(each));
    const frame = fc.oneof(
      fc.tuple(fc.constantFrom(0, 1, 3, 3, 5), bytes, fc.boolean()).map(([id, data, isLast]) => ({
        wire: dataFrame(id, data, isLast),
        data: id === 3 ? [data] : [],
      })),
      fc.tuple(fc.nat(9), bytes).map(([type, body]) => ({ wire: controlFrame(type, [], body), data: [] })),
    );
    const property = fc.asyncProperty(fc.array(frame), async (frames) => {
      wire = Buffer.concat(frames.map((each) => each.wire));
      const received = await allOf(await portForward(credential, pod, 1));
      expect(received).toEqual(Buffer.concat(frames.flatMap(({ data }) => data)).subarray(0, received.length));
    });
    await fc.assert(property, { ...seeded, numRuns: 100 });
  });
});

describe("over a WebSocket", () => {
  it("stops reading while its reader does, and loses nothing", async () => {
    let server: WebSocket | undefined;
    const stream = await forwarded({
      webSocket(webSocket) {
        server = webSocket;
        webSocket.send(Buffer.of(0, 1, 1));
        for (let count = 0; count < 400; count++) webSocket.send(Buffer.alloc(1 + 2 ** 16));
        webSocket.close();
      },
    });
    await eventually(() => stream.readableLength >= stream.readableHighWaterMark);
    expect([stream.readableLength < 2 ** 20, Number(server?.bufferedAmount) > 0]).toEqual([true, true]);
    let size = 0;
    await once(
      stream.on("data", (chunk: Buffer) => (size += chunk.length)),
      "end",
    );
    expect(size).toBe(400 * 2 ** 16);
  });

  it("gives only the data channel's bytes, and closes, whatever the messages are", async () => {
    let messages: Buffer[] = [];
    const credential = await portForwardServer({
      webSocket: (webSocket) =>
        webSocket.once("message", () => {
          for (const message of [Buffer.of(0, 1, 1), ...messages]) webSocket.send(message);
          webSocket.close();
        }),
    });
    const message = fc.tuple(fc.constantFrom([], [0], [0], [1], [7]), fc.uint8Array({ maxLength: 5 }));
    const property = fc.asyncProperty(fc.array(message), async (sent) => {
      messages = sent.map(([channel, bytes]) => Buffer.of(...channel, ...bytes));
      const stream = await portForward(credential, pod, 1);
      stream.write("go");
      const received = await allOf(stream);
      const data = Buffer.concat(messages.filter(([channel]) => channel === 0).map((each) => each.subarray(1)));
      expect(received).toEqual(stream.errored ? data.subarray(0, received.length) : data);
    });
    await fc.assert(property, { ...seeded, numRuns: 100 });
  });
});
