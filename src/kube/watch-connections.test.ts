import { constants } from "node:http2";
import { connect, createServer } from "node:net";
import { expect, test, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { listen, loopbackApi, until } from "../../test/support/loopback-api.ts";

const greet = (call) => call.response.write("hello\n");

function watch({ client }) {
  const life = new AbortController();
  const lines = [];
  const ended = client.transport
    .watch({ method: "GET", path: "/w" }, (line) => lines.push(line), life.signal)
    .then(
      () => "in good order",
      (error) => error.message,
    );
  return { lines, ended, stop: () => life.abort(new Error("stopped")) };
}

async function watches(cluster, count) {
  const all = Array.from({ length: count }, () => watch(cluster));
  await until(() => expect(all.filter(({ lines }) => lines.length > 0)).toHaveLength(count));
  return all;
}

const groups = { impersonate: { user: "u", groups: ["a", "b"], extra: {} } };
test.for([
  { name: "HTTP/2", protocol: "h2", count: 200, connections: 3 },
  { name: "HTTP/1.1", protocol: "https", count: 10, connections: 10 },
  { name: "repeated headers", protocol: "h2", config: groups, count: 3, connections: 3 },
])("with $name, $count watches use $connections connections and leave none", async (row) => {
  const api = await loopbackApi(row.protocol, greet);
  const all = await watches(api.connect(row.config), row.count);
  expect(api.net.accepted).toBe(row.connections);
  for (const { stop } of all) stop();
  await until(() => expect(api.net.sockets.size).toBe(0));
});

test.for(["h2", "https"])("a watch stopped during the %s handshake leaves no connection", async (protocol) => {
  const api = await loopbackApi(protocol, greet);
  const { stop, ended } = watch(api.connect());
  stop();
  expect(await ended).toBe("stopped");
  await until(() => expect([api.net.accepted, api.net.sockets.size]).toEqual([1, 0]));
});

test("watches come and go on a connection without disturbing another", async () => {
  const api = await loopbackApi("h2", greet);
  const cluster = api.connect();
  const [lasting] = await watches(cluster, 1);
  for (let round = 0; round < 3; round++) {
    const known = api.calls.length;
    const all = await watches(cluster, 60);
    const calls = api.calls.slice(known);
    for (const call of calls.slice(0, 20)) call.response.end();
    for (const call of calls.slice(20, 40)) call.request.stream.close(constants.NGHTTP2_INTERNAL_ERROR);
    // Node's own server can stop reading for good when a reset arrives while it writes.
    await Promise.all(all.slice(0, 40).map(({ ended }) => ended));
    for (const { stop } of all.slice(40)) stop();
    await Promise.all(all.map(({ ended }) => ended));
    await until(() => expect(calls.every((call) => call.closed)).toBe(true));
  }
  api.calls[0].response.write("still here\n");
  await until(() => expect(lasting.lines).toEqual(["hello", "still here"]));
  expect(api.net.accepted).toBe(1);
});

const faults = {
  "a graceful GOAWAY": (api) => api.sessions.at(-1).goaway(),
  "a GOAWAY with an error": (api) => api.sessions.at(-1).goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM),
  "a destroyed session": (api) => api.sessions.at(-1).destroy(),
  "a closed socket": (api) => api.net.sockets.forEach((socket) => socket.destroy()),
  "a reset socket": (api) => api.net.sockets.forEach((socket) => socket.resetAndDestroy()),
};
test.for(Object.keys(faults))("%s ends every watch, answered or not, and new ones work", async (fault) => {
  let answering = true;
  const api = await loopbackApi("h2", (call) => answering && greet(call));
  const cluster = api.connect();
  const answered = await watches(cluster, 6);
  answering = false;
  const waiting = [watch(cluster), watch(cluster)];
  await until(() => expect(api.calls).toHaveLength(8));
  answered[2].stop();
  await until(() => expect(api.calls[2].closed).toBe(true));
  faults[fault](api);
  await Promise.all([...answered, ...waiting].map(({ ended }) => ended));
  await until(() => expect(api.net.sockets.size).toBe(0));
  answering = true;
  await watches(cluster, 3);
  expect(api.net.accepted).toBe(2);
});

test("a quiet connection lives while it answers pings, and ends when it stops", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval"] });
  afterTest(() => void vi.useRealTimers());
  const api = await loopbackApi("h2", greet);
  let freeze;
  const link = await listen(
    createServer((socket) => {
      const upstream = connect(api.net.port, "127.0.0.1").on("error", () => {});
      socket.pipe(upstream).pipe(socket);
      freeze = () => upstream.unpipe();
    }),
  );
  const cluster = api.connect({ server: `https://127.0.0.1:${link.port}` });
  const all = await watches(cluster, 3);
  let pings = 0;
  api.sessions[0].on("ping", () => pings++);
  for (let round = 1; round <= 5; round++) {
    vi.advanceTimersByTime(10_000);
    await until(() => expect(pings).toBeGreaterThanOrEqual(round));
    // This line follows the answer to the ping.
    greet(api.calls[0]);
    await until(() => expect(all[0].lines).toHaveLength(1 + round));
  }
  expect(api.calls.some((call) => call.closed)).toBe(false);
  freeze();
  vi.advanceTimersByTime(30_000);
  for (const { ended } of all) expect(await ended).toBe("the connection answered no ping for 30 s");
  await until(() => expect(link.sockets.size).toBe(0));
});
