import { describe, expect, test, vi } from "vitest";
import { anObject, loopbackApi, until } from "../../test/support/loopback-api.ts";
import { Cache } from "./cache.ts";
import { pods } from "./resources.ts";
import { backoffMs } from "./time.ts";

vi.mock("./time.ts", { spy: true });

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
    expect((await api.next()).query.resourceVersion).toBe("11");
    expect(contents(cache)).toEqual(["x@8", "y@9", "z@11"]);
    expect(log.debug).toHaveBeenCalledExactlyOnceWith(expect.anything(), expect.not.stringContaining("secret"));
    await until(() => expect(watch.closed).toBe(true));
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
