import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { finished } from "node:stream/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { renewals } from "../support/heartbeats.ts";
import { bed, consumer, containerTest, eventually, idle, isReady, startAgent, useAgent } from "../support/index.ts";
import { askKubelet, connectToKubelet, openKubelet, openStreams, spdyUpgrade } from "../support/kubelet-port.ts";
import { startSession, startTerminal } from "../support/session.ts";
import { TwinletProcess } from "../support/twinlet.ts";

const spdy = { method: "POST", headers: spdyUpgrade };
const fastLease = "--node-lease-duration=4s";

/** All that arrives until the other end closes. */
function lastWords(socket: Socket) {
  let heard = "";
  socket.on("error", () => {}).on("data", (chunk) => (heard += chunk));
  return new Promise<string>((resolve) => socket.on("close", () => resolve(heard)));
}

describe.concurrent("bad input", () => {
  const agent = useAgent({ flags: [fastLease] });
  const ns = agent.home.namespace;
  const exec = `/exec/${ns}/app/main?output=1&command=true`;
  beforeAll(async () => {
    await agent.runPod("app");
  });

  test.for([
    { path: "/containerLogs/NS/nope/main", body: 'pod "nope" does not exist' },
    { path: "/containerLogs/elsewhere/app/main", body: 'pod "app" does not exist' },
    { path: "/containerLogs/NS/app/nope", body: 'container "nope" not found in pod "app"' },
    { path: "/exec/NS/nope/main?output=1", ...spdy, body: "pod does not exist" },
    { path: "/exec/NS/app/another-uid/main?output=1", ...spdy, body: "pod does not exist" },
    { path: "/attach/NS/app/nope?output=1", ...spdy, body: 'container not found ("nope")' },
    { path: "/portForward/NS/nope", ...spdy, body: "pod does not exist" },
    { path: "/containerLogs/NS/app", body: "404 page not found" },
  ])("$path gets a kubelet's 404", async ({ path, body, ...options }) => {
    expect(await askKubelet(agent, path.replace("NS", ns), options)).toEqual({ code: 404, body });
  });

  test.for([
    { name: "no upgrade", path: exec, body: "Upgrade request required" },
    { name: "an unknown protocol", path: exec, headers: { ...spdyUpgrade, upgrade: "h2c" }, body: "SPDY/3.1 or" },
    { name: "no Connection header", path: exec, headers: { upgrade: "SPDY/3.1" }, body: "Connection: Upgrade" },
    { name: "no WebSocket key", path: exec, headers: { ...spdyUpgrade, upgrade: "websocket" }, body: "WebSocket-Key" },
    { name: "no stream", path: `/exec/${ns}/app/main?command=true`, ...spdy, body: "at least 1 of stdin" },
    { name: "a broken escape", path: "/exec/%zz", ...spdy, body: "not properly escaped" },
  ])("an exec with $name gets 400", async ({ path, body, name, ...options }) => {
    expect(await askKubelet(agent, path, options)).toEqual({ code: 400, body: expect.stringContaining(body) });
  });

  test("a method that a route does not have gets 405", async () => {
    expect((await askKubelet(agent, "/pods", { method: "DELETE" })).code).toBe(405);
  });

  containerTest("the provider's own refusal of a protocol or an option is passed on", async () => {
    const headers = { ...spdyUpgrade, "x-stream-protocol-version": "v99" };
    expect((await askKubelet(agent, exec, { method: "POST", headers })).body).toContain("unable to negotiate protocol");
    const answer = await askKubelet(agent, `/containerLogs/${ns}/app/main?tailLines=-1`);
    expect(answer).toEqual({ code: 400, body: expect.stringContaining("tailLines") });
  });

  test("slow and broken connections are closed, while calls are answered and the Lease is renewed", async () => {
    const upgrade = `POST ${exec} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: SPDY/3.1\r\n\r\n`;
    const send = async (text: string, caller?: object) => {
      const socket = await connectToKubelet(agent, caller);
      socket.write(text);
      return socket;
    };
    const dripping = await send("GET /pods HTTP/1.1\r\n");
    const drip = setInterval(() => dripping.write("x-slow: 1\r\n"), 500);
    dripping.on("close", () => clearInterval(drip));
    const slow = [dripping, await send(""), connect(agent.port, bed.hostAddress)].map(lastWords);

    expect(await lastWords(await send("\0\u0001 nonsense\r\n\r\n"))).toContain("400 Bad Request");
    expect(await lastWords(await send("GET /pods HTTP/1.1\r\nHost: a\r\n\r\n", {}))).toMatch(/401.*Connection: close/s);
    expect(await lastWords(connect(agent.port, bed.hostAddress).end("GET / HTTP/1.1\r\n\r\n"))).not.toContain("HTTP");
    await lastWords(await send(`GET /pods HTTP/1.1\r\nHost: a\r\n\r\n${upgrade}`));
    await lastWords(await send(`GET /pods HTTP/1.1\r\nx-long: ${"a".repeat(2_000_000)}`));
    for (let count = 0; count < 5; count++) (await send(upgrade)).destroySoon();

    await renewals(agent, 2);
    expect((await askKubelet(agent, "/healthz")).body).toBe("ok");
    await Promise.all(slow);
    await eventually(async () => expect(await openStreams(agent)).toBe(0));
    await renewals(agent, 1);
  });
});

// These count one agent's streams, so they take turns.
describe("a stream", () => {
  const flags = [fastLease, "--max-streams=3", "--node-ping-interval=1s", "--provider-down-after=1h"];
  const agent = useAgent({ cuttable: true, flags });
  const { home } = agent;
  const follow = `/containerLogs/${home.namespace}/app/main?follow=true`;
  const exec = `/exec/${home.namespace}/app/main?output=1&command=true`;
  const streamsAre = (count: number) => eventually(async () => expect(await openStreams(agent)).toBe(count));
  const inPod = (script: string) => agent.twin.kubectl(["exec", "app", "--", "sh", "-c", script]);
  beforeAll(async () => {
    await agent.runPod("app", { script: `echo up; ${idle}` });
  });

  containerTest("beyond --max-streams is refused until another ends", async () => {
    const open = await Promise.all([1, 2, 3].map(() => openKubelet(agent, follow)));
    const refusal = { code: 429, body: "this node serves at most 3 streams at once (--max-streams)" };
    expect(await askKubelet(agent, follow)).toEqual(refusal);
    expect(await askKubelet(agent, exec, spdy)).toEqual(refusal);
    await renewals(agent, 1);
    for (const response of open) response.destroy();
    await streamsAre(0);
    expect(await home.kubectl(["logs", "app"])).toBe("up\n");
  });

  containerTest.for(["true", "false"])(
    "ends on the provider too when its caller goes (WebSocket: %s)",
    async (webSocket, context) => {
      const env = { ...process.env, KUBECTL_REMOTE_COMMAND_WEBSOCKETS: webSocket };
      const script = `cat; touch /tmp/ended-${webSocket}`;
      const session = startSession(context, home.kubectlCommand(["exec", "-i", "app", "--", "sh", "-c", script]), env);
      await session.typeUntil("here", /here/);
      const terminal = await startTerminal(context, home.kubectlCommand(["exec", "-it", "app", "--", "sh"]), env);
      await terminal.typeUntil("stty size", /24 80/);
      await streamsAre(2);
      for (const { child } of [session, terminal]) child.kill("SIGKILL");
      await streamsAre(0);
      await inPod(`until test -e /tmp/ended-${webSocket}; do sleep 0.2; done`);
    },
  );

  containerTest("holds its writer back while nobody reads, and then loses nothing", async (context) => {
    const mebibytes = 96;
    // An API server drops what a slow reader has yet to read when the command exits, so this one waits for its input.
    const script = `for n in $(seq ${mebibytes}); do head -c 1048576 /dev/zero; echo >>/tmp/written; done; cat`;
    const [program, ...args] = home.kubectlCommand(["exec", "-i", "app", "--", "sh", "-c", script]);
    const child = spawn(program, args, { stdio: ["pipe", "pipe", "ignore"] });
    context.onTestFinished(() => void child.kill("SIGKILL"));
    const untilStill =
      'until test -s /tmp/written -a "$n" = "$(wc -l </tmp/written)"; do n=$(wc -l </tmp/written); sleep 2; done';
    expect(Number(await inPod(`touch /tmp/written; ${untilStill}; echo $n`))).toBeLessThan(mebibytes);

    let bytes = 0;
    child.stdout.on("data", (chunk) => (bytes += chunk.length) >= mebibytes * 1024 * 1024 && child.stdin.end());
    expect(await once(child, "close")).toEqual([0, null]);
    expect(bytes).toBe(mebibytes * 1024 * 1024);
  });

  containerTest("ends when the provider is cut off, and a new one gets a 500 that names it", async (context) => {
    context.onTestFinished(() => agent.links.provider.restore());
    const log = (await openKubelet(agent, follow)).resume();
    const session = startSession(context, home.kubectlCommand(["exec", "-i", "app", "--", "cat"]));
    const follower = startSession(context, home.kubectlCommand(["logs", "-f", "app"]));
    await Promise.all([follower.shows(/up/), session.typeUntil("here", /here/)]);
    agent.links.provider.cut();
    await expect(finished(log), "a broken log must not look complete").rejects.toThrow("aborted");
    await follower.exitCode;
    expect(follower.output()).toMatch(/^up\n\ntwinlet: the log is cut off here: the provider's stream failed: .+\n$/);
    await session.exitCode;
    await streamsAre(0);
    await expect(home.kubectl(["logs", "app"])).rejects.toThrow("the provider did not open the stream");
    // The oldest API server drops a kubelet's words when it turns a WebSocket into SPDY.
    const env = { ...process.env, KUBECTL_REMOTE_COMMAND_WEBSOCKETS: `${!bed.isOldest("consumer")}` };
    await expect(home.kubectl(["exec", "app", "--", "true"], { env })).rejects.toThrow(
      "the provider did not open the stream",
    );
    await renewals(agent, 1);
  });

  containerTest("to a frozen provider gets a 500 that names it, while the Lease is renewed", async () => {
    agent.links.provider.freeze();
    const [log, command] = await Promise.all([
      askKubelet(agent, follow),
      askKubelet(agent, exec, spdy),
      renewals(agent, 2),
    ]);
    for (const answer of [log, command])
      expect(answer).toEqual({ code: 500, body: expect.stringContaining("the provider") });
    await streamsAre(0);
    agent.links.provider.cut();
    agent.links.provider.restore();
    await eventually(async () => expect(await home.get("pods", "app/log")).toBe("up\n"));
  });

  containerTest("does not keep the agent from stopping", async (context) => {
    const log = startSession(context, home.kubectlCommand(["logs", "-f", "app"]));
    const session = startSession(context, home.kubectlCommand(["exec", "-i", "app", "--", "cat"]));
    await Promise.all([log.shows(/up/), session.typeUntil("here", /here/)]);
    expect(await agent.stop()).toBe(0);
    await Promise.all([log.exitCode, session.exitCode]);
    expect(log.output()).toBe(
      "up\n\ntwinlet: the log is cut off here: this replica of the agent has stopped working\n",
    );
  });
});

describe.concurrent("a port that is in use", () => {
  async function occupy(context, port: number) {
    const server = createServer().listen(port, bed.hostAddress);
    context.onTestFinished(() => void server.close());
    // It serves the test just as well if it is taken already.
    await once(server, "listening").catch((error) => expect(error.code).toBe("EADDRINUSE"));
  }

  test("stops the agent with one line, if it was asked for", async (context) => {
    const agent = await startAgent(context, { start: false });
    await occupy(context, agent.port);
    await agent.start({ wait: false });
    await eventually(() => !agent.process.isRunning);
    expect(await agent.stop()).toBeGreaterThan(0);
    expect(agent.process.lines).toEqual([expect.stringMatching(`EADDRINUSE.*${agent.port}.*another --listen-port`)]);
    expect(await agent.node()).toBeUndefined();
  });

  test("gives way to the next free one in the Direct way", async (context) => {
    const { nodeName, kubeconfigs, home, twin } = await startAgent(context, { start: false });
    await occupy(context, 10250);
    const agent = new TwinletProcess();
    context.onTestFinished(async () => {
      await agent.end("SIGKILL");
    });
    agent.spawn(bed, [
      "agent",
      `--nodename=${nodeName}`,
      `--home-kubeconfig=${kubeconfigs.consumer}`,
      `--foreign-kubeconfig=${kubeconfigs.provider}`,
      `--map=${home.namespace}=${twin.namespace}`,
      `--node-ip=${bed.hostAddress}`,
      `--listen-address=${bed.hostAddress}`,
    ]);
    const { status } = await consumer.waitFor("nodes", nodeName, isReady);
    expect(status.daemonEndpoints.kubeletEndpoint.Port).toBeGreaterThanOrEqual(10260);
    expect(await consumer.request("GET", `/api/v1/nodes/${nodeName}/proxy/healthz`)).toBe("ok");
  });
});
