import { expect, test } from "vitest";
import { loopbackApi, until } from "../../test/support/loopback-api.ts";
import { TargetCluster } from "./cluster.ts";

test.for([
  { name: "hides /livez", hides: /^\/livez/, want: "running" },
  { name: "answers everything itself", hides: /^\//, want: expect.objectContaining({ reason: "Unreachable" }) },
])("the health of a cluster behind a gateway that $name", async ({ hides, want }) => {
  const api = await loopbackApi("http", (call) => {
    if (hides.test(call.path)) call.bare(403);
    else if (call.path === "/api") call.reply(200, { kind: "APIVersions" });
  });
  const { health } = new TargetCluster("east", api.connect(), "primary").start();
  await until(() => expect(health.value).not.toBe("probing"));
  expect(health.value).toEqual(want);
});
