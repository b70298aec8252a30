import { once } from "node:events";
import { connect as connectHttp2, constants, performServerHandshake, type ClientHttp2Session } from "node:http2";
import { connect, type Socket } from "node:net";
import { Duplex } from "node:stream";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { eventually, eventuallyFinds } from "../../test/support/eventually.ts";
import { seeded } from "../../test/support/fuzz.ts";
import { tcpServer, testSignal } from "../../test/support/relay.ts";
import { mostTableBytes } from "../api/relay.ts";
import { AnsweringSession, CallingSession, windowBytes, type Answers } from "./session.ts";
import { limits, Traffic, type End } from "./traffic.ts";

const order = { protocol: "TCP", to: [] } as const;
/** More than may wait for a slow reader, so that the rest stays in the call's stream. */
const heldBackBytes = 1_000_000;
const closeOf = ({ stream }: Pick<End, "stream">) => new Promise((resolve) => stream.once("close", resolve));

async function socketPair(): Promise<[Socket, Socket]> {
  let far: Socket | undefined;
  const { address, port } = await tcpServer((socket) => (far = socket));
  const near = connect({ host: address, port, noDelay: true }).on("error", () => {});
  afterTest(() => void near.destroy());
  await once(near, "connect");
  return [near, await eventuallyFinds(() => far)];
}

async function sessionPair(answers: Partial<Answers> = {}) {
  const [[near, far], traffic, ends] = [await socketPair(), new Traffic(testSignal()), [] as End[]];
  const calling = new CallingSession(near, traffic);
  const answering = new AnsweringSession(far, traffic, { onCall: (_details, end) => ends.push(end), ...answers });
  return { calling, answering, traffic, ends, near, next: () => eventuallyFinds(() => ends.shift()) };
}

/** An end that takes bytes only when told to. */
function aSlowEnd() {
  const held: (() => void)[] = [];
  const end = {
    size: 0,
    isReading: false,
    stream: new Duplex({
      read() {},
      write(chunk: Buffer, _encoding, done) {
        end.size += chunk.length;
        if (end.isReading) done();
        else held.push(done);
      },
    }),
    reset: () => void end.stream.destroy(),
    wasCut: () => end.stream.destroyed,
    read() {
      end.isReading = true;
      held.pop()?.();
    },
  };
  return end;
}

describe("a session", () => {
  it.each(["calling", "answering"] as const)("outlasts 3,000 resets in a burst from the %s side", async (side) => {
    const { calling, answering, ends, next } = await sessionPair();
    const kept = calling.call(order);
    const keptEnd = await next();
    const calls = Array.from({ length: 3000 }, () => calling.call(order));
    await eventually(() => ends.length === calls.length);
    const closed = Promise.all([...calls, ...ends].map(closeOf));
    for (const end of side === "calling" ? calls : ends) end.reset();
    await closed;
    expect([...calls, ...ends].every((end) => end.wasCut())).toBe(true);
    kept.stream.write("still here");
    expect(String(await once(keptEnd.stream, "data"))).toBe("still here");
    expect([calling.state.value, answering.state.value]).toEqual(["up", "up"]);
  });

  it("gives a slow reader the bytes that came before a reset", async () => {
    const { calling, traffic, next } = await sessionPair();
    const [reader, call] = [aSlowEnd(), calling.call(order)];
    await traffic.carry(reader, async () => call);
    const writer = await next();
    await new Promise((resolve) => writer.stream.write(Buffer.alloc(heldBackBytes), resolve));
    writer.reset();
    await closeOf(call);
    reader.read();
    await closeOf(reader);
    expect([reader.size, reader.stream.writableEnded]).toEqual([heldBackBytes, false]);
  });

  it("gives a slow reader a finished call whole, though its session has been lost since", async () => {
    const { calling, traffic, next } = await sessionPair();
    const [reader, call] = [aSlowEnd(), calling.call(order)];
    await traffic.carry(reader, async () => call);
    reader.stream.push(null);
    (await next()).stream.resume().end(Buffer.alloc(heldBackBytes));
    await eventually(() => call.stream.closed);
    calling.destroy();
    await closeOf(call);
    reader.read();
    await closeOf(reader);
    expect([reader.size, reader.stream.writableFinished]).toEqual([heldBackBytes, true]);
  });

  it("shrinks its windows while memory is tight, and open calls go on", async () => {
    const { calling, traffic, next } = await sessionPair();
    const call = calling.call(order);
    const window = () =>
      (call.stream as unknown as { session: ClientHttp2Session }).session.remoteSettings.initialWindowSize;
    const { stream } = await next();
    let size = 0;
    stream.on("data", (chunk: Buffer) => (size += chunk.length));
    call.stream.write(Buffer.alloc(300_000));
    await eventually(() => size === 300_000 && window() === windowBytes.usual);
    const hoarder = aSlowEnd();
    hoarder.stream.write(Buffer.alloc(limits.relaxedBytes + 1));
    await traffic.carry(hoarder, async () => aSlowEnd());
    await eventually(() => window() === windowBytes.tight);
    call.stream.write(Buffer.alloc(300_000));
    await eventually(() => size === 600_000);
    hoarder.read();
    await eventually(() => window() === windowBytes.usual);
  });

  it("keeps no more memory for a small unread chunk than its size", async () => {
    const { calling, next } = await sessionPair();
    calling.call(order).stream.write("x");
    const [chunk] = await once((await next()).stream, "data");
    expect(chunk.buffer.byteLength).toBe(1);
  });

  it.each([
    ["is too large", " ".repeat(mostTableBytes + 1), { onTable: async () => {} }],
    ["is not valid", "{}", { onTable: () => Promise.reject(new Error("no routes")) }],
    ["is sent to an agent", "{}", {}],
  ])("refuses a table that %s, and stays up", async (_case, table, answers) => {
    const { calling, next } = await sessionPair(answers);
    await expect(calling.sendTable(table)).rejects.toThrow();
    calling.call(order);
    expect(await next()).toBeDefined();
  });

  it("closes a connection that takes no bytes when it is given up", async () => {
    const frozen = new Duplex({ read() {}, write() {} });
    new CallingSession(frozen as Socket, new Traffic(testSignal())).destroy();
    await eventually(() => frozen.destroyed);
  });

  it("is over when the peer ends the connection", async () => {
    const [near, far] = await socketPair();
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    afterTest(() => void vi.useRealTimers());
    const session = new CallingSession(far, new Traffic(testSignal()));
    near.resume().end();
    await eventually(() => session.state.value === "over" && far.destroyed);
  });
});

describe("a peer that breaks the rules", () => {
  it("may not push streams", async () => {
    const [near, far] = await socketPair();
    new CallingSession(near, new Traffic(testSignal()));
    const [settings] = await once(
      performServerHandshake(far).on("error", () => {}),
      "remoteSettings",
    );
    expect(settings.enablePush).toBe(false);
  });

  it("cannot keep a stream open by ignoring the request to reset it", async () => {
    const [near, far] = await socketPair();
    const call = new CallingSession(near, new Traffic(testSignal())).call(order);
    performServerHandshake(far)
      .on("error", () => {})
      .on("stream", (stream) => stream.on("error", () => {}));
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    call.reset();
    vi.runOnlyPendingTimers().useRealTimers();
    expect(call.stream.destroyed).toBe(true);
  });

  it.each(["NGHTTP2_NO_ERROR", "NGHTTP2_CANCEL"] as const)("frees a call that it closes with %s", async (code) => {
    const [[near, far], traffic, callee] = [await socketPair(), new Traffic(testSignal()), aSlowEnd()];
    new AnsweringSession(far, traffic, { onCall: (_details, end) => void traffic.carry(end, async () => callee) });
    const peer = connectHttp2("http://tunnel", { createConnection: () => near }).on("error", () => {});
    const stream = peer.request({ ":method": "POST", ":path": "/call" }).on("error", () => {});
    await once(stream, "response");
    // More than a window, so that some of it waits.
    callee.stream.push(Buffer.alloc(heldBackBytes));
    await once(stream, "readable");
    stream.close(constants[code]);
    await eventually(() => traffic.counts.open === 0);
  });

  it.each(["calling", "answering"] as const)("cannot crash the %s side with any frames", async (side) => {
    const frame = (type: number, flags: number, id: number, body: Uint8Array): Buffer =>
      Buffer.concat([Buffer.of(0, 0, body.length, type, flags, 0, 0, 0, id), body]);
    const text = (value: string): number[] => [value.length, ...Buffer.from(value)];
    const request = (method: string, path: string) =>
      Buffer.of(2, ...text(method), 0x86, 4, ...text(path), 1, ...text("t"));
    const requests = ["POST", "HEAD"].flatMap((method) =>
      ["/call", "/reset", "/table"].map((path) => request(method, path)),
    );
    const ids = fc.constantFrom(1, 3, 5);
    const code = fc.constantFrom(0, 2, 7, 8).map((value) => Buffer.of(0, 0, 0, value));
    const frames = fc.oneof(
      fc.tuple(fc.constant(1), fc.constantFrom(4, 5), ids, fc.constantFrom(Buffer.of(0x88), ...requests)),
      fc.tuple(fc.constant(0), fc.nat(1), ids, fc.uint8Array()),
      fc.tuple(fc.constant(3), fc.constant(0), ids, code),
      fc.tuple(fc.constant(5), fc.constant(4), ids, fc.constant(Buffer.of(0, 0, 0, 2, ...request("GET", "/")))),
      fc.tuple(
        fc.constant(7),
        fc.constant(0),
        fc.constant(0),
        code.map((bytes) => Buffer.of(0, 0, 0, 1, ...bytes)),
      ),
      fc.tuple(fc.nat(10), fc.nat(255), fc.nat(3), fc.uint8Array()),
    );
    const traffic = new Traffic(testSignal());
    const property = fc.asyncProperty(fc.array(frames, { maxLength: 6 }), async (sent) => {
      const wire = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() }).on("error", () => {});
      const carry = (end: End): void => void traffic.carry(end, async () => aSlowEnd());
      if (side === "calling") {
        const session = new CallingSession(wire as Socket, traffic);
        for (let count = 0; count < 2; count++) carry(session.call(order));
      } else {
        new AnsweringSession(wire as Socket, traffic, {
          onCall: (_details, end) => carry(end),
          onTable: async () => {},
        });
        wire.push("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
      }
      await new Promise(setImmediate);
      wire.push(Buffer.concat([frame(4, 0, 0, Buffer.of()), ...sent.map((each) => frame(...each))]));
      await new Promise(setImmediate);
      wire.destroy();
    });
    await fc.assert(property, { ...seeded, numRuns: 300 });
    await eventually(() => traffic.counts.open === 0);
  });
});
