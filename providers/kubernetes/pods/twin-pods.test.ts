import { expect, test } from "vitest";
import { Cache } from "../../../src/kube/cache.ts";
import { pods } from "../../../src/kube/resources.ts";
import { twinPod } from "../../../src/translate/pod.ts";
import { Live } from "../../../src/util/live.ts";
import { aContext, qualified, sharedMapping } from "../../../test/support/context.ts";
import { loopbackApi, until } from "../../../test/support/loopback-api.ts";
import { TwinPods } from "./twin-pods.ts";

const context = aContext({ mapping: sharedMapping });
const aPod = (namespace: string, name: string) => ({
  metadata: { namespace, name, uid: `${namespace}-${name}` },
  spec: { containers: [] },
});

test("in a shared namespace, each team's pod finds its own twin, and each twin its pod", async () => {
  const sources = [aPod("red", "web"), aPod("blue", "web"), aPod("blue", "db")];
  const stored = sources.map((pod) => twinPod(pod, context));
  const duplicate = { ...stored[2], metadata: { ...stored[2].metadata, name: qualified("red/db") } };
  const api = await loopbackApi("http", (call) => {
    if (call.query.watch) return call.response.flushHeaders();
    call.list(1, call.path.endsWith("/pods") ? [...stored, duplicate] : []);
  });
  const provider = api.connect();
  const twins = new TwinPods({
    provider,
    translation: new Live(context),
    homePods: new Cache(provider, pods),
  } as never);
  await until(() => expect(twins.cache.state("lent")).toBe("ready"));

  expect(sources.map((pod) => twins.of(pod)?.metadata.name)).toEqual(["red/web", "blue/web", "blue/db"].map(qualified));
  expect(stored.map((twin) => twins.podOf(twin))).toEqual(sources.map(({ metadata: { uid, ...ref } }) => ref));
  expect(
    twins
      .podsIn("blue")
      .map(({ name }) => name)
      .sort(),
  ).toEqual(["db", "web"]);
  expect(twins.get({ namespace: "red", name: "db" })).toBeUndefined();
  expect(twins.podOf(duplicate)).toBeUndefined();
});
