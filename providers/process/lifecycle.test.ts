import { once } from "node:events";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import https from "node:https";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { aKeyPair } from "../../test/support/certificates.ts";
import { gate, processRig, sh, soon } from "../../test/support/process-rig.ts";
import { processes } from "./machine.ts";
import { kubeletBackoff, nextRestart } from "./spec.ts";

const quick = { periodSeconds: 0.05, timeoutSeconds: 20, failureThreshold: 1 };
const trapping = (action: string) => `trap '${action}' TERM; echo up; while :; do sleep 0.05; done`;

test.each([
  { crashes: 0, ranMs: 0, want: 0 },
  { crashes: 1, ranMs: 0, want: 10_000 },
  { crashes: 3, ranMs: 0, want: 40_000 },
  { crashes: 9, ranMs: 0, want: 300_000 },
  { crashes: 9, ranMs: 600_000, want: 0 },
])("after $crashes crashes and a run of $ranMs ms the wait is $want ms", ({ crashes, ranMs, want }) => {
  expect(nextRestart(crashes, ranMs, kubeletBackoff).waitMs).toBe(want);
});

describe.concurrent("a process pod", () => {
  test.for([
    { script: "true", phase: "Succeeded", want: { exitCode: 0, reason: "Completed" } },
    { script: "printf why >dev/termination-log; exit 3", phase: "Failed", want: { exitCode: 3, message: "why" } },
    { script: "echo last; exit 1", phase: "Failed", want: { reason: "Error", message: "last\n" } },
    { script: "kill -9 $$$$", phase: "Failed", want: { exitCode: 137 } },
    { script: "kill -9 0", phase: "Failed", want: { exitCode: 137, reason: "Error" } },
  ])("ends as $phase after `$script`", async ({ script, phase, want }, context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [sh(script, { terminationMessagePolicy: "FallbackToLogsOnError" })] });
    await rig.reaches("p", phase);
    expect(rig.main("p").state.terminated).toMatchObject(want);
  });

  test("fails with StartError if its command is missing", async (context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [{ name: "main", command: ["no-such; true"] }] });
    await rig.reaches("p", "Failed");
    expect(rig.main("p").state.terminated).toMatchObject({ exitCode: 128, reason: "StartError" });
  });

  test.for(["exit 0", "kill -9 $PPID; wait"])("leaves no process behind after `%s`", async (end, context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [sh(`sleep 100 & echo $!; ${end}`)] });
    await soon(() => !!rig.main("p").state.terminated);
    const pid = Number(await rig.logs("p"));
    expect(pid).toBeGreaterThan(1);
    await soon(() => !processes.birthOf(pid));
  });

  test("restarts once at once, then backs off, and keeps the last log", async (context) => {
    const rig = processRig(context, { backoff: kubeletBackoff });
    await rig.run("p", { restartPolicy: "Always", containers: [sh("echo oops; exit 2")] });
    await soon(() => rig.main("p").state.waiting?.reason === "CrashLoopBackOff");
    expect(rig.main("p")).toMatchObject({ restartCount: 1, lastState: { terminated: { exitCode: 2 } } });
    expect(rig.main("p").state.waiting.message).toContain("back-off 10s");
    expect(rig.status("p").phase).toBe("Running");
    expect(await rig.logs("p", { previous: true })).toBe("oops\n");
  });

  test("is retried until it succeeds under OnFailure, with its emptyDir kept and its root fresh", async (context) => {
    const rig = processRig(context);
    const script = "[ ! -e mark ] || exit 0; touch mark; echo >>d/n; [ $(wc -l <d/n) -eq 3 ]";
    const containers = [sh(script, { volumeMounts: [{ name: "d", mountPath: "/d" }] })];
    await rig.run("p", { restartPolicy: "OnFailure", containers, volumes: [{ name: "d", emptyDir: {} }] });
    await rig.reaches("p", "Succeeded");
    expect(rig.main("p").restartCount).toBe(2);
  });

  test("runs init containers in turn, and stops sidecars last and in reverse", async (context) => {
    const rig = processRig(context);
    const file = join(rig.folder, "order");
    const sidecar = (name) =>
      sh(`trap 'echo ${name}-down >>${file}; exit' TERM; echo ${name} >>${file}; while :; do sleep 0.05; done`, {
        name,
        restartPolicy: "Always",
        startupProbe: { ...quick, failureThreshold: 999, exec: { command: ["grep", "-qx", name, file] } },
      });
    const initContainers = [sidecar("a"), sh(`echo init >>${file}`, { name: "init" }), sidecar("b")];
    await rig.run("p", { initContainers, containers: [sh(`echo main >>${file}`)] });
    expect(rig.status("p").conditions[1].message).toBe("containers with incomplete status: [a init b]");
    expect(rig.main("p").state.waiting.reason).toBe("PodInitializing");
    await rig.reaches("p", "Succeeded");
    expect(readFileSync(file, "utf8")).toBe("a\ninit\nb\nmain\nb-down\na-down\n");
  });

  test("fails with its init container", async (context) => {
    const rig = processRig(context);
    await rig.run("p", { initContainers: [sh("exit 4", { name: "init" })], containers: [sh("true")] });
    await rig.reaches("p", "Failed");
    expect(rig.main("p").state.waiting.reason).toBe("PodInitializing");
  });

  test("starts nothing while it is held, and a repeat reruns nothing", async (context) => {
    const rig = processRig(context);
    const spec = { containers: [sh(`echo >>${rig.folder}/runs`)] };
    await rig.run("p", spec, { held: true });
    await rig.run("marker", { containers: [sh("true")] }).then(() => rig.reaches("marker", "Succeeded"));
    expect(existsSync(`${rig.folder}/runs`)).toBe(false);
    await rig.run("p", spec).then(() => rig.reaches("p", "Succeeded"));
    await rig.run("p", spec, { nodeAddress: "127.0.0.8" }).then(() => rig.delete("p"));
    expect(readFileSync(`${rig.folder}/runs`, "utf8")).toBe("\n");
  });

  test("runs postStart before it is ready, and preStop before the signal", async (context) => {
    const rig = processRig(context);
    const hook = (script) => ({ exec: { command: ["sh", "-c", script] } });
    const lifecycle = { postStart: hook(gate("go")), preStop: hook("echo 7 >code") };
    await rig.run("p", { containers: [sh(trapping("exit $(cat code)"), { lifecycle })] });
    await rig.says("p", "up");
    expect(rig.isReady("p")).toBe(false);
    writeFileSync(rig.root("p", "go"), "");
    await soon(() => rig.isReady("p"));
    await rig.delete("p");
    expect(rig.history.at(-1).containerStatuses[0].state.terminated.exitCode).toBe(7);
    expect(existsSync(rig.path("p"))).toBe(false);
  });

  test("is killed when a shortened grace period ends", async (context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [sh(trapping("echo no"))] });
    await rig.says("p", "up");
    await rig.provider.deletePod(rig.ref("p"), 3600);
    await rig.says("p", "no");
    await rig.delete("p", 0.05);
    expect(rig.history.at(-1).containerStatuses[0].state.terminated.exitCode).toBe(137);
  });

  test("follows its HTTP readiness probe, and restarts when its TCP liveness probe fails", async (context) => {
    const rig = processRig(context);
    let code = 500;
    const server = createServer(({ url, headers }, response) =>
      response.writeHead(url === "/ok" && headers.x === "y" ? code : 404).end(),
    ).listen(0, "127.0.0.1");
    context.onTestFinished(() => void server.close());
    await once(server, "listening");
    const container = sh("exec sleep 100", {
      ports: [{ name: "web", containerPort: server.address().port }],
      readinessProbe: { ...quick, httpGet: { port: "web", path: "ok", httpHeaders: [{ name: "X", value: "y" }] } },
      livenessProbe: { ...quick, tcpSocket: { port: "web" } },
    });
    await rig.run("p", { restartPolicy: "Always", containers: [container] });
    for (code of [200, 503, 302]) await soon(() => rig.isReady("p") === code < 400);
    expect(rig.main("p").restartCount).toBe(0);
    server.close();
    await soon(() => rig.main("p").restartCount > 0);
    expect(rig.main("p").lastState.terminated).toMatchObject({
      exitCode: 143,
      message: expect.stringContaining("liveness"),
    });
  });

  test("passes an HTTPS probe whatever the certificate", async (context) => {
    const rig = processRig(context);
    const server = https.createServer(await aKeyPair("other"), (_, response) => response.end()).listen(0, "127.0.0.1");
    context.onTestFinished(() => void server.close());
    await once(server, "listening");
    const readinessProbe = { ...quick, httpGet: { port: server.address().port, scheme: "HTTPS" } };
    await rig.run("p", { containers: [sh("exec sleep 100", { readinessProbe })] });
    await soon(() => expect(rig.isReady("p")).toBe(true));
  });

  test("follows an exec probe, and fails one that hangs", async (context) => {
    const rig = processRig(context);
    const readinessProbe = { ...quick, exec: { command: ["test", "-e", "ok"] } };
    const startupProbe = { ...quick, timeoutSeconds: 0.1, exec: { command: ["sleep", "100"] } };
    await rig.run("p", { containers: [sh("touch ok; exec sleep 100", { readinessProbe })] });
    await rig.run("hung", { containers: [sh("exec sleep 100", { startupProbe })] });
    await soon(() => rig.isReady("p"));
    rmSync(rig.root("p", "ok"));
    await soon(() => !rig.isReady("p"));
    await rig.reaches("hung", "Failed");
    expect(rig.main("hung").state.terminated.message).toBe("The startup probe failed: timed out");
  });
});
