import { expect, test } from "vitest";
import { loopbackApi } from "../../test/support/loopback-api.ts";
import { probe } from "./probe.ts";

const ok = (call) => call.bare(200, "ok");
const versions = (call) => call.reply(200, { kind: "APIVersions" });
const page = (call) => call.bare(200, "<h1>Sign in</h1>");
const gateway = (code: number) => (call) => call.bare(code);
const server = (code: number) => (call) => call.reply(code, { kind: "Status", message: `status ${code}` });

test.for([
  { name: "a live server, asked once", livez: ok, want: "up" },
  { name: "a server without etcd", livez: server(500), want: "status 500" },
  { name: "a rejected credential", livez: server(401), want: "status 401" },
  { name: "a proxy that hides /livez with 404", livez: gateway(404), api: versions, want: "up" },
  { name: "a proxy that hides /livez with 403", livez: gateway(403), api: versions, needsUser: true, want: "up" },
  { name: "a server that forbids both paths", livez: server(403), api: server(403), want: "up" },
  { name: "an anonymous user, where one is needed", livez: ok, api: server(403), needsUser: true, want: "status 403" },
  { name: "a gateway that finds nothing", livez: gateway(404), api: gateway(404), want: "gateway answered HTTP 404" },
  { name: "a gateway that forbids all", livez: gateway(403), api: gateway(403), want: "gateway answered HTTP 403" },
  { name: "a gateway with one page for all", livez: page, api: page, want: "not JSON" },
  { name: "another JSON service", livez: server(200), api: server(200), want: "not a Kubernetes API server" },
])("the probe of $name says: $want", async ({ livez, api, needsUser, want }) => {
  const cluster = await loopbackApi("http", (call) => (call.path === "/livez" ? livez : api)(call));
  const verdict = await probe(cluster.connect().client, 30_000, { needsUser }).then(
    () => "up",
    (error) => error.message,
  );
  expect(verdict).toEqual(want === "up" ? want : expect.stringContaining(want));
});
