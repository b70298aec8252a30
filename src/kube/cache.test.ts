import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aLog } from "../../test/support/loopback-api.ts";
import { ReferenceCount } from "../mapping/reference-index.ts";
import { Cache } from "./cache.ts";
import { ApiError } from "./errors.ts";
import { keyOf } from "./objects.ts";
import { pods } from "./resources.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const passBackoff = () => vi.advanceTimersByTimeAsync(30_000);
const names = (objects) => objects.map(({ metadata }) => `${keyOf(metadata)}@${metadata.resourceVersion}`).sort();

/** A server whose lists and events arrive only when the test lets them. */
class SlowServer {
  name = "the cluster";
  transport = { signal: new AbortController().signal };
  objects = new Map();
  history = [];
  lists = [];
  watches = new Set();
  /** Namespaces that may not be read, with `undefined` for the whole cluster. */
  forbidden = new Set();
  /** The kind is not served. */
  missing = false;
  isDown = false;
  listsAsked = 0;
  delete = vi.fn(async () => {});

  write(namespace, name, type = "MODIFIED") {
    const object = { metadata: { namespace, name, uid: name, resourceVersion: String(this.history.length + 1) } };
    if (type !== "DELETED") this.objects.set(keyOf(object.metadata), object);
    else if (!this.objects.delete(keyOf(object.metadata))) return undefined;
    this.history.push({ type, object });
    return object;
  }

  in(namespace) {
    return [...this.objects.values()].filter(({ metadata }) => !namespace || metadata.namespace === namespace);
  }

  async each(_kind, { namespace }, onObject) {
    this.listsAsked++;
    if (this.isDown) throw new Error("connection refused");
    if (this.missing) throw new ApiError(404, { message: "not found" });
    if (this.forbidden.has(namespace)) throw new ApiError(403, { message: "forbidden" });
    const [objects, version] = [this.in(namespace), String(this.history.length)];
    await new Promise((resolve) => this.lists.push(resolve));
    objects.forEach(onObject);
    return version;
  }

  async list(kind, scope) {
    const objects = [];
    await this.each(kind, scope, (object) => objects.push(object));
    return objects;
  }

  async watch(_kind, { namespace, resourceVersion }, onEvent, signal) {
    if (this.forbidden.has(namespace)) throw new ApiError(403, { message: "forbidden" });
    const watch = { namespace, onEvent, position: Number(resourceVersion) };
    await new Promise((_resolve, reject) => {
      watch.fail = (error) => (this.watches.delete(watch), reject(error));
      signal.addEventListener("abort", () => watch.fail(signal.reason));
      this.watches.add(watch);
    });
  }

  deliver(watch) {
    const event = this.history[watch.position];
    if (!event) return;
    watch.position++;
    if (!watch.namespace || watch.namespace === event.object.metadata.namespace) watch.onEvent(event);
  }

  async catchUp() {
    for (let round = 0; round < 4; round++) {
      for (const answer of this.lists.splice(0)) answer();
      await passBackoff();
      for (const watch of this.watches) while (watch.position < this.history.length) this.deliver(watch);
    }
  }

  get watched() {
    return [...this.watches].map(({ namespace }) => namespace ?? "all");
  }
}

function aCache(options = {}) {
  const [server, log] = [new SlowServer(), aLog()];
  return { server, log, cache: new Cache({ client: server, log }, pods, options) };
}

test("one watch serves the namespaces, and a dropped one is forgotten without removals", async () => {
  const { server, cache } = aCache();
  for (const namespace of ["a", "b", "c"]) server.write(namespace, "x");
  const removed = [];
  cache.onChange((change) => change.removed && removed.push(change));
  cache.setNamespaces(["a", "b"]);
  await server.catchUp();
  cache.setNamespaces(["b", "c"]);
  expect([cache.state("b"), cache.state("c")]).toEqual(["ready", "loading"]);
  await server.catchUp();
  expect([names(cache.list()), server.watched, removed]).toEqual([["b/x@2", "c/x@3"], ["all"], []]);
});

test("a cache that is always lazy opens its cluster-wide watch only once a namespace holds something", async () => {
  const { server, cache } = aCache({ lazy: "always" });
  server.write("b", "x");
  cache.setNamespaces(["a"]);
  await server.catchUp();
  expect([cache.state("a"), server.watched]).toEqual(["ready", []]);
  cache.setNamespaces(["a", "b"]);
  await server.catchUp();
  expect([names(cache.list()), server.watched]).toEqual([["b/x@1"], ["all"]]);
});

test("a new scope brings in what it keeps, and an object that both keep is never missing", async () => {
  const { server, cache } = aCache({ keep: ({ metadata }) => metadata.name !== "later" });
  for (const name of ["both", "earlier", "later"]) server.write("a", name);
  cache.start();
  await server.catchUp();
  const changes = [];
  cache.onChange(({ object, removed }) => changes.push(`${removed ? "-" : "+"}${object.metadata.name}`));
  cache.rescope({ keep: ({ metadata }) => metadata.name !== "earlier" });
  expect([cache.state(), names(cache.list())]).toEqual(["ready", ["a/both@1", "a/earlier@2"]]);
  await server.catchUp();
  server.write("a", "earlier");
  await server.catchUp();
  expect([changes, server.watched]).toEqual([["-earlier", "+later"], ["all"]]);
});

test("what referred to a name in a dropped namespace does so no more", async () => {
  const { server, cache } = aCache();
  const flips = [];
  const count = new ReferenceCount(
    cache,
    () => ["secret"],
    (ref) => flips.push(keyOf(ref)),
  );
  for (const namespace of ["a", "b"]) server.write(namespace, "x");
  cache.setNamespaces(["a", "b"]);
  await server.catchUp();
  cache.setNamespaces(["b"]);
  expect(["a", "b"].map((namespace) => count.has({ namespace, name: "secret" }))).toEqual([false, true]);
  expect(flips).toEqual(["a/secret", "b/secret", "a/secret"]);
});

test("short rights mean a watch for each namespace, and one message for one that is refused", async () => {
  const { server, cache, log } = aCache({ without: "nothing works" });
  server.forbidden = new Set([undefined, "b"]);
  cache.setNamespaces(["a", "b"]);
  await server.catchUp();
  expect([server.watched, cache.state("a"), cache.state("b").code]).toEqual([["a"], "ready", 403]);
  expect(log.warn.mock.calls.map((call) => call[1])).toEqual(["forbidden; until that changes, nothing works"]);
  server.forbidden.delete("b");
  await server.catchUp();
  expect([server.watched, cache.state("b")]).toEqual([["a", "b"], "ready"]);
});

test.for([
  { refusedMs: 10_000, watched: ["all"] },
  { refusedMs: 30_000, watched: ["a", "b"] },
])(
  "a working cluster-wide watch that is refused for $refusedMs ms ends as $watched",
  async ({ refusedMs, watched }) => {
    const { server, cache } = aCache();
    cache.setNamespaces(["a", "b"]);
    await server.catchUp();
    server.forbidden.add(undefined);
    for (const watch of server.watches) watch.fail(new ApiError(403, {}));
    server.write("b", "x");
    await vi.advanceTimersByTimeAsync(refusedMs);
    server.forbidden.clear();
    await server.catchUp();
    expect([server.watched, cache.state("a"), names(cache.list())]).toEqual([watched, "ready", ["b/x@1"]]);
  },
);

test("a starting server's refusal is tried again within a second, however long the server was down", async () => {
  const { server, cache } = aCache();
  cache.start();
  await server.catchUp();
  server.isDown = true;
  for (const watch of server.watches) watch.fail(new Error("connection reset"));
  await vi.advanceTimersByTimeAsync(300_000);
  server.isDown = false;
  server.forbidden.add(undefined);
  while (cache.state() === "ready") await vi.advanceTimersToNextTimerAsync();
  server.forbidden.clear();
  await vi.advanceTimersByTimeAsync(1000);
  expect(server.lists).toHaveLength(1);
});

test("a list that outlasts the fall-back brings nothing back", async () => {
  const { server, cache } = aCache();
  cache.setNamespaces(["a"]);
  await server.catchUp();
  server.write("b", "x");
  cache.setNamespaces(["a", "b"]);
  const late = server.lists.pop();
  server.write("b", "x", "DELETED");
  server.forbidden.add(undefined);
  for (const watch of server.watches) watch.fail(new ApiError(403, {}));
  await server.catchUp();
  expect(server.watched).toEqual(["a", "b"]);
  late();
  await server.catchUp();
  expect(cache.list()).toEqual([]);
});

test("objects offered in a namespace that was added during a list stay, unless they are gone", async () => {
  const { server, cache } = aCache();
  const offered = [server.write("b", "kept"), server.write("b", "gone")];
  server.write("b", "gone", "DELETED");
  const removed = [];
  cache.onChange((change) => change.removed && removed.push(change.object));
  cache.setNamespaces(["a"]);
  cache.setNamespaces(["a", "b"]);
  for (const object of offered) cache.assume(object);
  await server.catchUp();
  expect([names(cache.list()), names(removed)]).toEqual([["b/kept@1"], ["b/gone@2"]]);
});

test("a lazy cache watches a namespace once it holds something, is woken or is offered an object", async () => {
  const { server, cache } = aCache({ lazy: true });
  server.forbidden.add(undefined);
  server.write("full", "x");
  cache.setNamespaces(["full", "woken", "offered", "idle"]);
  await server.catchUp();
  expect([server.watched, cache.state("idle")]).toEqual([["full"], "ready"]);
  server.write("woken", "x");
  cache.wake("woken");
  cache.assume(server.write("offered", "x"));
  await server.catchUp();
  expect(server.watched).toEqual(["full", "woken", "offered"]);
  expect(cache.list()).toHaveLength(3);
});

test.for([
  { options: {}, seldom: false },
  { options: { optional: true }, seldom: true },
  { options: { lazy: true }, seldom: true },
  { options: { lazy: true, optional: false }, seldom: false },
])("with $options, a missing kind is asked for seldom: $seldom", async ({ options, seldom }) => {
  const { server, cache } = aCache(options);
  server.missing = true;
  cache.setNamespaces(["a"]);
  await server.catchUp();
  expect([server.listsAsked === 1, cache.state("a").code]).toEqual([seldom, 404]);
  server.missing = false;
  await vi.advanceTimersByTimeAsync(300_000);
  await server.catchUp();
  expect(cache.state("a")).toBe("ready");
});

test("an optional cache asks again at once in the namespace that is woken, and only there", async () => {
  const { server, cache } = aCache({ optional: true });
  server.forbidden = new Set([undefined, "a", "b"]);
  cache.setNamespaces(["a", "b"]);
  await vi.advanceTimersByTimeAsync(0);
  server.forbidden.clear();
  cache.wake("a");
  await server.catchUp();
  expect([server.watched, cache.state("a"), cache.state("b").code]).toEqual([["a"], "ready", 403]);
});

test("a namespace covered while the kind is missing is told so at once, and loads once the kind is there", async () => {
  const { server, cache } = aCache({ optional: true });
  server.missing = true;
  cache.setNamespaces(["a"]);
  await vi.advanceTimersByTimeAsync(0);
  const told = [];
  cache.onState((namespace) => told.push(namespace));
  cache.setNamespaces(["a", "b"]);
  expect([cache.state("b").code, told]).toEqual([404, ["b"]]);
  server.missing = false;
  server.write("c", "x");
  cache.wake("b");
  await server.catchUp();
  cache.setNamespaces(["a", "b", "c"]);
  await server.catchUp();
  expect([cache.state("b"), cache.state("c"), names(cache.list())]).toEqual(["ready", "ready", ["c/x@1"]]);
});

test("a stopped optional cache leaves no timer behind", async () => {
  const { server, cache } = aCache({ optional: true });
  server.missing = true;
  cache.start();
  await vi.advanceTimersByTimeAsync(0);
  cache.stop();
  expect(vi.getTimerCount()).toBe(0);
});

test.for([
  { options: { without: "nothing works" }, warnings: 1 },
  { options: { optional: true }, warnings: 0 },
])("with $options, many refused namespaces cost $warnings warnings", async ({ options, warnings }) => {
  const { server, cache, log } = aCache(options);
  server.forbidden = new Set([undefined, "a", "b", "c"]);
  cache.setNamespaces(["a", "b"]);
  await server.catchUp();
  cache.setNamespaces(["a", "b", "c"]);
  await server.catchUp();
  expect([cache.state("c").code, log.warn.mock.calls.length]).toEqual([403, warnings]);
});

test("an object is deleted again only with another grace period", async () => {
  const { server, cache } = aCache();
  const object = server.write("a", "x");
  cache.start();
  await server.catchUp();
  for (const grace of [30, 30, 0]) await cache.delete(object, grace);
  expect(server.delete.mock.calls.map((call) => call[2].gracePeriodSeconds)).toEqual([30, 0]);
});

test.for([
  { name: "nothing", shown: undefined, deletes: 2 },
  { name: "an unrelated change", shown: {}, deletes: 2 },
  { name: "a longer grace period", shown: { deletionTimestamp: "now", deletionGracePeriodSeconds: 60 }, deletes: 2 },
  { name: "the deletion", shown: { deletionTimestamp: "now", deletionGracePeriodSeconds: 30 }, deletes: 1 },
])("a delete of which the watch shows $name is sent $deletes times", async ({ shown, deletes }) => {
  const { server, cache } = aCache();
  const object = server.write("a", "x");
  cache.start();
  await server.catchUp();
  await cache.delete(object, 30);
  cache.onChange((change) => void cache.delete(change.object, 30));
  if (shown) Object.assign(server.write("a", "x").metadata, shown);
  for (const watch of server.watches) server.deliver(watch);
  await vi.advanceTimersByTimeAsync(20_000);
  expect(server.delete).toHaveBeenCalledTimes(deletes);
});

test(
  "in any order of events the cache never goes back, and ends equal to the server",
  { timeout: 60_000 },
  async () => {
    const spaces = ["a", "b"];
    const pick = (items, n) => [...items][n % [...items].length];
    const actions = {
      write: ({ server }, n) => server.write(spaces[n % 2], `x${n & 2}`),
      remove: ({ server }, n) => server.write(spaces[n % 2], `x${n & 2}`, "DELETED"),
      assume({ server, cache }, n) {
        const event = server.history.filter(({ type }) => type !== "DELETED").at(-1 - (n % 3));
        if (event) cache.assume(event.object);
      },
      deliver({ server }, n) {
        const watch = pick(server.watches, n);
        if (watch) for (let count = 0; count <= n >> 1; count++) server.deliver(watch);
      },
      answer: ({ server }, n) => server.lists.splice(n % server.lists.length, 1)[0]?.(),
      setNamespaces(world, n) {
        world.covered = spaces.filter((_, index) => Math.min(n % 6, 3) & (1 << index));
        for (const key of world.seen.keys()) if (!world.covered.includes(key[0])) world.seen.delete(key);
        world.cache.setNamespaces(world.covered);
      },
      fail: ({ server }, n) => pick(server.watches, n)?.fail(new ApiError([410, 410, 500, 403][n % 4], {})),
      wait: passBackoff,
    };
    const step = fc.tuple(fc.constantFrom(...Object.keys(actions), "write", "deliver", "answer"), fc.nat(11));
    const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 80 }), async (steps) => {
      const world = { ...aCache(), covered: spaces, seen: new Map() };
      const { server, cache, seen } = world;
      const regressions = [];
      cache.onChange(({ object, removed }) => {
        const [key, version] = [keyOf(object.metadata), Number(object.metadata.resourceVersion)];
        if (!removed && version <= seen.get(key)) regressions.push(`${key}@${version}`);
        seen.set(key, version);
      });
      cache.setNamespaces(spaces);
      for (const [action, n] of steps) {
        await actions[action](world, n);
        for (let turn = 0; turn < 12; turn++) await Promise.resolve();
      }
      await server.catchUp();
      expect(regressions).toEqual([]);
      expect(names(cache.list())).toEqual(names(world.covered.flatMap((namespace) => server.in(namespace))));
      for (const namespace of world.covered) expect(cache.state(namespace)).toBe("ready");
      cache.stop();
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  },
);
