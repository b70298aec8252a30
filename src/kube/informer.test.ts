import { describe, expect, test, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { anObject, loopbackApi, until } from "../../test/support/loopback-api.ts";
import { backoffMs } from "../util/time.ts";
import { Cache } from "./cache.ts";
import { pods } from "./resources.ts";

vi.mock("../util/time.ts", { spy: true });

const contents = (cache) => cache.list().map(({ metadata }) => `${metadata.name}@${metadata.resourceVersion}`);

async function started(protocol, answer?) {
  const api = await loopbackApi(protocol, answer);
  const cluster = api.connect();
  vi.mocked(backoffMs).mockClear().mockReturnValue(1);
  return { api, log: cluster.log, cache: new Cache(cluster, pods, { labelSelector: "a=b" }).start() };
}

async function watching(protocol) {
  const { api, cache, log } = await started(protocol);
  (await api.next()).list(10, [anObject("x", 8), anObject("y", 9)]);
  return { api, cache, log, watch: await api.next() };
}

test("a list is read page by page, and from the start when its token expires", async () => {
  const { api, cache } = await started("http");
  (await api.next()).list(5, [anObject("gone", 1)], "stale");
  (await api.next()).reply(410);
  (await api.next()).list(9, [anObject("x", 6)], "fresh");
  const last = await api.next();
  expect([cache.state(), contents(cache)]).toEqual(["loading", []]);
  last.list(9, [anObject("y", 7)]);
  expect(await cache.settled()).toBe("ready");
  expect(contents(cache)).toEqual(["x@6", "y@7"]);
  expect(api.calls.slice(0, 4).map(({ query }) => query)).toEqual(
    [undefined, "stale", undefined, "fresh"].map((token) => ({ labelSelector: "a=b", limit: "250", continue: token })),
  );
});

describe.for(["http", "h2"])("over %s", (protocol) => {
  test("a closed watch resumes from its last bookmark with no backoff", async () => {
    const { api, cache, watch } = await watching(protocol);
    expect(watch.query).toMatchObject({ resourceVersion: "10", allowWatchBookmarks: "true", labelSelector: "a=b" });
    watch.send("MODIFIED", anObject("x", 11));
    watch.send("DELETED", anObject("y", 12));
    watch.send("BOOKMARK", { metadata: { resourceVersion: "20" } });
    watch.response.end('{"type":"ADD');
    expect((await api.next()).query).toMatchObject({ watch: "true", resourceVersion: "20" });
    expect(contents(cache)).toEqual(["x@11"]);
    expect(backoffMs).not.toHaveBeenCalled();
  });

  const tooLarge = { code: 504, message: "too large", details: { causes: [{ reason: "ResourceVersionTooLarge" }] } };
  test.for([
    { name: "a 410 in the stream", end: (watch) => watch.send("ERROR", { code: 410 }), version: 30, x: 25 },
    { name: "a 410 reply", end: (watch) => watch.reply(410), version: 30, x: 25 },
    { name: "a restore from backup", end: (watch) => watch.reply(504, tooLarge), version: 4, x: 3 },
    { name: "a restore that has caught up", end: (watch) => watch.send("ERROR", tooLarge), version: 30, x: 3 },
  ])("$name leads to a new list", async ({ end, version, x }) => {
    const { api, cache, watch } = await watching(protocol);
    end(watch);
    (await api.next()).list(version, [anObject("x", x)]);
    expect((await api.next()).query.resourceVersion).toBe(String(version));
    expect(contents(cache)).toEqual([`x@${x}`]);
  });

  test.for(["secret{", "null", '{"type":"ADDED","object":{}}'])("the line %s ends only that watch", async (line) => {
    const { api, cache, watch, log } = await watching(protocol);
    watch.send("ADDED", anObject("z", 11));
    watch.response.write(`${line}\n${JSON.stringify({ type: "DELETED", object: anObject("x", 13) })}\n`);
    await api.next();
    expect(contents(cache)).toEqual(["x@8", "y@9", "z@11"]);
    expect(log.debug).toHaveBeenCalledExactlyOnceWith(expect.anything(), expect.not.stringContaining("secret"));
    await until(() => expect(watch.closed).toBe(true));
  });

  test.for([
    { name: "a lost connection", end: ({ api }) => api.net.sockets.forEach((socket) => socket.destroy()) },
    { name: "a quiet watch that a proxy ends early", end: ({ watch }) => watch.response.end() },
    {
      name: "an ordinary end and then an outage",
      end: async ({ api, watch }) => {
        watch.send("BOOKMARK", { metadata: { resourceVersion: "20" } });
        watch.response.end();
        (await api.next()).bare(502);
      },
    },
  ])("$name leads to a new list, since the cluster may have been restored", async ({ end }) => {
    const { api, cache, watch } = await watching(protocol);
    await end({ api, watch });
    const list = await api.next();
    expect(list.query.watch).toBeUndefined();
    list.list(30, [anObject("x", 3)]);
    expect((await api.next()).query.resourceVersion).toBe("30");
    expect(contents(cache)).toEqual(["x@3"]);
  });

  test("a server that closes each watch at once meets a growing backoff", async () => {
    await started(protocol, (call) => (call.query.watch ? call.response.end() : call.list(1)));
    const failures = () => vi.mocked(backoffMs).mock.calls.map(([count]) => count);
    await until(() => expect(failures().join()).toContain("1,2,3,4"));
  });

  test("a cache stopped by a listener takes nothing more from the same chunk", async () => {
    const { cache, watch } = await watching(protocol);
    cache.onChange(() => cache.stop());
    const lines = [11, 12].map(
      (version) => `${JSON.stringify({ type: "MODIFIED", object: anObject("x", version) })}\n`,
    );
    watch.response.write(lines.join(""));
    await until(() => expect(watch.closed).toBe(true));
    expect(contents(cache)).toEqual(["x@11", "y@9"]);
  });
});

test("a list replaces all that was known before it, and announces only what differs", async () => {
  const { api, cache, watch } = await watching("http");
  watch.send("ADDED", { ...anObject("same", 11), kind: "Pod", apiVersion: "v1" });
  watch.send("ADDED", anObject("lost", 12));
  await until(() => expect(contents(cache)).toHaveLength(4));
  cache.assume(anObject("unwatched", 50));
  const changes = [];
  cache.onChange(({ object, removed }) => changes.push(`${removed ? "-" : "+"}${object.metadata.name}`));
  watch.send("ERROR", { code: 410 });
  // The restored cluster has passed the cache's position, and has given version 9 to another edit.
  (await api.next()).list(20, [anObject("x", 3), { ...anObject("y", 9), data: "other" }, anObject("same", 11)]);
  await api.next();
  expect(changes).toEqual(["-lost", "-unwatched", "+x", "+y"]);
  expect(contents(cache)).toEqual(["x@3", "y@9", "same@11"]);
});

test("what is written to a restored cluster during the list is kept", async () => {
  const { api, cache, watch } = await watching("http");
  watch.send("ERROR", { code: 410 });
  const list = await api.next();
  expect(cache.seenUpTo).toBe("");
  for (const object of [anObject("x", 5), anObject("new", 6), anObject("deleted", 3)]) cache.assume(object);
  list.list(4, [anObject("x", 2)]);
  await api.next();
  expect([contents(cache), cache.seenUpTo]).toEqual([["x@5", "new@6"], "4"]);
});

test("a namespace that has no watch is listed again when another watch is lost", async () => {
  let restored = [];
  const api = await loopbackApi("http", (call) => {
    if (call.path === "/api/v1/pods") call.reply(403);
    else if (call.query.watch) call.response.flushHeaders();
    else call.list(5, call.path.includes("/busy/") ? [anObject("x", 1, "busy")] : restored);
  });
  const cache = new Cache(api.connect(), pods, { lazy: true });
  cache.setNamespaces(["busy", "idle"]);
  await until(() => expect([cache.state("idle"), api.calls.some(({ query }) => query.watch)]).toEqual(["ready", true]));
  restored = [anObject("back", 2, "idle")];
  api.calls.find(({ query }) => query.watch).response.end();
  await until(() => expect(contents(cache)).toEqual(["x@1", "back@2"]));
});

/** Stops the clock that the informer reads, and returns a function that moves it on. */
function stoppedClock() {
  const now = vi.spyOn(performance, "now").mockReturnValue(performance.now());
  afterTest(() => now.mockRestore());
  return (seconds: number) => now.mockReturnValue(performance.now() + seconds * 1000);
}

/** Returns once the informer has taken a bookmark from the watch. */
async function opened({ cache }, watch, version: number) {
  watch.send("BOOKMARK", { metadata: { resourceVersion: String(version) } });
  await until(() => expect(cache.seenUpTo).toBe(String(version)));
}

test.for([
  { name: "at once needs no list", gap: 0, want: { watch: "true", resourceVersion: "21" } },
  { name: "late needs a list", gap: 4, want: { limit: "250" } },
])("after the ordinary timeout, a watch that resumes $name", async ({ gap, want }) => {
  const pass = stoppedClock();
  const world = await watching("http");
  await opened(world, world.watch, 20);
  pass(600);
  world.watch.response.end();
  (await world.api.next()).reply(429);
  const resumed = await world.api.next();
  expect(resumed.query).toMatchObject({ watch: "true", resourceVersion: "20" });
  pass(gap);
  resumed.send("BOOKMARK", { metadata: { resourceVersion: "21" } });
  resumed.response.end();
  expect((await world.api.next()).query).toMatchObject(want);
});

test("a gateway that cuts each watch after a minute's silence costs one list", async () => {
  const pass = stoppedClock();
  const world = await watching("http");
  let { watch } = world;
  for (const version of [20, 30, 40]) {
    await opened(world, watch, version);
    pass(60);
    watch.request.socket.destroy();
    if (version === 20) (await world.api.next()).list(version);
    watch = await world.api.next();
    expect(watch.query).toMatchObject({ watch: "true", resourceVersion: String(version) });
  }
});

test("an optional cache that has loaded before outlasts the refusals of an API server that is starting", async () => {
  const api = await loopbackApi("http");
  vi.mocked(backoffMs).mockImplementation((_failures, firstMs) => (firstMs < 1000 ? 1 : firstMs));
  const cache = new Cache(api.connect(), pods, { optional: true }).start();
  (await api.next()).list(10, []);
  for (let count = 0; count < 3; count++) (await api.next()).reply(403, { kind: "Status", message: "no roles yet" });
  (await api.next()).list(12, [anObject("y", 11)]);
  await until(() => expect([cache.state(), contents(cache)]).toEqual(["ready", ["y@11"]]));
});
