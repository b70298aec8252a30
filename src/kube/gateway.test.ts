import { expect, test } from "vitest";
import { anObject, loopbackApi } from "../../test/support/loopback-api.ts";
import { Cache } from "./cache.ts";
import { isRefusal } from "./errors.ts";
import { pods, resource } from "./resources.ts";

const ref = { namespace: "a", name: "x" };
const goNotFound = "404 page not found\n";

test.for([
  { name: "an empty 404", code: 404, body: "" },
  { name: "Go's 404", code: 404, body: goNotFound },
  { name: "a 404 in JSON", code: 404, body: '{"message":"no route"}' },
  { name: "a 403 in HTML", code: 403, body: "<h1>Forbidden</h1>" },
  { name: "a 403 in JSON", code: 403, body: '{"message":"Forbidden"}' },
])("$name from a gateway is no absent object, finished delete or refusal", async ({ code, body }) => {
  const { client, life } = (await loopbackApi("http", (call) => call.bare(code, body))).connect();
  for (const request of [
    () => client.get(pods, ref),
    () => client.delete(pods, anObject("x", 1)),
    () => client.list(pods, {}),
    () => client.watch(pods, { resourceVersion: "1" }, () => {}, life.signal),
    () => client.transport.download("/log", life.signal),
  ]) {
    const error = await request().catch((error) => error);
    expect(error?.message).toContain(`a gateway answered HTTP ${code}`);
    expect(isRefusal(error)).toBe(false);
  }
});

test.for([
  { name: "a Status", answer: (call) => call.bare(404, '{"kind":"Status","message":"not found"}') },
  { name: "plain text with an Audit-Id", answer: (call) => call.bare(404, goNotFound, { "audit-id": "1" }) },
])("a 404 with $name is believed at once", async ({ answer }) => {
  const api = await loopbackApi("http", answer);
  expect(await api.connect().client.get(pods, ref)).toBeUndefined();
  expect(api.calls).toHaveLength(1);
});

const groups = (...served: string[]) => ({ groups: [{ versions: served.map((groupVersion) => ({ groupVersion })) }] });
const resources = (...names: string[]) => ({ resources: names.map((name) => ({ name })) });

test.for([
  { name: "the version is not served", discovery: { "/apis": groups("g/v2") }, absent: true },
  { name: "the version lacks the kind", discovery: { "/apis/g/v1": resources("others") }, absent: true },
  { name: "the kind is served", discovery: { "/apis/g/v1": resources("things") }, absent: false },
  { name: "the version is served but hidden", discovery: { "/apis": groups("g/v1") }, absent: false },
  { name: "discovery is not found either", discovery: {}, absent: false },
  { name: "discovery is some other document", discovery: { "/apis/g/v1": {} }, absent: false },
])("where a proxy drops Audit-Id and $name, a plain 404 is believed: $absent", async ({ discovery, absent }) => {
  const api = await loopbackApi("http", (call) =>
    discovery[call.path] ? call.reply(200, discovery[call.path]) : call.bare(404, goNotFound),
  );
  const found = api.connect().client.get(resource("g/v1", "Thing", "things"), ref);
  expect(await found.catch((error) => error.message)).toEqual(absent ? undefined : expect.stringContaining("gateway"));
});

test.for([403, 404])("a gateway's %i leaves a cache loading, with its one watch for all namespaces", async (code) => {
  const api = await loopbackApi();
  const cache = new Cache(api.connect(), pods, { optional: true });
  cache.setNamespaces(["a"]);
  (await api.next()).bare(code);
  const again = await api.next();
  expect([again.path, cache.state("a")]).toEqual(["/api/v1/pods", "loading"]);
});
