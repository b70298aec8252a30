// The engine under mappings that rename, share a namespace, point the other way and change.
import { expect, test, vi } from "vitest";
import { aMapping, qualified, sharedMapping } from "../../test/support/context.ts";
import { loopbackApi, until } from "../../test/support/loopback-api.ts";
import { Cache } from "../kube/cache.ts";
import { keyOf, refOf } from "../kube/objects.ts";
import { configMaps } from "../kube/resources.ts";
import { Handover } from "../mapping/handover.ts";
import type { Mapping } from "../mapping/mapping.ts";
import { stamp } from "../mapping/ownership.ts";
import { Live } from "../util/live.ts";
import { NameTaken } from "./copies.ts";
import { startReflection } from "./engine.ts";

const ownerLabels = { owner: "us" };

/** A cluster whose ConfigMaps hold their first key. Its watches show nothing. */
async function aCluster(keys: string[]) {
  let version = 1;
  const stored = new Map(
    keys.map((key) => [key, { metadata: { ...refOf(key), uid: key, resourceVersion: "1" }, data: { key } }]),
  );
  const api = await loopbackApi("http", (call) => {
    const [, namespace, name] = /(?:namespaces\/([^/]+)\/)?configmaps\/?(.*)/.exec(call.path)!;
    const key = `${namespace}/${name}`;
    const isListed = ({ metadata }) => !namespace || metadata.namespace === namespace;
    if (call.query.watch) return call.response.flushHeaders();
    if (!name) return call.list(version, [...stored.values()].filter(isListed));
    if (call.request.method === "PATCH")
      stored.set(key, { ...call.body, metadata: { ...call.body.metadata, uid: key, resourceVersion: `${++version}` } });
    call.reply(200, stored.get(key));
    if (call.request.method === "DELETE") stored.delete(key);
  });
  const cluster = api.connect();
  const contents = () => Object.fromEntries([...stored].map(([key, { data }]) => [key, data.key]));
  return { contents, log: cluster.log, cache: new Cache(cluster, configMaps) };
}

async function reflecting(
  keys: string[],
  mapping: Mapping,
  options: { mapping?: "inverted"; handover?: Handover } = {},
) {
  const [from, to] = await Promise.all([aCluster(keys), aCluster([])]);
  const context = new Live({ mapping });
  const unwanted = new Set<string>();
  const place = options.mapping && ((ref, now) => now.mapping.sourceOf(ref));
  const twin = ({ metadata, data }, now) => {
    const ref = place ? place(metadata, now) : now.mapping.copyOf(metadata);
    return { metadata: { ...ref, ...stamp(undefined, metadata, ownerLabels) }, data };
  };
  const reflection = startReflection({
    kind: { wanted: ({ metadata }) => !unwanted.has(keyOf(metadata)), twin, place },
    source: from.cache,
    target: to.cache,
    ownerLabels,
    context,
    holder: "node",
    recorder: { record: vi.fn() },
    workers: 1,
    log: from.log,
    ...options,
  });
  const holds = (contents: object) => until(() => expect(to.contents()).toEqual(contents));
  return { reflection, context, unwanted, holds };
}

const [red, blue] = ["red/x", "blue/x"].map((key) => `lent/${qualified(key)}`);

test("two namespaces that share one get a copy each, and one copy outlives the other", async () => {
  const { reflection, unwanted, holds } = await reflecting(["red/x", "blue/x"], sharedMapping);
  await holds({ [red]: "red/x", [blue]: "blue/x" });
  for (const ref of ["red/x", "blue/x"].map(refOf)) {
    expect(await reflection.ensure(ref)).toBe("reflected");
    expect(reflection.sourceOf(reflection.twinOf(ref))).toEqual(ref);
  }
  unwanted.add("red/x");
  expect(await reflection.ensure(refOf("red/x"))).toBe("withheld");
  await holds({ [blue]: "blue/x" });
});

test("inverted, objects of a shared namespace go to their own teams, and a stranger's go nowhere", async () => {
  const keys = [red, blue, "lent/x"];
  const { reflection, holds } = await reflecting(keys, sharedMapping, { mapping: "inverted" });
  await holds({ "red/x": red, "blue/x": blue });
  expect(await reflection.ensure(refOf("lent/x"))).toBe("absent");
});

test("a former namespace's copy keeps its name until the handover is due", async () => {
  const [before, after] = [aMapping({ red: "lent" }), aMapping({ blue: "lent" })];
  let now = Date.now();
  const handover = new Handover(before, 3_600_000, () => now);
  const { reflection, context, holds } = await reflecting(["red/x", "blue/x"], before, { handover });
  await until(async () => expect(await reflection.ensure(refOf("red/x"))).toBe("reflected"));

  handover.update(after);
  context.set({ mapping: after });
  await until(async () => expect(await reflection.ensure(refOf("blue/x"))).toBeInstanceOf(NameTaken));
  await holds({ "lent/x": "red/x" });

  // The same change, an hour ago.
  now -= 3_600_000;
  for (const mapping of [before, after]) handover.update(mapping);
  reflection.enqueueAll();
  await holds({ "lent/x": "blue/x" });
});
