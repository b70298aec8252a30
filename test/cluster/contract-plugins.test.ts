import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { PluginClient } from "../../providers/grpc/client/plugin-client.ts";
import { aKeyPair } from "../support/certificates.ts";
import { bed, eventually, freePort, twinlet, uniqueName } from "../support/index.ts";
import { scratchFiles } from "../support/scratch-files.ts";
import { tamperWith, type Faults } from "../support/tampering.ts";
import { TwinletProcess } from "../support/twinlet.ts";

const folder = mkdtempSync(join(tmpdir(), "twinlet-contract-"));
const socket = join(folder, "process.sock");
const plugin = new TwinletProcess();
const life = new AbortController();
const link = new PluginClient({ socket }, life.signal);

beforeAll(async () => {
  const flags = [`--listen=unix://${socket}`, `--state-dir=${folder}/state`, "--namespaces=lab", "--allow-root"];
  plugin.spawn(bed, ["provider", "process", ...flags]);
  await eventually(() => existsSync(socket));
});
afterAll(async () => {
  life.abort();
  await plugin.end("SIGTERM");
  rmSync(folder, { recursive: true, force: true });
});

async function inFront({ onTestFinished }, faults: Faults) {
  const path = join(folder, uniqueName());
  onTestFinished(await tamperWith(socket, path, faults));
  return `unix://${path}`;
}

async function podsOf(node: string) {
  const call = link.serverStream("WatchPods", { node });
  const found = [];
  for await (const { changed } of call) {
    if (!changed) break;
    found.push(JSON.parse(changed.statusJson).phase);
  }
  call.cancel();
  return found;
}

test("the process provider keeps the contract", async () => {
  const { code, stdout, stderr } = await twinlet(["provider", "check", `unix://${socket}`]);
  const lines = stdout.trim().split("\n");
  expect(lines.filter((line) => line && !line.startsWith("ok"))).toEqual([
    expect.stringMatching(/^2\d passed, 0 failed, 0 skipped$/),
  ]);
  expect([code, stderr]).toEqual([0, ""]);
});

test("the check reaches a plug-in over mutual TLS", async ({ onTestFinished }) => {
  const [server, client] = await Promise.all([aKeyPair("localhost"), aKeyPair("agent")]);
  const at = scratchFiles({ sc: server.cert, sk: server.key, cc: client.cert, ck: client.key });
  const [address, remote] = [`localhost:${await freePort()}`, new TwinletProcess()];
  const serving = [`--tls-cert-file=${at("sc")}`, `--tls-private-key-file=${at("sk")}`, `--client-ca-file=${at("cc")}`];
  const flags = [`--listen=${address}`, `--state-dir=${folder}/remote`, "--namespaces=lab", "--allow-root", ...serving];
  remote.spawn(bed, ["provider", "process", ...flags]);
  onTestFinished(() => remote.end("SIGTERM").then(() => {}));
  await eventually(() => remote.lines.some((line) => line.includes(address)));
  const tls = [`--provider-ca-file=${at("sc")}`, `--provider-cert-file=${at("cc")}`, `--provider-key-file=${at("ck")}`];
  expect(await twinlet(["provider", "check", address, "--only=exec", ...tls])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("2 passed"),
  });
});

const inStatus = (from, to) => (event) =>
  event.changed ? { changed: { ...event.changed, statusJson: event.changed.statusJson.replace(from, to) } } : event;

const broken: { name: string; only: string; faults: Faults; want: RegExp }[] = [
  {
    name: "ignores held",
    only: "held",
    faults: { EnsurePod: (request) => ({ ...request, held: false }) },
    want: /started while it was held/,
  },
  {
    name: "ignores existing_only",
    only: "does not create",
    faults: { EnsurePod: (request) => ({ ...request, existingOnly: false }) },
    want: /in spite of existing_only/,
  },
  {
    name: "stops a pod that is sent again",
    only: "restart a running",
    faults: {
      async EnsurePod(request) {
        if (!request.podJson.includes("touched")) return request;
        await link.call("DeletePod", { pod: request.pod, graceSeconds: 1 }, 30_000);
      },
    },
    want: /the pod's run is/,
  },
  {
    name: "loses exit codes",
    only: "exit code 3",
    faults: { event: inStatus('"exitCode":3', '"exitCode":1') },
    want: /is \["Failed",1\], and should be \["Failed",3\]/,
  },
  {
    name: "lists nothing to a new watch",
    only: "new watch",
    faults: { event: (event, isListing) => (isListing ? undefined : event) },
    want: /what it lists is \["missing","missing"\]/,
  },
  {
    name: "mixes up a Secret's data",
    only: "files come",
    faults: {
      EnsurePod: (request) => ({
        ...request,
        secretsJson: request.secretsJson.map((json) => JSON.stringify({ ...JSON.parse(json), data: { WORD: "eA==" } })),
      }),
    },
    want: /the Secret's file is missing or wrong/,
  },
  {
    name: "sends invalid statuses",
    only: "exit code 0",
    faults: { event: inStatus('"phase":"Pending"', '"phase":"Soon"') },
    want: /every status is valid.*phase is not valid/,
  },
];

test.concurrent.for(broken)("the check fails a plug-in that $name", async ({ only, faults, want }, context) => {
  const { code, stdout } = await twinlet(["provider", "check", await inFront(context, faults), "--only", only]);
  context.expect(stdout.split("\n").filter((line) => line.startsWith("FAILED"))).toEqual([expect.stringMatching(want)]);
  context.expect(code).toBe(1);
});

test("the check gives up on a plug-in that never reports a pod", async (context) => {
  const address = await inFront(context, { EnsurePod: () => undefined });
  // The first Describe and the first list of pods get no longer than this either.
  expect(await twinlet(["provider", "check", address, "--only=exit code 0", "--timeout=8s"])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^FAILED .* reported/),
  });
});

test("the check skips calls that are not declared", async (context) => {
  expect(await twinlet(["provider", "check", await inFront(context, {}), "--only=logs"])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^skipped logs .*: LOGS is not declared$/m),
  });
});

test("an interrupted check removes its pods, and no others", async (context) => {
  const pod = { node: "bystander", namespace: "lab", name: "web", uid: "bystander" };
  const spec = { containers: [{ name: "main", image: "none", command: ["sleep", "300"] }] };
  await link.call("EnsurePod", { pod, podJson: JSON.stringify({ metadata: pod, spec }) }, 30_000);
  context.onTestFinished(async () => {
    await link.call("DeletePod", { pod, graceSeconds: 1 }, 30_000);
    await eventually(async () => (await podsOf(pod.node)).length === 0);
  });

  // The pod never seems Ready, so the check is still waiting when it is interrupted.
  let node;
  const EnsurePod = (request) => ((node = request.pod.node), request);
  const address = await inFront(context, { EnsurePod, event: inStatus(/"True"/g, '"False"') });
  const check = new TwinletProcess();
  check.spawn(bed, ["provider", "check", address, "--only=Ready"]);
  await eventually(async () => !!node && (await podsOf(node)).includes("Running"));
  expect(await check.end("SIGINT")).toBe(1);
  expect(check.lines).toEqual(["twinlet: interrupted"]);
  expect([await podsOf(node), await podsOf(pod.node)]).toEqual([[], ["Running"]]);
});

test.for([
  { args: [`unix://${folder}/none.sock`], code: 1, want: "there is no socket" },
  { args: ["127.0.0.1:1"], code: 2, want: "needs mutual TLS" },
  { args: [`unix://${socket}`, "-n", "other"], code: 2, want: "does not serve namespace other; it serves lab" },
  { args: [`unix://${socket}`, "--only=nothing"], code: 2, want: "no check's name holds" },
])("the check says: $want", async ({ args, code, want }) => {
  expect(await twinlet(["provider", "check", ...args])).toMatchObject({ code, stderr: expect.stringContaining(want) });
});
