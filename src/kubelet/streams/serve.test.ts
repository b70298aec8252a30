import { once } from "node:events";
import { createServer, request, ServerResponse } from "node:http";
import { Duplex, PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { WebSocket } from "ws";
import { afterTest } from "../../../test/support/after-test.ts";
import { spdyClient } from "../../../test/support/spdy.ts";
import { parseTarget, reply } from "../../http/call.ts";
import { control, controlFrame } from "../../http/streams/spdy-frames.ts";
import { mostUnreadAnswers, SpdyConnection } from "../../http/streams/spdy.ts";
import { streamRequest } from "../options.ts";
import { mostConnections } from "./forward.ts";
import { serveChannels } from "./serve.ts";

vi.setConfig({ testTimeout: 30_000 });
const soon = (read) => expect.poll(read, { timeout: 20_000, interval: 5 });
const [v4, closedPort] = ["v4.channel.k8s.io", 9];

/** A kubelet port on loopback, whose back end the test plays. */
async function aNode() {
  const node = { sessions: [], connections: [], open: 0, sockets: [] };
  const channels = {
    check() {},
    async command(_pod, command, signal) {
      if (command.command[0] === "missing") throw new Error("no such program");
      const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
      const session = {
        stdin,
        stdout,
        stderr,
        command,
        signal,
        sizes: [],
        resize: (...size) => session.sizes.push(size),
      };
      session.exit = new Promise((resolve) => (session.end = resolve)).finally(() => [stdout.end(), stderr.end()]);
      node.sessions.push(session);
      return session;
    },
    async forward(_pod, port) {
      if (port === closedPort) throw new Error("connection refused");
      // Answers once the input has ended.
      let input = "";
      const connection = new Duplex({
        read() {},
        write: (data, _encoding, done) => done(void (input += data)),
        final: (done) => {
          connection.push(`${port}:${input}`);
          connection.push(null);
          done();
        },
      });
      node.connections.push(connection);
      return connection;
    },
  };
  const server = createServer().on("upgrade", (request, socket, head) => {
    node.sockets.push(socket.on("error", () => {}));
    const [life, response] = [new AbortController(), new ServerResponse(request)];
    response.assignSocket(socket);
    socket.once("close", () => life.abort());
    const call = { request, response, signal: life.signal, ...parseTarget(request.url) };
    node.open++;
    void serveChannels(call, { socket, head }, streamRequest(call, call.segments[0], "main"), {}, channels)
      .catch((error) => reply(response, error.code ?? 500, error.message))
      .finally(() => node.open--);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  afterTest(() => {
    server.close();
    for (const socket of node.sockets) socket.destroy();
  });
  const { port } = server.address();

  const ask = (path, headers) =>
    new Promise((resolve) => {
      request({ host: "127.0.0.1", port, path, agent: false, headers: { connection: "Upgrade", ...headers } })
        .on("response", (response) => resolve(text(response).then((body) => ({ code: response.statusCode, body }))))
        .on("upgrade", ({ headers }, socket) => resolve({ headers, ...spdyClient(socket.on("error", () => {})) }))
        .end();
    });
  const spdy = (path, protocol) => ask(path, { upgrade: "SPDY/3.1", "x-stream-protocol-version": protocol });
  return Object.assign(node, {
    ask,
    spdy,
    async session(index = 0) {
      await soon(() => node.sessions[index]).toBeDefined();
      return node.sessions[index];
    },
    async spdyExec(query, protocol, ...names) {
      const client = await spdy(`/exec?${query}`, protocol);
      return {
        ...client,
        ...Object.fromEntries(["error", ...names].map((name) => [name, client.open({ streamtype: name })])),
      };
    },
    async spdyForward() {
      const client = await spdy("/portforward", "portforward.k8s.io");
      let next = 0;
      const connect = (port, id = { requestid: `${next++}` }) => ({
        error: client.open({ streamtype: "error", port: `${port}`, ...id }),
        data: client.open({ streamtype: "data", port: `${port}`, ...id }),
      });
      return { ...client, connect };
    },
    async webSocket(path, protocol = "") {
      const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, protocol ? [protocol] : []).on("error", () => {});
      const isBase64 = protocol.includes("base64");
      const substreams = ["", "", "", ""];
      socket.on("message", (message: Buffer) => {
        const data = isBase64 ? Buffer.from(message.toString("latin1", 1), "base64") : message.subarray(1);
        substreams[message[0] - (isBase64 ? 48 : 0)] += data.toString("latin1");
      });
      const send = (substream, data) =>
        socket.send(isBase64 ? `${substream}${btoa(data)}` : Buffer.concat([Buffer.of(substream), Buffer.from(data)]));
      const closed = new Promise((resolve) => socket.once("close", resolve));
      await once(socket, "open");
      return { socket, substreams, send, closed };
    },
  });
}

const [asStatus, asText] = ['"causes":[{"reason":"ExitCode","message":"3"}]', /^command terminated .* 3$/];

test.for([
  ["v5.channel.k8s.io", asStatus],
  [v4, asStatus],
  ["v4.base64.channel.k8s.io", asStatus],
  ["channel.k8s.io", asText],
  ["base64.channel.k8s.io", asText],
  ["", asText],
])("a WebSocket of protocol %j carries a command", async ([protocol, status]) => {
  const node = await aNode();
  const client = await node.webSocket("/exec?input=1&output=1&error=1&command=a&command=b", protocol);
  client.send(0, "typed");
  const session = await node.session();
  expect(session.command).toMatchObject({ kind: "exec", container: "main", command: ["a", "b"], tty: false });
  session.stdout.write((await once(session.stdin, "data"))[0]);
  session.stderr.write("warned");
  session.end(3);
  expect(await client.closed).toBe(1000);
  expect(client.substreams).toEqual(["", "typed", "warned", expect.any(String)]);
  expect(client.substreams[3]).toMatch(status);
});

test.for([
  { protocol: v4, status: asStatus, more: ["resize"] },
  { protocol: "v3.channel.k8s.io", status: asText, more: ["resize"] },
  { protocol: "v2.channel.k8s.io", status: asText, more: [] },
])("SPDY of protocol $protocol carries a terminal", async ({ protocol, status, more }) => {
  const node = await aNode();
  const offered = `v5.channel.k8s.io, ${protocol}, channel.k8s.io`;
  const client = await node.spdyExec("input=1&output=1&error=1&tty=1", offered, "stdin", "stdout", ...more);
  expect(client.headers["x-stream-protocol-version"]).toBe(protocol);
  for (const part of ['nonsense}{"Width":70000,"Height":1}{"Wid', 'th":80,"Height":24}\n']) client.resize?.write(part);
  client.stdin.end("typed");
  const session = await node.session();
  session.stdout.write(await text(session.stdin));
  session.end(3);
  await soon(() => client.seen.goAway).toBe(true);
  expect(client.stdout).toMatchObject({ text: "typed", state: "ended" });
  expect(client.error.text).toMatch(status);
  expect(session.sizes).toEqual(more.map(() => [80, 24]));
});

test.for([
  [0, { status: "Success" }],
  [-1, { details: { causes: [{ message: "255" }] } }],
  [256, { details: { causes: [{ message: "255" }] } }],
])("exit code %d is reported in a form that kubectl takes", async ([code, status]) => {
  const node = await aNode();
  const client = await node.webSocket("/exec?output=1", v4);
  (await node.session()).end(code);
  await client.closed;
  expect(JSON.parse(client.substreams[3])).toMatchObject(status);
});

test("a command that cannot start is reported with its cause", async () => {
  const client = await (await aNode()).webSocket("/exec?output=1&command=missing", v4);
  await client.closed;
  expect(JSON.parse(client.substreams[3])).toMatchObject({ status: "Failure", message: "no such program" });
});

const webSocket = { upgrade: "websocket", "sec-websocket-key": btoa("k".repeat(16)), "sec-websocket-version": "13" };
test.for([
  ["/exec?output=1", { upgrade: "SPDY/3.1", "x-stream-protocol-version": "channel.k8s.io" }, `and this node ${v4}`],
  ["/exec?output=1", { upgrade: "SPDY/3.1" }, "the client speaks none"],
  ["/exec?output=1", { ...webSocket, "sec-websocket-protocol": "v9.channel.k8s.io" }, "speaks v9.channel.k8s.io"],
  ["/exec?output=1", { ...webSocket, "sec-websocket-key": "short" }, "Sec-WebSocket-Key"],
  ["/portforward", webSocket, "must name 1 to 32 ports"],
  ["/portforward?port=80,65536", webSocket, "must name 1 to 32 ports"],
  [`/portforward?${"port=80&".repeat(33)}`, webSocket, "must name 1 to 32 ports"],
])("a bad handshake is refused, and opens nothing (%#)", async ([path, headers, words]) => {
  const node = await aNode();
  expect(await node.ask(path, headers)).toEqual({ code: 400, body: expect.stringContaining(words) });
  expect([...node.sessions, ...node.connections]).toEqual([]);
});

test("pings are answered, and a stream that was not asked for is refused", async () => {
  const node = await aNode();
  const client = await node.spdyExec("output=1", v4, "stdout", "stdin");
  for (const id of [2, 7]) client.socket.write(controlFrame(control.ping, [id]));
  await soon(() => client.seen.pings).toEqual([7]);
  expect([client.stdout.state, client.stdin.state]).toEqual(["open", "reset"]);
  const { socket } = await node.webSocket("/exec?output=1", v4);
  socket.ping("there?");
  expect(String(await once(socket, "pong"))).toBe("there?");
});

test("a caller that pings and never reads is dropped", async () => {
  const incoming = Array.from({ length: mostUnreadAnswers + 1 }, () => controlFrame(control.ping, [1]));
  await expect(new SpdyConnection({ incoming, send() {} }).serve(() => {})).rejects.toThrow("does not read");
});

test.for([
  ["bytes that are no frame", Buffer.alloc(64, 0xff)],
  ["a reply", controlFrame(control.reply, [1])],
  ["a stream out of order", controlFrame(control.open, [1, 0], Buffer.alloc(2))],
  ["headers that are not zlib", controlFrame(control.open, [99, 0], Buffer.alloc(20, 0xff))],
])("%s: that connection ends with its command, and no other", async ([, bytes]) => {
  const node = await aNode();
  const sound = await node.spdyExec("output=1", v4, "stdout");
  const other = await node.session(0);
  const client = await node.spdyExec("output=1", v4, "stdout");
  const { signal } = await node.session(1);
  client.socket.write(bytes);
  await soon(() => [client.socket.destroyed, signal.aborted, node.open]).toEqual([true, true, 1]);
  other.stdout.write("still here");
  await soon(() => sound.stdout.text).toBe("still here");
});

test("an oversized WebSocket message ends its command", async () => {
  const node = await aNode();
  const client = await node.webSocket("/exec?input=1", v4);
  const { signal } = await node.session();
  client.send(0, Buffer.alloc(16 << 20));
  await soon(() => [signal.aborted, node.open]).toEqual([true, 0]);
});

const megabyte = Buffer.alloc(1 << 20);
const ways = {
  async SPDY(node) {
    const { socket, stdin, seen } = await node.spdyExec("input=1&output=1", v4, "stdin", "stdout");
    const [unsent, leave] = [() => socket.writableLength, () => socket.destroy()];
    return { socket, write: stdin.write, probes: () => seen.pings.length, unsent, leave };
  },
  async WebSocket(node) {
    const { socket, send } = await node.webSocket("/exec?input=1&output=1", v4);
    let pongs = 0;
    socket.on("pong", () => pongs++);
    const [unsent, leave] = [() => socket.bufferedAmount, () => socket.terminate()];
    return { socket, write: (data) => send(0, data), probes: () => pongs, unsent, leave };
  },
};

test.for(Object.keys(ways))("over %s, unread input is held back, and its sender's going is noticed", async (way) => {
  const node = await aNode();
  const client = await ways[way](node);
  const { signal } = await node.session();
  for (let count = 0; count < 64; count++) client.write(megabyte);
  await soon(client.probes).toBeGreaterThan(0);
  expect(node.sockets[0].bytesRead).toBeLessThan(5 << 20);
  expect(client.unsent()).toBeGreaterThan(0);
  client.leave();
  await soon(() => [signal.aborted, node.open]).toEqual([true, 0]);
});

test.for(Object.keys(ways))("over %s, unread output is held back, and input still passes", async (way) => {
  const node = await aNode();
  const client = await ways[way](node);
  const session = await node.session();
  client.socket.pause();
  for (let count = 0; count < 64; count++) session.stdout.write(megabyte);
  await soon(() => node.sockets[0].writableLength).toBeGreaterThan(0);
  client.write("marker");
  expect(String(await once(session.stdin, "data"))).toBe("marker");
  expect(node.sockets[0].writableLength).toBeLessThan(1 << 17);
  expect(session.stdout.writableLength).toBeGreaterThan(0);
  client.leave();
  await soon(() => [session.signal.aborted, node.open]).toEqual([true, 0]);
});

test("forwarded connections half-close, fail and are reset each on its own", async () => {
  const node = await aNode();
  const client = await node.spdyForward();
  const [dropped, named, unnamed] = [client.connect(79), client.connect(80), client.connect(81, {})];
  const [refused, invalid] = [client.connect(closedPort), client.connect(0)];
  await soon(() => refused.error).toMatchObject({
    text: "error forwarding port 9: connection refused",
    state: "ended",
  });
  dropped.data.reset();
  named.data.end("one");
  unnamed.data.end("two");
  await soon(() => [named.data, unnamed.data, named.error, dropped.error, invalid.data]).toMatchObject([
    { text: "80:one", state: "ended" },
    { text: "81:two", state: "ended" },
    { text: "", state: "ended" },
    { text: "", state: "ended" },
    { state: "reset" },
  ]);
  expect(node.connections.map((each) => each.destroyed)).toEqual([true, true, true]);
});

test("a connection that breaks on the pod's side is reported", async () => {
  const node = await aNode();
  const { error, data } = (await node.spdyForward()).connect(80);
  await soon(() => node.connections.length).toBe(1);
  node.connections[0].destroy(new Error("reset by peer"));
  await soon(() => [error.text, data.state]).toEqual(["error forwarding port 80: reset by peer", "ended"]);
});

test("a port-forward's connections are limited, and all end when the caller says it is going", async () => {
  const node = await aNode();
  const client = await node.spdyForward();
  const all = Array.from({ length: mostConnections + 1 }, () => client.connect(80));
  await soon(() => all.slice(-2).map(({ data }) => data.state)).toEqual(["open", "reset"]);
  all[0].data.end();
  await soon(() => all[0].data.state).toBe("ended");
  const next = client.connect(80);
  await soon(() => next.data.state).toBe("open");
  client.socket.write(controlFrame(control.goAway, [0, 0]));
  await soon(() => [node.open, node.connections.filter((each) => !each.destroyed).length]).toEqual([0, 0]);
});

test.for([v4, "v4.base64.channel.k8s.io"])("%s forwards the ports of its URL", async (protocol) => {
  const node = await aNode();
  const client = await node.webSocket(`/portforward?port=258&port=${closedPort}`, protocol);
  await soon(() => node.connections.length).toBe(1);
  const [connection] = node.connections;
  connection._write = (data) => {
    connection.push(data);
    connection.push(null);
  };
  client.send(0, "hello");
  expect(await client.closed).toBe(1000);
  expect(client.substreams).toEqual([
    "\x02\x01hello",
    "\x02\x01",
    "\t\0",
    "\t\0error forwarding port 9: connection refused",
  ]);
});
