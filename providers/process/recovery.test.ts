import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { anOrder, gate, never, processRig, sh, soon } from "../../test/support/process-rig.ts";
import { PluginClient } from "../grpc/client/plugin-client.ts";
import { Group } from "./group.ts";
import { processes } from "./machine.ts";
import { State } from "./state.ts";
import stored from "./state-1.fixture.json" with { type: "json" };

function restore(rig, pid = 4194305) {
  for (const [name, content] of Object.entries(stored)) {
    mkdirSync(dirname(join(rig.stateDir, name)), { recursive: true });
    const text = typeof content === "string" ? content : JSON.stringify(content).replaceAll("4194305", pid);
    writeFileSync(join(rig.stateDir, name), text);
  }
}

describe.concurrent("the process provider", () => {
  test("loses and repeats nothing when it is killed, even while it starts pods", async (context) => {
    const rig = processRig(context);
    const socket = join(rig.folder, "s");
    const flags = [`--listen=unix://${socket}`, `--state-dir=${rig.stateDir}`, "--namespaces=lab", "--allow-root"];
    const child = spawn(process.execPath, ["--import", "tsx", "cmd/main.ts", "provider", "process", ...flags]);
    const exited = once(child, "exit");
    const link = new PluginClient({ socket }, never);
    const kill = () => (child.kill("SIGKILL"), link.reset(), exited);
    context.onTestFinished(kill);
    let said = "";
    child.stderr.on("data", (bytes) => (said += bytes));
    await soon(() => expect(said).toContain("serving"));
    expect(said).toContain("isolates nothing");
    expect(() => rig.open()).toThrow(`in use by the provider with process ID ${child.pid}`);

    const send = (name, spec) => {
      const { ref, pod } = anOrder(name, spec);
      return link.call("EnsurePod", { pod: ref, podJson: JSON.stringify(pod) }, 30_000);
    };
    await send("job", { containers: [sh(`echo before; touch up; ${gate("go")}; echo after; exit 9`)] });
    await send("server", { restartPolicy: "Always", containers: [sh("touch up; exec sleep 100")] });
    await soon(() => existsSync(rig.root("job", "up")) && existsSync(rig.root("server", "up")));
    const names = Array.from({ length: 12 }, (_, index) => `once-${index}`);
    const onceOnly = (name) => ({ containers: [sh(`echo ${name} >>${rig.folder}/runs`)] });
    for (const name of names) send(name, onceOnly(name)).catch(() => {});
    await soon(() => names.some((name) => existsSync(rig.path(name, "runs"))));
    await kill();

    writeFileSync(rig.root("job", "go"), "");
    const leaderOf = (name) => rig.progress(name).containers[0].run.leader.pid;
    const server = leaderOf("server");
    await soon(() => !processes.birthOf(leaderOf("job")));
    rig.open();
    expect([rig.isReady("server"), rig.main("server").restartCount, leaderOf("server")]).toEqual([true, 0, server]);
    await rig.reaches("job", "Failed");
    expect([rig.main("job").state.terminated.exitCode, await rig.logs("job")]).toEqual([9, "before\nafter\n"]);
    for (const name of names) await rig.run(name, onceOnly(name));
    for (const name of names) await rig.reaches(name, "Succeeded");
    expect(readFileSync(`${rig.folder}/runs`, "utf8").trim().split("\n").sort()).toEqual(names.sort());
    await rig.delete("server");
    expect(rig.history.at(-1).containerStatuses[0].state.terminated.exitCode).toBe(143);
  });

  test("runs no command that it has not released", async (context) => {
    const rig = processRig(context);
    const state = new State(rig.stateDir, console);
    const launch = { env: [["PATH", "/usr/bin:/bin"]], cwd: rig.folder };
    const folder = { base: rig.folder, names: ["run"] };
    const group = await Group.start({ state, logFileBytes: 1 << 20 }, folder, ["touch", "ran"], launch);
    group.release(false);
    const outcome = await group.ended("", never);
    await soon(() => existsSync(join(rig.folder, "run/drained")));
    await state.close();
    expect([outcome.code, existsSync(join(rig.folder, "ran"))]).toEqual(["unstarted", false]);
  });

  test("reads format 1 after a reboot, and spares the process that now has a recorded ID", async (context) => {
    const rig = processRig(context);
    const bystander = spawn("sleep", ["100"], { detached: true, stdio: "ignore" });
    const exited = once(bystander, "exit");
    context.onTestFinished(() => void bystander.kill());
    restore(rig, bystander.pid);
    rig.open();
    await rig.reaches("p", "Failed");
    expect(rig.status("p").containerStatuses).toMatchObject([
      { restartCount: 2, state: { terminated: { exitCode: 0, finishedAt: "2026-01-01T00:00:05Z" } } },
      { state: { terminated: { exitCode: 7 } } },
      { state: { terminated: { exitCode: 137, reason: "ContainerStatusUnknown" } } },
      { restartCount: 0, state: { terminated: { exitCode: 0 } } },
    ]);
    expect(await rig.logs("p", { container: "unstarted" })).toBe("kept\n");
    expect(await rig.logs("p", { timestamps: true })).toBe(
      "2026-01-01T00:00:01.000000000Z one\n2026-01-01T00:00:02.000000000Z two\n",
    );
    await rig.delete("p", 0);
    bystander.kill("SIGUSR2");
    expect(await exited).toEqual([null, "SIGUSR2"]);
  });

  test("finishes a deletion that an earlier provider began", async (context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [sh("trap '' TERM; echo up; sleep 100")] });
    await rig.says("p", "up");
    await rig.provider.deletePod(rig.ref("p"), 0.3).then(() => rig.close());
    rig.open();
    await soon(() => !rig.status("p"));
    expect(rig.history.at(-1).containerStatuses[0].state.terminated).toMatchObject({ exitCode: 137, reason: "Error" });
  });

  test("starts nothing more in a namespace that it no longer serves", async (context) => {
    const rig = processRig(context);
    restore(rig);
    rig.open({ namespaces: ["other"] });
    await soon(() => rig.status("p").containerStatuses[3].state.waiting?.reason === "ContainerCreating");
    await soon(() => !!rig.status("p").containerStatuses[1].state.terminated);
    expect(readdirSync(rig.path("p", "runs/unstarted"))).toEqual(["d1"]);
    expect(rig.warnings.join()).toContain("--namespaces");
  });

  test.for([
    { file: "format", want: 'this release reads "twinlet-process 1"' },
    { file: "thesis.txt", want: "holds other files" },
  ])("refuses a folder with a strange $file", ({ file, want }, context) => {
    const rig = processRig(context);
    mkdirSync(rig.stateDir);
    writeFileSync(join(rig.stateDir, file), "twinlet-process 2\n");
    expect(() => rig.open()).toThrow(want);
  });

  test.for([
    ["progress.json", "{"],
    ["order.json", JSON.stringify({ ...anOrder("p", { containers: [sh("true")] }), secrets: null })],
  ])("does not start on a damaged %s", ([name, text], context) => {
    const rig = processRig(context);
    restore(rig);
    writeFileSync(rig.path("p", name), text);
    expect(() => rig.open()).toThrow(`the records in ${rig.path("p")} cannot be read`);
  });
});
