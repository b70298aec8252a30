import { expect, test, vi } from "vitest";
import { loopbackApi } from "../../test/support/loopback-api.ts";
import { whenReachable } from "./reach.ts";

vi.mock("../util/time.ts", async (original) => ({ ...(await original()), backoffMs: () => 1 }));

const reach = (cluster) => whenReachable(cluster, () => cluster.client.transport.send({ method: "GET", path: "/x" }));

// The last code of each list repeats.
test.for([
  { name: "waits for a failing server", codes: [503, 503, 200], want: "{}", warnings: 1 },
  { name: "waits for a starting server", codes: [403, 403, 403, 200], ready: [403, 500, 200], want: "{}", warnings: 1 },
  { name: "throws a ready server's refusal", codes: [403], ready: [200], want: "HTTP 403", warnings: 0 },
  { name: "throws a refusal where the probe is hidden", codes: [403], ready: [404], want: "HTTP 403", warnings: 0 },
  { name: "names a rejected credential", codes: [401], want: "rejects the credential", warnings: 0 },
])("a start-up request $name", async ({ codes, ready, want, warnings }) => {
  const next = (list) => (list.length > 1 ? list.shift() : list[0]);
  const cluster = (await loopbackApi("http", (call) => call.reply(next(call.path === "/x" ? codes : ready)))).connect();
  expect((await reach(cluster).catch((error) => error.message)).slice(0, 40)).toContain(want);
  expect(cluster.log.warn).toHaveBeenCalledTimes(warnings);
});

test("a start-up request waits for as long as a gateway answers", async () => {
  const api = await loopbackApi("http", (call) => (api.calls.length > 20 ? call.reply(200) : call.bare(404)));
  const cluster = api.connect();
  expect(await reach(cluster)).toBe("{}");
  expect(cluster.log.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("a gateway answered HTTP 404"));
});

test("a start-up request throws the API server's refusal where a gateway hides the probe", async () => {
  const api = await loopbackApi("http", (call) => (call.path === "/x" ? call.reply(403) : call.bare(404)));
  await expect(reach(api.connect())).rejects.toThrow("HTTP 403");
});

test.for([{ ca: undefined }, { tlsServerName: "other.test" }])(
  "a certificate fails at once with %o",
  async (config) => {
    await expect(reach((await loopbackApi("https")).connect(config))).rejects.toThrow("TLS with the cluster fails");
  },
);
