import { expect, test, vi } from "vitest";
import { aMapping } from "../../test/support/context.ts";
import { loopbackApi, until } from "../../test/support/loopback-api.ts";
import { Cache } from "../kube/cache.ts";
import { configMaps } from "../kube/resources.ts";
import { Live } from "../util/live.ts";
import { startReflection } from "./engine.ts";
import { goalOf, stamped } from "./plan.ts";

const ownerLabels = { owner: "us" };
const ref = { namespace: "a", name: "x" };
const aSource = (version: number, value: string) => ({
  metadata: { ...ref, uid: "u", resourceVersion: String(version) },
  data: { value },
});
const twinOf = ({ data }) => ({ metadata: { ...ref, labels: ownerLabels }, data });

function aCopy(source, node: string) {
  const copy = stamped(goalOf(source, twinOf(source), node));
  return { ...copy, metadata: { ...copy.metadata, resourceVersion: "7" } };
}

/** A cluster that holds one object. Its watches show nothing, so a cache learns of a change only by a list. */
async function aCluster(object) {
  const state = { object, writes: 0 };
  const api = await loopbackApi("http", (call) => {
    if (call.query.watch) return call.response.flushHeaders();
    if (call.path.endsWith("/configmaps")) return call.list(20, [state.object]);
    if (call.request.method === "PATCH") {
      const metadata = { ...state.object.metadata, ...call.body.metadata, resourceVersion: `${21 + state.writes++}` };
      state.object = { ...state.object, ...call.body, metadata };
    }
    call.reply(200, state.object);
  });
  async function restore(stored) {
    await until(() => api.calls.some(({ query }) => query.watch));
    const watch = api.calls.find(({ query }) => query.watch);
    state.object = stored;
    watch.response.end();
  }
  const cluster = api.connect();
  return { state, restore, log: cluster.log, cache: new Cache(cluster, configMaps) };
}

async function reflecting(source, copy) {
  const [home, away] = await Promise.all([aCluster(source), aCluster(copy)]);
  const reflection = startReflection({
    kind: { wanted: () => true, twin: twinOf },
    source: home.cache,
    target: away.cache,
    ownerLabels,
    context: new Live({ mapping: aMapping({ a: "a" }) }),
    holder: "node",
    recorder: { record: vi.fn() },
    workers: 1,
    log: home.log,
  });
  await until(async () => expect(await reflection.ensure(ref)).toBe("reflected"));
  const copied = (value: string) => until(() => expect(away.state.object.data).toEqual({ value }));
  return { home, away, reflection, copied };
}

test("a source that a restore has given other content at the same version is copied again", async () => {
  const { home, copied } = await reflecting(aSource(10, "old"), aCopy(aSource(10, "old"), "node"));
  await home.restore(aSource(10, "new"));
  await copied("new");
});

test("a copy that a restore has given other content at the same version is repaired", async () => {
  const { away } = await reflecting(aSource(10, "right"), aCopy(aSource(10, "right"), "node"));
  await away.restore(aCopy(aSource(9, "wrong"), "node"));
  await until(() => expect(away.state.object.data).toEqual({ value: "right" }));
});

test("a sibling's copy from a version that a restore has undone is written again", async () => {
  const { away } = await reflecting(aSource(10, "restored"), aCopy(aSource(50, "undone"), "sibling"));
  expect(away.state.object.data).toEqual({ value: "restored" });
});

test("a sibling's copy from a version that our watch has yet to show is kept", async () => {
  const { home, away, reflection } = await reflecting(aSource(10, "old"), aCopy(aSource(10, "old"), "sibling"));
  home.state.object = aSource(11, "new");
  const copy = aCopy(home.state.object, "sibling");
  away.state.object = away.cache.assume({ ...copy, metadata: { ...copy.metadata, resourceVersion: "30" } });
  await reflection.ensure(ref);
  expect(away.state.object.data).toEqual({ value: "new" });
});
