import { readFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import { connect, createServer } from "node:net";
import { describe, expect, test, vi } from "vitest";
import { aKeyPair } from "../../test/support/certificates.ts";
import { anObject, listen, loopbackApi, serverPair, until } from "../../test/support/loopback-api.ts";
import { scratchFiles } from "../../test/support/scratch-files.ts";
import { pods } from "./resources.ts";

const get = { method: "GET", path: "/x" };
const ok = (call) => call.reply(200);

test("a 429 is sent again no sooner than Retry-After", async () => {
  const api = await loopbackApi();
  const reply = api.connect().client.request({ method: "POST", path: "/x", body: { a: 1 } });
  const first = await api.next();
  const refusedAt = performance.now();
  first.reply(429, {}, { "retry-after": "1" });
  const second = await api.next();
  expect(performance.now() - refusedAt).toBeGreaterThanOrEqual(1000);
  second.reply(200, second.body);
  expect(await reply).toEqual({ a: 1 });
});

test("a DELETE with a body leaves its connection open", async () => {
  const api = await loopbackApi("http", ok);
  const { client } = api.connect();
  await client.delete(pods, anObject("p", 1));
  expect(api.calls[0].request.headers.connection).toBe("keep-alive");
});

const budget = { message: "no", details: { causes: [{ reason: "DisruptionBudget" }] } };
test.for([
  { name: "a disruption budget's 429", code: 429, body: budget },
  { name: "a heartbeat's 429", code: 429, request: { urgentWithinMs: 30_000 } },
  { name: "a 500 with no Retry-After", code: 500 },
  { name: "a 401 for an unchanged credential", code: 401 },
])("$name goes straight to the caller", async ({ code, body, request }) => {
  const api = await loopbackApi("http", (call) => call.reply(code, body));
  await expect(api.connect().client.request({ ...get, ...request })).rejects.toMatchObject({ code });
  expect(api.calls).toHaveLength(1);
});

test("a 401 is sent again with a changed token, even after a 429", async () => {
  const api = await loopbackApi();
  const config = { token: { text: "old" } };
  const reply = api.connect(config).client.request(get);
  (await api.next()).reply(429);
  const refused = await api.next();
  config.token = { text: "new" };
  refused.reply(401);
  ok(await api.next());
  await reply;
  expect(api.calls.map((call) => call.request.headers.authorization.slice(7))).toEqual(["old", "old", "new"]);
});

test("requests refused together run the credential plug-in once more", async ({ onTestFinished }) => {
  // However long the plug-in takes, its answer counts as fresh.
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const runs = scratchFiles({ runs: "" })("runs");
  const apiVersion = "client.authentication.k8s.io/v1";
  const script = `fs.appendFileSync(process.env.RUNS, "x");
    const status = { token: fs.readFileSync(process.env.RUNS, "utf8") };
    console.log(JSON.stringify({ apiVersion: "${apiVersion}", kind: "ExecCredential", status }));`;
  const exec = { apiVersion, command: process.execPath, args: ["-e", script], env: { RUNS: runs } };
  const api = await loopbackApi("http", (call) =>
    call.reply(call.request.headers.authorization === "Bearer x" ? 401 : 200),
  );
  const { client } = api.connect({ exec });
  await Promise.all(Array.from({ length: 8 }, () => client.request(get)));
  expect(readFileSync(runs, "utf8")).toBe("xx");
});

test("a changed client certificate ends the watches and lets requests under way finish", async () => {
  const pairOf = async (name) => {
    const { cert, key } = await aKeyPair(name);
    return { cert: { text: cert }, key: { text: key } };
  };
  const api = await loopbackApi("h2");
  const config = { keyPair: await pairOf("one") };
  const { client, credentials, life } = api.connect(config);
  const watch = client.transport.watch(get, () => {}, life.signal).catch((error) => error.message);
  await api.next();
  const slow = client.request(get);
  const before = await api.next();

  config.keyPair = await pairOf("two");
  credentials.invalidate();
  const fresh = client.request(get);
  const after = await api.next();
  expect([before, after].map((call) => call.request.socket.getPeerCertificate().subject.CN)).toEqual(["one", "two"]);
  [before, after].forEach(ok);
  await Promise.all([slow, fresh]);
  expect(await watch).toBe("the credential changed");
  await until(() => expect(api.net.sockets.size).toBe(1));
});

test("a server's path prefix goes before requests and watches", async () => {
  const api = await loopbackApi("http", (call) => call.response.end(call.query.watch ? "" : "{}"));
  const { client, life } = api.connect({ server: `${api.url}/k8s/clusters/c-1` });
  await client.get(pods, { namespace: "a", name: "b" });
  await client.watch(pods, { resourceVersion: "1" }, () => {}, life.signal);
  expect(api.calls.map((call) => call.path)).toEqual([
    "/k8s/clusters/c-1/api/v1/namespaces/a/pods/b",
    "/k8s/clusters/c-1/api/v1/pods",
  ]);
});

test("a heartbeat passes stalled work and a spent rate limit, and stopping ends that work", async () => {
  const api = await loopbackApi("http", (call) => call.path === "/beat" && call.reply(200, { alive: true }));
  const { client, life } = api.connect({}, { requestsPerSecond: 0.001, burst: 40 });
  const stalled = Array.from({ length: 50 }, () => client.request(get).catch((error) => error.message));
  await until(() => expect(api.calls).toHaveLength(32));
  expect(await client.request({ ...get, path: "/beat", urgentWithinMs: 30_000 })).toEqual({ alive: true });
  life.abort(new Error("stopped"));
  expect(new Set(await Promise.all(stalled))).toEqual(new Set(["stopped"]));
  await until(() => expect(api.net.sockets.size).toBe(0));
});

test("an unanswered heartbeat fails with its time limit", async () => {
  const { client } = (await loopbackApi()).connect();
  await expect(client.request({ ...get, urgentWithinMs: 12.5 })).rejects.toThrow("no answer within 0.0125 s");
});

test("a reply that is not JSON is not quoted", async () => {
  const api = await loopbackApi("http", (call) => call.response.end("secret"));
  await expect(api.connect().client.request(get)).rejects.toThrow(/^the cluster sent a reply that is not JSON$/);
});

test("a name cannot alter the path", async () => {
  const api = await loopbackApi("http", ok);
  const { client } = api.connect();
  for (const name of ["", ".", "..", "b/status", "%2e%2e"]) {
    await expect(client.get(pods, { namespace: "a", name })).rejects.toThrow("is not the name");
    await expect(client.delete(pods, anObject("b", 1, name))).rejects.toThrow("is not the name");
  }
  await client.get(pods, { namespace: "a", name: "b?watch=1#c d" });
  expect(api.calls.map((call) => call.request.url)).toEqual(["/api/v1/namespaces/a/pods/b%3Fwatch%3D1%23c%20d"]);
});

describe("through a proxy", async () => {
  const proxyPair = await aKeyPair("localhost");
  const splice = (socket, port) => {
    const upstream = connect(port, "127.0.0.1").on("error", () => socket.destroy());
    socket
      .on("close", () => upstream.destroy())
      .pipe(upstream)
      .pipe(socket);
  };
  const tunnelling = (server, port, seen) =>
    server.on("connect", ({ url, headers }, socket) => {
      seen.add(`${atob(headers["proxy-authorization"].slice(6))} ${url}`);
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      splice(socket, port);
    });
  const proxies = {
    http: (port, seen) => tunnelling(createHttpServer(), port, seen),
    https: (port, seen) => tunnelling(createHttpsServer(proxyPair), port, seen),
    socks5: (port, seen) =>
      createServer((socket) => {
        let login;
        const steps = [
          () => socket.write(Buffer.of(5, 2)),
          (data) => {
            login = `${data.subarray(2, 2 + data[1])}:${data.subarray(3 + data[1])}`;
            socket.write(Buffer.of(1, 0));
          },
          (data) => {
            seen.add(`${login} ${data.subarray(5, -2)}:${data.readUInt16BE(data.length - 2)}`);
            socket.write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
            splice(socket, port);
          },
        ];
        socket.on("data", (data) => steps.shift()?.(data));
      }),
  };

  const rows = Object.keys(proxies).flatMap((scheme) => ["h2", "http"].map((protocol) => [scheme, protocol]));
  test.for(rows)("%s carries requests and watches to an %s server", async ([scheme, protocol]) => {
    const api = await loopbackApi(protocol, (call) => call.response.end("{}\n"));
    const seen = new Set();
    const proxy = await listen(proxies[scheme](api.net.port, seen));
    const { client, life } = api.connect({
      server: `${protocol === "h2" ? "https" : "http"}://api.test:6443`,
      proxyUrl: `${scheme}://me:p%40ss@localhost:${proxy.port}`,
      ca: { text: `${serverPair.cert}\n${proxyPair.cert}` },
    });
    const lines = [];
    expect(await client.request(get)).toEqual({});
    await client.transport.watch(get, (line) => lines.push(line), life.signal);
    expect(lines).toEqual(["{}"]);
    expect([...seen]).toEqual(["me:p@ss api.test:6443"]);
    life.abort();
    await until(() => expect(proxy.sockets.size).toBe(0));
  });

  test("a refusal names the proxy and not its password", async () => {
    const refuse = (_request, socket) => socket.end("HTTP/1.1 407 No\r\n\r\n");
    const { port } = await listen(createHttpServer().on("connect", refuse));
    const { client } = (await loopbackApi("https")).connect({ proxyUrl: `http://me:pass@127.0.0.1:${port}` });
    const message = `proxy 127.0.0.1:${port}: CONNECT was answered with HTTP 407`;
    await expect(client.request(get)).rejects.toMatchObject({ message });
  });
});
