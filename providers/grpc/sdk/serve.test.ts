import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { PassThrough, Readable, Writable } from "node:stream";
import grpc from "@grpc/grpc-js";
import { describe, expect, test, vi } from "vitest";
import { afterTest } from "../../../test/support/after-test.ts";
import { aKeyPair } from "../../../test/support/certificates.ts";
import { until } from "../../../test/support/loopback-api.ts";
import { scratchFiles } from "../../../test/support/scratch-files.ts";
import { service } from "../protocol/service.ts";
import { NotFound, Refusal } from "./plugin.ts";
import { PodTable } from "./pod-table.ts";
import { serve } from "./serve.ts";

const { status } = grpc;
const Client = grpc.makeGenericClientConstructor(service, "Provider");
const aRef = (uid = "u1", node = "n1") => ({ node, namespace: "default", name: `pod-${uid}`, uid });
const podJson = JSON.stringify({ metadata: { name: "pod" }, spec: { containers: [] } });

function aProvider(methods = {}) {
  return {
    describe: () => ({ name: "test" }),
    start(report) {
      this.report = report;
    },
    ensurePod({ ref }) {
      this.report.status(ref, { phase: "Running" });
    },
    deletePod(ref) {
      this.report.removed(ref);
    },
    ...methods,
  };
}

function connect(target, credentials = grpc.credentials.createInsecure()) {
  const client = new Client(target, credentials, {
    "grpc.enable_http_proxy": 0,
    "grpc.ssl_target_name_override": "server",
  });
  afterTest(() => client.close());
  const call = (name, request) =>
    new Promise((resolve, reject) => client[name](request, (error, reply) => (error ? reject(error) : resolve(reply))));
  const ensure = (pod = aRef(), fields = {}) => call("EnsurePod", { pod, podJson, ...fields });
  return { client, call, ensure };
}

async function served(methods = {}) {
  const [provider, path] = [aProvider(methods), scratchFiles()("s")];
  const server = await serve(provider, { address: `unix://${path}` });
  afterTest(() => server.close());
  return { provider, path, server, ...connect(`unix:${path}`) };
}

async function listed(client, node) {
  const uids = [];
  for await (const { changed, synced } of client.WatchPods({ node })) {
    if (synced) return uids;
    uids.push(changed.pod.uid);
  }
}

describe("the socket", () => {
  test("is its owner's alone, and goes with the server", async () => {
    const { path, server } = await served();
    expect(statSync(path).mode & 0o777).toBe(0o600);
    await server.close();
    expect(readdirSync(path.slice(0, -1))).toEqual([]);
  });

  test("replaces a stale one", async () => {
    const path = scratchFiles()("s");
    const script = "require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 9))";
    spawnSync(process.execPath, ["-e", script, path]);
    expect(statSync(path).isSocket()).toBe(true);
    const server = await serve(aProvider(), { address: `unix://${path}` });
    afterTest(() => server.close());
    expect(await connect(`unix:${path}`).call("Describe", {})).toMatchObject({ name: "test" });
  });

  test("leaves a live one alone, and starts nothing", async () => {
    const { path, call } = await served();
    const start = vi.fn();
    await expect(serve(aProvider({ start }), { address: `unix://${path}` })).rejects.toThrow("another process");
    expect(start).not.toHaveBeenCalled();
    expect(await call("Describe", {})).toMatchObject({ protocolVersion: 1 });
  });

  test.for([
    ["file", "no socket"],
    ["link", "no socket"],
    ["missing/s", "its folder does not exist"],
  ])("cannot be %s", async ([name, want]) => {
    const at = scratchFiles({ file: "kept" });
    symlinkSync(at("file"), at("link"));
    await expect(serve(aProvider(), { address: `unix://${at(name)}` })).rejects.toThrow(want);
    expect(readFileSync(at("link"), "utf8")).toBe("kept");
  });

  test("is given up if the provider fails to start", async () => {
    const path = scratchFiles()("s");
    const provider = aProvider({ start: () => Promise.reject(new Error("no state")) });
    await expect(serve(provider, { address: `unix://${path}` })).rejects.toThrow("no state");
    expect(existsSync(path)).toBe(false);
  });
});

test("host:port admits only clients with a certificate of the authority", async () => {
  await expect(serve(aProvider(), { address: "127.0.0.1:0" })).rejects.toThrow("needs mutual TLS");
  const [own, agent, stranger] = await Promise.all(["server", "agent", "stranger"].map((name) => aKeyPair(name)));
  const at = scratchFiles({ ca: agent.cert, cert: own.cert, key: own.key });
  const server = await serve(aProvider(), { address: "127.0.0.1:0", ca: at("ca"), cert: at("cert"), key: at("key") });
  afterTest(() => server.close());
  const tls = (...pems) => grpc.credentials.createSsl(...[own.cert, ...pems].map((pem) => Buffer.from(pem)));
  const describeAs = (credentials) => connect(server.address, credentials).call("Describe", {});
  expect(await describeAs(tls(agent.key, agent.cert))).toMatchObject({ name: "test" });
  for (const credentials of [tls(stranger.key, stranger.cert), tls(), undefined])
    await expect(describeAs(credentials)).rejects.toMatchObject({ code: status.UNAVAILABLE });
});

test("capabilities follow from the methods", async () => {
  const describe = () => ({ name: "test", capabilities: ["RESIZE"] });
  const { call } = await served({ describe, logs() {}, portForward() {} });
  expect((await call("Describe", {})).capabilities).toEqual(["LOGS", "PORT_FORWARD", "RESIZE"]);
  await expect(call("Usage", { node: "n1" })).rejects.toMatchObject({ code: status.UNIMPLEMENTED });
});

test.for([
  { name: "a Refusal", thrown: new Refusal("no room"), code: status.FAILED_PRECONDITION, details: "no room" },
  { name: "a NotFound", thrown: new NotFound("who?"), code: status.NOT_FOUND, details: "who?" },
  { name: "a bug", thrown: new TypeError("oops"), code: status.INTERNAL, details: "oops" },
  { name: "no error", thrown: null, code: status.INTERNAL, details: "the plug-in has failed" },
  { name: "broken text", thrown: new Refusal("a\ud800"), code: status.FAILED_PRECONDITION, details: "a\ufffd" },
  { name: "a long text", thrown: new Error("x".repeat(1e6)), code: status.INTERNAL, details: "x".repeat(2000) },
])("a plug-in that throws $name fails that call alone", async ({ thrown, code, details }) => {
  const fail = () => {
    throw thrown;
  };
  const { provider, client, ensure } = await served({ ensurePod: fail, logs: fail, exec: fail, portForward: fail });
  await expect(ensure()).rejects.toMatchObject({ code, details });
  provider.report.status(aRef(), {});
  const [exec, forward] = [client.Exec(), client.PortForward()];
  for (const call of [exec, forward]) call.write({ start: { pod: aRef(), port: 80 } });
  const calls = [client.Logs({ pod: aRef() }), exec, forward];
  for (const [error] of await Promise.all(calls.map((call) => once(call, "error"))))
    expect(error).toMatchObject({ code, details });
});

test.for([
  { name: "no pod", fields: { pod: null } },
  { name: "no node", fields: { pod: aRef("u1", "") } },
  { name: "a path for a UID", fields: { pod: { ...aRef(), uid: "../x" } } },
  { name: "a pod that is no JSON", fields: { podJson: "{" } },
  { name: "a pod that is null", fields: { podJson: "null" } },
  { name: "a pod with no spec", fields: { podJson: '{"metadata":{}}' } },
  { name: "a Secret that is a number", fields: { secretsJson: ["7"] } },
])("a request with $name never reaches the plug-in", async ({ fields }) => {
  const { provider, ensure } = await served({ ensurePod: vi.fn() });
  await expect(ensure(aRef(), fields)).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  expect(provider.ensurePod.mock.calls).toEqual([]);
});

test("bytes that are no message, and streams with no start, fail that call alone", async () => {
  const { client, call } = await served({ exec: vi.fn() });
  const same = (bytes) => bytes;
  const garbled = client.makeBidiStreamRequest(service.Exec.path, same, same);
  const [headless, empty] = [client.Exec(), client.Exec()];
  garbled.write(Buffer.from([0xff, 0xff, 0xff]));
  headless.write({ stdin: Buffer.from("x") });
  empty.end();
  const codes = await Promise.all([garbled, headless, empty].map(async (each) => (await once(each, "error"))[0].code));
  expect(codes).toEqual([status.INTERNAL, status.INVALID_ARGUMENT, status.INVALID_ARGUMENT]);
  expect(await call("Describe", {})).toMatchObject({ name: "test" });
});

test("an unknown pod is neither updated nor deleted", async () => {
  const { provider, call, ensure } = await served({ ensurePod: vi.fn(), deletePod: vi.fn() });
  await expect(ensure(aRef(), { existingOnly: true })).rejects.toMatchObject({ code: status.NOT_FOUND });
  await call("DeletePod", { pod: aRef() });
  expect([provider.ensurePod.mock.calls, provider.deletePod.mock.calls]).toEqual([[], []]);
});

test("a node cannot see, change, read or delete another's pod", async () => {
  const usage = async () => [{ podUid: "u1", container: "main", cores: 1, workingSetBytes: 1 }];
  const { client, call, ensure } = await served({ logs: vi.fn(), usage });
  await ensure();
  const pod = aRef("u1", "n2");
  await expect(ensure(pod)).rejects.toMatchObject({ code: status.FAILED_PRECONDITION });
  await expect(client.Logs({ pod }).toArray()).rejects.toMatchObject({ code: status.NOT_FOUND });
  await call("DeletePod", { pod });
  expect(await call("Usage", { node: "n2" })).toEqual({ containers: [] });
  expect([await listed(client, "n1"), await listed(client, "n2")]).toEqual([["u1"], []]);
});

test("calls for one pod take turns, and hold up no other pod", async () => {
  const steps = [];
  let release;
  const { call, ensure } = await served({
    async ensurePod({ ref }) {
      steps.push(`ensure ${ref.uid}`);
      this.report.status(ref, {});
      if (ref.uid === "u1") await new Promise((resolve) => (release = resolve));
    },
    deletePod: ({ uid }) => void steps.push(`delete ${uid}`),
  });
  const first = ensure();
  await until(() => expect(steps).toHaveLength(1));
  const second = call("DeletePod", { pod: aRef() });
  await ensure(aRef("u2"));
  release();
  await Promise.all([first, second]);
  expect(steps).toEqual(["ensure u1", "ensure u2", "delete u1"]);
});

test("a slow watch gets the latest status, and every removal", async () => {
  const [table, events, held] = [new PodTable(), [], []];
  const write = (event, _encoding, done) => void (events.push(event), held.push(done));
  table.watch("n1", new Writable({ objectMode: true, highWaterMark: 1, write }), new AbortController().signal);
  for (const message of ["1", "2", "3"]) for (const uid of ["a", "b"]) table.status(aRef(uid), { message });
  table.removed(aRef("a"));
  table.status(aRef("a"), { message: "again" });
  await until(() => {
    held.shift()?.();
    expect(events).toEqual([
      { synced: true },
      { removed: { pod: aRef("a"), statusJson: '{"message":"3"}' } },
      { changed: { pod: aRef("b"), statusJson: '{"message":"3"}' } },
      { changed: { pod: aRef("a"), statusJson: '{"message":"again"}' } },
    ]);
  });
});

test("a log may come in a piece that no message could hold", async () => {
  const { client, ensure } = await served({ logs: async () => Readable.from([Buffer.alloc(20 << 20), "end"]) });
  await ensure();
  const chunks = await client.Logs({ pod: aRef() }).toArray();
  expect(chunks.reduce((sum, { data }) => sum + data.length, 0)).toBe((20 << 20) + 3);
});

test("a command hears of resizes and of the user's leaving", async () => {
  const heard = [];
  const { client, ensure } = await served({
    async attach(_ref, terminal, signal) {
      terminal.onResize((...size) => heard.push(size));
      signal.addEventListener("abort", () => heard.push("gone"));
      return { exit: new Promise(() => {}) };
    },
  });
  await ensure();
  const call = client.Attach().on("error", () => {});
  call.write({ start: { pod: aRef(), tty: true } });
  call.write({ resize: { width: 80, height: 24 } });
  await until(() => expect(heard).toEqual([[80, 24]]));
  call.cancel();
  await until(() => expect(heard).toEqual([[80, 24], "gone"]));
});

test("a forwarded connection answers after the client's half-close", async () => {
  const { client, ensure } = await served({ portForward: async () => new PassThrough() });
  await ensure();
  const call = client.PortForward();
  call.write({ start: { pod: aRef(), port: 80 } });
  call.end({ data: Buffer.alloc(1 << 20, "x") });
  expect(Buffer.concat((await call.toArray()).map(({ data }) => Buffer.from(data))).length).toBe(1 << 20);
});
