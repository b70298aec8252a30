import { spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { send } from "../../providers/grpc/protocol/streams.ts";
import { Refusal, type Provider, type Terminal } from "../../providers/grpc/sdk/plugin.ts";
import { serve } from "../../providers/grpc/sdk/serve.ts";
import { bed, eventually, needsNewer, startPrivateBed } from "../support/index.ts";
import { logOverWebSocket, openStreams } from "../support/kubelet-port.ts";
import { startPluginAgent, usePluginAgent } from "../support/plugin.ts";
import { startSession, startTerminal } from "../support/session.ts";

const payload = randomBytes(24 * 1024 * 1024);
const sha256 = (data: Uint8Array) => createHash("sha256").update(data).digest("hex");
const [echoPort, closedPort] = [8080, 9];
/** More than the sockets' buffers hold, so a slow reader holds back the API server and the agent. */
const longLog = Buffer.alloc(16 * 1024 * 1024 + 100, "a line\n");
const floodBytes = 128 * 1024 * 1024;
/** By the last word of the command. */
const running = new Map<string, { signal: AbortSignal; written: number; heard: string }>();
const echo = createServer({ allowHalfOpen: true }, (socket) => socket.on("error", () => {}).pipe(socket));
const dialled = new Set<object>();

/** Shows each size and each line, and exits at the line "exit". */
function converse(terminal: Terminal) {
  const { stdin, stdout } = terminal;
  terminal.onResize((width, height) => stdout.write(`size ${height} ${width}\r\n`));
  let heard = "";
  return new Promise<number>((resolve) =>
    stdin.on("data", (data) => {
      stdout.write(`heard ${data}`);
      if ((heard += data).includes("exit")) resolve(7);
    }),
  );
}

async function flood({ stdin, stdout, command }: Terminal, signal: AbortSignal) {
  const state = { signal, written: 0, heard: "" };
  running.set(command.at(-1), state);
  stdin.on("data", (data) => (state.heard += data));
  const piece = Buffer.alloc(64 * 1024);
  for (; state.written < floodBytes && !signal.aborted; state.written += piece.length) await send(stdout, piece);
  return 0;
}

const bare: Provider = {
  describe: () => ({ name: "sample", capacity: { cpu: "4", memory: "4Gi", pods: "10" } }),
  start() {},
  ensurePod() {},
  deletePod() {},
};

/** Its pods are running as soon as they are ordered. */
function aPlugin(calls: Partial<Provider>) {
  let report;
  const provider: Provider = {
    ...bare,
    ...calls,
    start: (reporter) => void (report = reporter),
    ensurePod({ ref, pod }) {
      const state = { running: { startedAt: "2026-01-01T00:00:00Z" } };
      const common = { ready: true, started: true, restartCount: 0, imageID: "", state };
      const containerStatuses = pod.spec.containers.map(({ name, image }) => ({ name, image, ...common }));
      report.status(ref, { phase: "Running", containerStatuses });
    },
    deletePod: (ref) => report.removed(ref),
  };
  return (address: string) => serve(provider, { address });
}

const calls: Partial<Provider> = {
  async exec(_ref, terminal, signal) {
    const [program, ...args] = terminal.command;
    if (program === "missing") throw new Refusal("there is no program called missing");
    if (program === "converse") return { exit: converse(terminal) };
    if (program === "flood") return { exit: flood(terminal, signal) };
    const child = spawn(program, args, { signal, cwd: agent.folder });
    child.stdin.on("error", () => {});
    if (terminal.stdin) terminal.stdin.pipe(child.stdin);
    else child.stdin.end();
    for (const name of ["stdout", "stderr"]) child[name].pipe(terminal[name], { end: false });
    return { exit: once(child, "close").then(([code]) => code) };
  },
  logs: async (_ref, { tailLines }) => Readable.from([tailLines ? Buffer.from("last\n") : longLog]),
  attach: async (_ref, terminal) => ({ exit: converse(terminal) }),
  async portForward(_ref, port) {
    if (port !== echoPort) throw new Refusal(`nothing listens on port ${port}`);
    const socket = connect({ host: "127.0.0.1", port: echo.address().port, allowHalfOpen: true });
    dialled.add(socket.once("close", () => dialled.delete(socket)));
    await once(socket, "connect");
    return socket;
  },
};
const agent = usePluginAgent({ serve: aPlugin(calls) });
const lacking = usePluginAgent({ serve: aPlugin({}) });
const { home } = agent;

async function runApp(each) {
  await each.home.create(each.pod("app", { container: { stdin: true, tty: true } }));
  await each.home.waitFor("pods", "app", (pod) => pod.status.phase === "Running");
}

beforeAll(async () => {
  await once(echo.listen(0, "127.0.0.1"), "listening");
  await Promise.all([agent, lacking].map(runApp));
});
afterAll(() => void echo.close());

const forwardVerb = ["port-forward", "--address=127.0.0.1"];
const spdyOnly = { KUBECTL_REMOTE_COMMAND_WEBSOCKETS: "false", KUBECTL_PORT_FORWARD_WEBSOCKETS: "false" };

describe.for([
  { way: "WebSocket", extra: {} },
  { way: "SPDY", extra: spdyOnly },
])("over $way", ({ way, extra }) => {
  const env = { ...process.env, ...extra };
  const released = () => eventually(async () => expect(await openStreams(agent)).toBe(0));

  async function forwarding(context, port: number, ...flags: string[]) {
    const command = home.kubectlCommand([...forwardVerb, ...flags, "app", `:${port}`]);
    const session = startSession(context, command, env);
    const [, local] = await session.shows(/127\.0\.0\.1:(\d+) ->/);
    return { ...session, dial: () => connect({ host: "127.0.0.1", port: Number(local), allowHalfOpen: true }) };
  }

  test("exec passes input and its end, keeps output and errors apart, and returns the exit code", async () => {
    const command = ["sh", "-c", 'cat; echo "$1" >&2; exit 42', "sh", "a b&c=%2F+é"];
    expect(await home.tryKubectl(["exec", "-i", "app", "--", ...command], { env, input: "typed" })).toEqual({
      code: 42,
      stdout: "typed",
      stderr: "a b&c=%2F+é\ncommand terminated with exit code 42\n",
    });
  });

  // kubectl falls back to SPDY without a word.
  test("kubectl needs no other protocol", async (context) => {
    const { stderr } = await home.tryKubectl(["exec", "-v=6", "app", "--", "true"], { env });
    for (const log of [stderr, (await forwarding(context, echoPort, "-v=6")).output()]) {
      const upgrades = log.split("\n").filter((line) => /pods\/app\/(exec|portforward)/.test(line));
      expect(upgrades).toEqual([expect.stringMatching(way === "SPDY" ? /POST.*101 Switching/ : /GET.*101 Switching/)]);
    }
  });

  test("a command that ignores its input still ends", async () => {
    const input = "x".repeat(8 << 20);
    const outcome = await home.tryKubectl(["exec", "-i", "app", "--", "echo", "done"], { env, input });
    expect(outcome).toMatchObject({ code: 0, stdout: "done\n" });
  });

  test("cp carries a large file there and back unharmed", async () => {
    const folder = `${agent.folder}/${way}`;
    mkdirSync(folder);
    writeFileSync(`${folder}/first`, payload);
    await home.kubectl(["cp", `${folder}/first`, `app:${folder}/there`], { env });
    await home.kubectl(["cp", `app:${folder}/there`, `${folder}/back`], { env });
    expect(sha256(readFileSync(`${folder}/back`))).toBe(sha256(payload));
  });

  for (const [verb, ...rest] of [["exec", "--", "converse"], ["attach"]]) {
    test(`${verb} has a terminal that follows a change of size`, async (context) => {
      const terminal = await startTerminal(context, home.kubectlCommand([verb, "-it", "app", ...rest]), env);
      await terminal.shows(/size 24 80/);
      await terminal.resize(50, 132);
      await terminal.shows(/size 50 132/);
      terminal.type("exit");
      expect(await terminal.exitCode).toBe(7);
      expect(terminal.output()).toContain("heard e");
    });
  }

  test("a stalled reader holds back its command, and then gets everything", async (context) => {
    // An API server that translates reads no more input once its answer to a ping is stuck behind the output.
    if (way === "WebSocket") needsNewer(context, "way to pass a WebSocket on", "consumer");
    const [program, ...args] = home.kubectlCommand(["exec", "-i", "app", "--", "flood", way]);
    const child = spawn(program, args, { env });
    context.onTestFinished(() => void child.kill("SIGKILL"));
    const exit = once(child, "close");
    await eventually(() => running.get(way)?.written > 0);
    // Stalled means that nothing more was taken during a whole other command.
    await eventually(async () => {
      const before = running.get(way).written;
      await home.kubectl(["exec", "app", "--", "true"], { env });
      return running.get(way).written === before;
    });
    expect(running.get(way).written).toBeLessThan(floodBytes / 2);
    child.stdin.write("marker");
    await eventually(() => running.get(way).heard === "marker");
    let received = 0;
    child.stdout.on("data", (data) => (received += data.length));
    expect([(await exit)[0], received]).toEqual([0, floodBytes]);
  });

  test("a kubectl that is killed releases its command", async () => {
    const [program, ...args] = home.kubectlCommand(["exec", "-i", "app", "--", "flood", `${way}-killed`]);
    const child = spawn(program, args, { env });
    await eventually(() => running.has(`${way}-killed`)).finally(() => child.kill("SIGKILL"));
    await eventually(() => running.get(`${way}-killed`).signal.aborted);
    await released();
    expect(running.get(`${way}-killed`).written).toBeLessThan(floodBytes);
  });

  test("port-forward carries many connections at once, each half-closed", async (context) => {
    const { dial, child } = await forwarding(context, echoPort);
    const parts = Array.from({ length: 20 }, (_, index) => payload.subarray(index, index + 500_000));
    const answers = await Promise.all(parts.map((part) => buffer(dial().end(part))));
    expect(answers.map(sha256)).toEqual(parts.map(sha256));
    await eventually(() => dialled.size === 0);

    const idle = dial().on("error", () => {});
    await eventually(() => dialled.size === 1);
    child.kill("SIGKILL");
    await eventually(() => dialled.size === 0);
    await released();
    idle.destroy();
  });

  test("kubectl shows why a command or a connection did not start", async (context) => {
    const outcome = await home.tryKubectl(["exec", "app", "--", "missing"], { env });
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("there is no program called missing") });
    const session = await forwarding(context, closedPort);
    expect(await text(session.dial())).toBe("");
    await session.shows(/error forwarding port 9: .*nothing listens on port 9/);
    expect(await session.exitCode).toBe(1);
  });

  test("a plug-in that goes fails its command and its connections", async (context) => {
    const own = await startPluginAgent(context, { serve: aPlugin(calls) });
    await runApp(own);
    const exec = startSession(context, own.home.kubectlCommand(["exec", "-i", "app", "--", "converse"]), env);
    const forward = startSession(context, own.home.kubectlCommand([...forwardVerb, "app", `:${echoPort}`]), env);
    const [, port] = await forward.shows(/127\.0\.0\.1:(\d+) ->/);
    const socket = connect(Number(port), "127.0.0.1").on("error", () => {});
    socket.write("hello");
    await once(socket, "data");
    await exec.typeUntil("hello", /heard hello/);
    await own.killPlugin();
    expect([await exec.exitCode, await forward.exitCode]).toEqual([1, 1]);
    expect(exec.output()).toMatch(/error: .*plug-in/);
    expect(forward.output()).toMatch(/error forwarding port 8080: .*plug-in/);
    await eventually(async () => expect(await openStreams(own)).toBe(0));
  });

  test.for([
    ["exec", "app", "--", "true"],
    ["attach", "app"],
    [...forwardVerb, "app", ":80"],
  ])("kubectl says that %s is not supported by a plug-in without it", async (args) => {
    const { code, stderr } = await lacking.home.tryKubectl(args, { env });
    expect(stderr).toContain(`${args[0]} is not supported by this node's plug-in (sample)`);
    expect(code).toBe(1);
  });
});

describe("a log that is read over a WebSocket", () => {
  test("has its only line in each of 20 reads", async () => {
    for (let count = 0; count < 20; count++)
      expect(await logOverWebSocket(home.namespace, "app", { query: "tailLines=1" })).toBe("last\n");
  });

  test("is whole when it is long and read slowly", async () => {
    const log = await logOverWebSocket(home.namespace, "app", { slowly: true });
    expect([log.length, sha256(Buffer.from(log))]).toEqual([longLog.length, sha256(longLog)]);
  });
});

describe("a client of the older WebSocket protocol", () => {
  function open(path: string) {
    const { server, ca, credential } = bed.adminAccess("consumer");
    const url = `${server.replace("https", "wss")}/api/v1/namespaces/${home.namespace}/pods/app/${path}`;
    const socket = new WebSocket(url, ["v4.channel.k8s.io"], { ca, ...credential });
    const lanes = ["", "", "", ""];
    socket.on("message", (message: Buffer) => (lanes[message[0]] += message.toString("latin1", 1)));
    return { socket, lanes };
  }

  test("gets output and the exit code", async () => {
    const { socket, lanes } = open("exec?stdout=1&stderr=1&command=sh&command=-c&command=echo+old%3Bexit+3");
    await once(socket, "close");
    expect(lanes[1]).toBe("old\n");
    expect(JSON.parse(lanes[3]).details.causes).toEqual([{ reason: "ExitCode", message: "3" }]);
  });

  test("forwards the port that its URL names", async () => {
    const { socket, lanes } = open(`portforward?ports=${echoPort}`);
    await once(socket, "open");
    socket.send(Buffer.from("\0hello"));
    await eventually(() => expect(lanes[0]).toBe("\x90\x1fhello"));
    socket.close();
    await eventually(() => dialled.size === 0);
  });
});

test("an API server that translates kubectl's WebSockets to SPDY, as those before 1.36 do, is served", async (context) => {
  const gate = bed.isOldest("consumer") ? [] : ["--feature-gates=ExtendWebSocketsToKubelet=false"];
  const apiServerFlags = { consumer: gate };
  const clusters = await startPrivateBed(context, { shape: "simulated", apiServerFlags });
  const older = await startPluginAgent(context, { clusters, serve: aPlugin(calls) });
  await runApp(older);
  const outcome = await older.home.tryKubectl(["exec", "-i", "app", "--", "sh", "-c", "cat; exit 3"], {
    input: "typed",
  });
  expect(outcome).toMatchObject({ code: 3, stdout: "typed" });
  expect((await older.home.tryKubectl(["exec", "app", "--", "missing"])).stderr).toContain("no program called missing");

  const terminal = await startTerminal(context, older.home.kubectlCommand(["attach", "-it", "app"]));
  await terminal.shows(/size 24 80/);
  const command = older.home.kubectlCommand([...forwardVerb, "app", `:${echoPort}`]);
  const [, port] = await startSession(context, command).shows(/127\.0\.0\.1:(\d+) ->/);
  expect(await text(connect({ host: "127.0.0.1", port: Number(port), allowHalfOpen: true }).end("hello"))).toBe(
    "hello",
  );
});
