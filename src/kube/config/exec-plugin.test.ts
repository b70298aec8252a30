import { expect, test } from "vitest";
import { aKeyPair } from "../../../test/support/certificates.ts";
import { scratchFiles } from "../../../test/support/scratch-files.ts";
import { pluginCall, runPlugin } from "./exec-plugin.ts";

const apiVersion = "client.authentication.k8s.io/v1";
const config = { server: "https://127.0.0.1:6443", origin: "test" };
const print = (status) =>
  `console.log(JSON.stringify({ apiVersion: "${apiVersion}", kind: "ExecCredential", status: ${status} }))`;

function run(script, overrides, timeoutMs) {
  const exec = { apiVersion, command: process.execPath, args: ["-e", script], env: {}, ...overrides };
  return runPlugin(pluginCall(exec, config, "CA"), timeoutMs);
}

test("a plug-in is told about the cluster only if it asks", async () => {
  const echo = print("{ token: process.env.KUBERNETES_EXEC_INFO }");
  const told = async (overrides) => JSON.parse((await run(echo, overrides)).token);
  expect(await told({})).toEqual({ apiVersion, kind: "ExecCredential", spec: { interactive: false } });
  expect((await told({ provideClusterInfo: true, clusterExtension: { audience: "a" } })).spec.cluster).toEqual({
    server: config.server,
    "certificate-authority-data": "Q0E=",
    config: { audience: "a" },
  });
});

test("a plug-in gets its variables and may answer with a certificate", async () => {
  const keyPair = await aKeyPair("user");
  const status = `{ clientCertificateData: process.env.CERT, clientKeyData: process.env.KEY, expirationTimestamp: "2040-01-01T00:00:00Z" }`;
  const issued = await run(print(status), { env: { CERT: keyPair.cert, KEY: keyPair.key } });
  expect(issued).toEqual({ keyPair, expiresAt: Date.UTC(2040, 0) });
});

const failures = [
  { name: "fails", script: `console.error("noise\\nlog in first"); process.exit(3)`, want: /code 3: log in first$/ },
  { name: "hangs", script: "setInterval(() => {}, 1000)", timeoutMs: 100, want: /no answer in 0.1 s/ },
  {
    name: "prints a bare token",
    script: `console.log("hunter2")`,
    want: /other than JSON; check the user's exec entry$/,
  },
  { name: "prints another kind", script: `console.log("{}")`, want: /did not print an ExecCredential/ },
  { name: "gives nothing", script: print("null"), want: /neither a token nor/ },
  { name: "gives half a pair", script: print(`{ clientKeyData: "k" }`), want: /only one of/ },
];
for (const { name, script, timeoutMs, want } of failures) {
  test(`explains a plug-in that ${name}`, () => expect(run(script, {}, timeoutMs)).rejects.toThrow(want));
}

test("a missing plug-in's install hint is shown on one line", async () => {
  const overrides = { command: scratchFiles()("absent"), installHint: "Ask\nyour admin.\n" };
  await expect(run("", overrides)).rejects.toThrow(/was not found; Ask your admin.$/);
});
