import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { Agent as Dispatcher, WebSocket } from "undici";
import { beforeAll, describe, expect } from "vitest";
import {
  bed,
  busyboxImage,
  containerTest,
  idle,
  isSkewed,
  provider,
  useAgent,
  virtualNodeToleration,
  type Agent,
} from "../support/index.ts";
import { narrowProviderRole } from "../support/narrow-roles.ts";
import { startSession, startTerminal } from "../support/session.ts";

const full = useAgent();
const createOnly = useAgent({ start: false });
const spdyOnly = { KUBECTL_REMOTE_COMMAND_WEBSOCKETS: "false", KUBECTL_PORT_FORWARD_WEBSOCKETS: "false" };
const payload = randomBytes(4 * 1024 * 1024);
const sha256 = (data: Uint8Array) => createHash("sha256").update(data).digest("hex");
const script = `mkdir -p /tmp/www; seq 100000 >/tmp/www/numbers; httpd -p 8080 -h /tmp/www; touch /tmp/up; ${idle}`;
const readinessProbe = { exec: { command: ["test", "-e", "/tmp/up"] }, periodSeconds: 2, timeoutSeconds: 30 };

const ways = [
  // The oldest consumer turns a WebSocket into SPDY, and for the oldest provider the node asks for that.
  { way: "WebSocket", agent: full, pod: "ws", extra: {}, verb: isSkewed ? "create" : "get" },
  { way: "SPDY", agent: full, pod: "spdy", extra: spdyOnly, verb: "create" },
  { way: "WebSocket, to a provider that grants only create", agent: createOnly, pod: "ws", extra: {}, verb: "create" },
];

beforeAll(async () => {
  if (!bed.runsContainers) return;
  await narrowProviderRole(createOnly, { "pods/exec": ["get"], "pods/attach": ["get"], "pods/portforward": ["get"] });
  await createOnly.start();
  await Promise.all(ways.map(({ agent, pod }) => agent.runPod(pod, { script, container: { readinessProbe } })));
});

/** kubectl falls back to SPDY without a word, so only the provider's log tells which protocol was used. */
async function verbsUsed(agent: Agent, pod: string, subresource: string) {
  const requests = await provider.audit(agent.user, { resource: "pods" });
  const own = requests.filter(({ objectRef }) => objectRef.name === pod && objectRef.subresource === subresource);
  return [...new Set(own.map(({ verb }) => verb))];
}

describe.for(ways)("over $way", ({ agent, pod, extra, verb }) => {
  const { home } = agent;
  const env = { ...process.env, ...extra };

  containerTest("exec passes input, keeps output and errors apart, and returns the exit code", async () => {
    const command = ["sh", "-c", 'cat; echo "$1" >&2; exit 42', "sh", "a b&c=%2F+é"];
    const outcome = await home.tryKubectl(["exec", "-i", pod, "--", ...command], { env, input: "typed" });
    expect(outcome).toEqual({
      code: 42,
      stdout: "typed",
      stderr: "a b&c=%2F+é\ncommand terminated with exit code 42\n",
    });
    expect(await verbsUsed(agent, pod, "exec")).toEqual([verb]);
  });

  containerTest("cp carries a file there and back unharmed", async () => {
    const file = bed.path("agents", agent.nodeName, pod);
    writeFileSync(file, payload);
    await home.kubectl(["cp", file, `${pod}:/tmp/copy`], { env });
    expect(await agent.twin.kubectl(["exec", pod, "--", "sha256sum", "/tmp/copy"])).toContain(sha256(payload));
    await home.kubectl(["cp", `${pod}:/tmp/copy`, `${file}.back`], { env });
    expect(sha256(readFileSync(`${file}.back`))).toBe(sha256(payload));
  });

  containerTest("a terminal has its size, and follows a change", async (context) => {
    const terminal = await startTerminal(context, home.kubectlCommand(["exec", "-it", pod, "--", "sh"]), env);
    await terminal.typeUntil("stty size", /24 80/);
    await terminal.resize(50, 132);
    await terminal.typeUntil("stty size", /50 132/);
    terminal.type("exit 7");
    expect(await terminal.exitCode).toBe(7);
  });

  containerTest("run -it attaches to a new shell", async (context) => {
    const name = `${pod}-shell`;
    const overrides = JSON.stringify({ spec: { nodeName: agent.nodeName, tolerations: [virtualNodeToleration] } });
    const flags = [
      `--image=${busyboxImage}`,
      "--restart=Never",
      `--overrides=${overrides}`,
      "--pod-running-timeout=2m",
    ];
    const terminal = await startTerminal(context, home.kubectlCommand(["run", "-it", name, ...flags, "--", "sh"]), env);
    await terminal.typeUntil("echo $((6 * 7))-$(hostname)", new RegExp(`42-${name}`));
    terminal.type("exit 5");
    expect(await terminal.exitCode).toBe(5);
    expect(await verbsUsed(agent, name, "attach")).toEqual([verb]);
  });

  containerTest("port-forward carries several connections at once", async (context) => {
    const command = home.kubectlCommand(["port-forward", "--address=127.0.0.1", pod, ":8080"]);
    const [, port] = await startSession(context, command, env).shows(/127\.0\.0\.1:(\d+) ->/);
    const download = async () => sha256(Buffer.from(await (await fetch(`http://127.0.0.1:${port}/numbers`)).text()));
    const want = sha256(Buffer.from(Array.from({ length: 100_000 }, (_, index) => `${index + 1}\n`).join("")));
    expect(await Promise.all([download(), download(), download()])).toEqual([want, want, want]);
    // The oldest consumer passes this one WebSocket on, and kubectl falls back by itself if the provider refuses it.
    const isPassedOn = bed.isOldest("consumer") && extra !== spdyOnly;
    const passedOn = agent === createOnly ? ["get", "create"] : ["get"];
    expect(await verbsUsed(agent, pod, "portforward")).toEqual(isPassedOn ? passedOn : [verb]);
  });
});

describe.concurrent("a client of the older WebSocket protocol", () => {
  function open(path: string) {
    const { server, ca, credential } = bed.adminAccess("consumer");
    const url = `${server.replace("https", "wss")}/api/v1/namespaces/${full.home.namespace}/pods/ws/${path}`;
    const dispatcher = new Dispatcher({ connect: { ca, ...credential } });
    const socket = new WebSocket(url, { protocols: ["v4.channel.k8s.io"], dispatcher });
    socket.binaryType = "arraybuffer";
    const channels = ["", "", "", ""];
    socket.addEventListener("message", ({ data }) => {
      const frame = Buffer.from(data);
      channels[frame[0]] += frame.toString("latin1", 1);
    });
    return { socket, channels };
  }

  containerTest("gets output and the exit code", async () => {
    const { socket, channels } = open("exec?stdout=1&command=sh&command=-c&command=echo+old%3Bexit+3");
    await once(socket, "close");
    expect(channels[1]).toBe("old\n");
    expect(JSON.parse(channels[3]).details.causes).toEqual([{ reason: "ExitCode", message: "3" }]);
  });

  containerTest("forwards the port that its URL names", async () => {
    const { socket, channels } = open("portforward?ports=8080");
    await once(socket, "open");
    socket.send(Buffer.from("\0HEAD /numbers HTTP/1.0\r\n\r\n"));
    await once(socket, "close");
    expect(channels[0]).toContain("200 OK");
  });
});
