import { createHmac } from "node:crypto";
import { once } from "node:events";
import { Duplex } from "node:stream";
import { connect, createServer, type ConnectionOptions, type TLSSocket } from "node:tls";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { aKeyPair } from "../../test/support/certificates.ts";
import { eventually } from "../../test/support/eventually.ts";
import { damaged, seeded, textOf } from "../../test/support/fuzz.ts";
import { aKey, call, tcpServer } from "../../test/support/relay.ts";
import type { Address } from "../api/relay.ts";
import { greetRelay, linkServer, mostHandshakes, parseGreeting, type Greeting } from "./handshake.ts";
import { openTcp } from "./sockets.ts";

const key = aKey("first");
const said = { direction: "fromAgent", agent: "agent" } as const;

async function aServer() {
  const admitted: Greeting[] = [];
  const server = linkServer(
    "relay-0",
    () => [aKey("second"), key],
    (socket, greeting) => {
      admitted.push(greeting);
      socket.pipe(socket);
    },
  );
  return { admitted, at: await tcpServer((socket) => server.emit("connection", socket)) };
}

async function greet(at: Address, podName = "relay-0", withKey = key): Promise<TLSSocket> {
  const socket = await greetRelay(await openTcp(at, 60_000), podName, withKey, said);
  afterTest(() => void socket.destroy());
  return socket;
}

function tlsClient({ address, port }: Address, options: ConnectionOptions): TLSSocket {
  const socket = connect({
    host: address,
    port,
    ciphers: "TLS_AES_128_GCM_SHA256",
    rejectUnauthorized: false,
    ...options,
  });
  afterTest(() => void socket.destroy());
  return socket.on("error", () => {}).resume();
}

const closeOf = (socket: Duplex) => new Promise((resolve) => socket.once("close", resolve));
const proving = (identity: string, { secret } = key): ConnectionOptions => ({
  pskCallback: () => ({ identity, psk: createHmac("sha256", secret).update("relay-0").digest() }),
});

describe("a relay", () => {
  it("admits an agent with any of its keys", async () => {
    const { at, admitted } = await aServer();
    await greet(at);
    await greet(at, "relay-0", aKey("second"));
    await eventually(() =>
      expect(admitted).toEqual([
        { ...said, keyId: "first" },
        { ...said, keyId: "second" },
      ]),
    );
  });

  it.each([
    ["a wrong secret", "relay-0", { ...key, secret: "x".repeat(32) }],
    ["an unknown key", "relay-0", aKey("third")],
    ["the key for another pod", "relay-1", key],
  ])("refuses %s", async (_case, podName, withKey) => {
    const { at, admitted } = await aServer();
    await expect(greet(at, podName, withKey)).rejects.toThrow();
    expect(admitted).toEqual([]);
  });

  it.each([
    ["no key", {}],
    ["a greeting that is not valid", proving("first sideways agent")],
    ["one key's name and another's secret", proving("second fromAgent agent")],
    ["TLS 1.2", { ...proving("first fromAgent agent"), maxVersion: "TLSv1.2", ciphers: "PSK" } as const],
  ])("refuses a client with %s", async (_case, options) => {
    const { at, admitted } = await aServer();
    await closeOf(tlsClient(at, options));
    expect(admitted).toEqual([]);
  });

  it.each([
    ["alone", {}],
    ["before a greeting whose key the client lacks", proving("second fromAgent other")],
  ])("refuses a resumed session that is offered %s", async (_case, options) => {
    const { at, admitted } = await aServer();
    const [session] = await once(tlsClient(at, proving("first fromAgent agent")), "session");
    await closeOf(tlsClient(at, { ...options, session }));
    expect(admitted).toEqual([{ ...said, keyId: "first" }]);
  });

  it("outlasts garbage and damaged handshakes", async () => {
    const { at, admitted } = await aServer();
    const hello = await new Promise<Buffer>((resolve) => {
      const tap = new Duplex({ read() {}, write: (chunk: Buffer) => (resolve(chunk), tap.destroy()) });
      greetRelay(tap, "relay-0", key, said).catch(() => {});
    });
    const changed = fc
      .tuple(fc.nat(hello.length - 1), fc.nat(255))
      .map(([at, byte]) => Buffer.from(hello).fill(byte, at, at + 1));
    const property = fc.asyncProperty(fc.oneof(fc.uint8Array(), changed), async (bytes) => {
      const peer = call(at);
      peer.socket.write(bytes, () => setImmediate(() => peer.socket.resetAndDestroy()));
      await closeOf(peer.socket);
    });
    await fc.assert(property, { ...seeded, numRuns: 100 });
    await greet(at);
    await eventually(() => admitted.length === 1);
  });

  it("drops the oldest of too many silent callers, and never an agent", async () => {
    const { at, admitted } = await aServer();
    const agent = await greet(at);
    await eventually(() => admitted.length === 1);
    const silent = Array.from({ length: mostHandshakes + 1 }, () => call(at));
    await Promise.race(silent.map(({ ending }) => ending));
    expect(silent.filter(({ socket }) => socket.readable).length).toBeGreaterThanOrEqual(mostHandshakes);
    await greet(at);
    agent.write("still here");
    expect(String(await once(agent, "data"))).toBe("still here");
  });
});

describe("an agent", () => {
  it.each(["1", "0"])(
    "refuses a server with a certificate and no key, with NODE_TLS_REJECT_UNAUTHORIZED=%s",
    async (value) => {
      const server = createServer(await aKeyPair("relay-0"), (socket) => socket.on("error", () => {}));
      const at = await tcpServer((socket) => server.emit("connection", socket));
      vi.stubEnv("NODE_TLS_REJECT_UNAUTHORIZED", value);
      const warn = vi.spyOn(process, "emitWarning").mockReturnValue();
      afterTest(() => {
        vi.unstubAllEnvs();
        warn.mockRestore();
      });
      await expect(greet(at)).rejects.toThrow("certificate");
    },
  );

  it.each([
    ["before", new Error("no such port"), "no such port"],
    ["during", new Error("no such port"), "no such port"],
    ["during", undefined, "closed"],
  ])("says why when the connection closes %s the handshake with %s", async (when, error, words) => {
    const connection = new Duplex({ read() {}, write() {} }).on("error", () => {});
    if (when === "before") await closeOf(connection.destroy(error));
    const greeting = greetRelay(connection, "relay-0", key, said);
    connection.destroy(error);
    await expect(greeting).rejects.toThrow(words);
  });
});

it("parseGreeting takes only text that is exactly a greeting", () => {
  expect(parseGreeting("a1 fromRelay b2")).toEqual({ keyId: "a1", direction: "fromRelay", agent: "b2" });
  const texts = damaged(fc.constant("a1 fromRelay b2"), textOf(" ", "\n", "\0", "é", "fromAgent", "x".repeat(40)));
  const property = fc.property(fc.oneof(texts, fc.string({ unit: "binary" })), (text) => {
    const greeting = parseGreeting(text);
    if (greeting) expect(`${greeting.keyId} ${greeting.direction} ${greeting.agent}`).toBe(text);
  });
  fc.assert(property, seeded);
});

it.for(["before", "during"])("a greeting gives the reason of a connection that fails %s it", async (when) => {
  const connection = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() }).on("error", () => {});
  const fail = () => closeOf(connection.destroy(new Error("connection refused")));
  if (when === "before") await fail();
  const greeting = expect(greetRelay(connection, "relay-0", key, said)).rejects.toThrow("connection refused");
  if (when === "during") await fail();
  await greeting;
});
