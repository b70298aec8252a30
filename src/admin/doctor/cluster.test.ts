import { expect, test } from "vitest";
import { loopbackApi } from "../../../test/support/loopback-api.ts";
import { checkMetricsApi, checkVersion } from "./cluster.ts";

const versions = [
  { name: "the oldest supported version", code: 200, gitVersion: "v1.30.0", verdict: "ok", says: "v1.30.0" },
  { name: "a vendor's version", code: 200, gitVersion: "v1.33.4-eks-a737599", verdict: "ok", says: "eks" },
  { name: "an older version", code: 200, gitVersion: "v1.29.9", verdict: "FAIL", says: "upgrade to 1.30" },
  { name: "another kind of server", code: 404, verdict: "FAIL", says: "not a Kubernetes API server" },
];

for (const { name, code, gitVersion, verdict, says } of versions) {
  test(`${name} is judged ${verdict}`, async () => {
    const api = await loopbackApi("http", (call) => call.reply(code, { gitVersion }));
    expect(await checkVersion(api.connect().client)).toEqual({ verdict, text: expect.stringContaining(says) });
  });
}

test.for([
  [200, "ok", "served"],
  [404, "warn", "install"],
  [503, "warn", "mend"],
] as const)("a metrics API that answers %i is judged %s", async ([code, verdict, says]) => {
  const api = await loopbackApi("http", (call) => call.reply(code));
  expect(await checkMetricsApi(api.connect().client)).toEqual({ verdict, text: expect.stringContaining(says) });
});
