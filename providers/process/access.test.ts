import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { gate, never, processRig, sh, soon } from "../../test/support/process-rig.ts";
import { processes, psTable } from "./machine.ts";

const runFolder = (rig) => rig.path("p", "runs/main", rig.progress("p").containers[0].run.id);

test("ps, which stands in for /proc on macOS, tells of a process and of its absence", async ({ onTestFinished }) => {
  expect(psTable.birthOf(process.pid)).toMatch(/\d\d:\d\d:\d\d \d{4}$/);
  expect(psTable.birthOf(spawnSync("true").pid)).toBeUndefined();
  expect(psTable.hasVariable(process.pid, "NEVER=set")).toBe(false);
  const child = spawn("sleep", ["100"], { env: { PATH: "/usr/bin:/bin", MARK: "a b" } });
  onTestFinished(() => void child.kill());
  await soon(() => psTable.hasVariable(child.pid, "MARK=a b"));
  const self = psTable.all().find(({ pid }) => pid === process.pid);
  expect(self.residentBytes()).toBeGreaterThan(1 << 20);
});

describe.concurrent("a process pod", () => {
  test("serves its log by tail, time and following", async (context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [sh(`echo a; echo b >/dev/stderr; ${gate("go")}; printf c`)] });
    await rig.says("p", "b");
    const following = rig.logs("p", { follow: true, tailLines: 1 });
    await soon(() => readFileSync(join(runFolder(rig), "times.0"), "utf8").includes("4 "));
    const before = await rig.logs("p", { timestamps: true });
    expect(before).toMatch(/^\S+\.\d{9}Z a\n\S+Z b\n$/);
    const sinceUnixMs = Date.parse(before.split("\n")[1].split(" ")[0]) + 1;
    await soon(() => Date.now() > sinceUnixMs + 20);
    writeFileSync(rig.root("p", "go"), "");
    expect(await following).toBe("b\nc");
    const tails = await Promise.all([0, 2, 9].map((tailLines) => rig.logs("p", { tailLines })));
    expect(tails).toEqual(["", "b\nc", "a\nb\nc"]);
    expect(await rig.logs("p", { sinceUnixMs })).toBe("c");
    await expect(rig.logs("p", { previous: true })).rejects.toThrow("previous terminated container");
    await expect(rig.logs("p", { container: "other" })).rejects.toThrow("has no container");
  });

  test("has its log rotated, with no gap, while no provider runs", async (context) => {
    const rig = processRig(context, { logFileBytes: 32 << 10 });
    await rig.run("p", { containers: [sh(`${gate("go")}; seq 50000`)] });
    await rig.reaches("p", "Running").then(() => rig.close());
    writeFileSync(rig.root("p", "go"), "");
    await soon(() => readdirSync(runFolder(rig)).includes("drained"));
    const logs = readdirSync(runFolder(rig)).filter((name) => name.startsWith("log."));
    expect(logs).toHaveLength(2);
    for (const name of logs) expect(statSync(join(runFolder(rig), name)).size).toBeLessThanOrEqual(40 << 10);
    rig.open();
    const wanted = Array.from({ length: 5000 }, (_, index) => `${45_001 + index}\n`).join("");
    expect(await rig.logs("p", { tailLines: 5000 })).toBe(wanted);
  });

  test("runs commands beside its container, and ends them when the user goes", async (context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [sh("exec sleep 100", { env: [{ name: "A", value: "a" }] })] });
    await rig.reaches("p", "Running");
    const result = await rig.exec("p", ["sh", "-c", "cat; echo $A >&2; exit 5"], { stdin: Readable.from(["in"]) });
    expect(result).toEqual({ code: 5, stdout: "in", stderr: "a\n" });
    await expect(rig.exec("p", ["sh"], { tty: true })).rejects.toThrow("leave out -t");
    await expect(rig.exec("p", ["no-such"])).rejects.toThrow("not found in $PATH");

    const [user, stdout] = [new AbortController(), new PassThrough()];
    const session = rig.exec("p", ["sh", "-c", "sleep 100 & echo $!; wait"], { stdout }, user.signal);
    const pid = Number(await once(stdout, "data"));
    user.abort();
    expect((await session).code).toBe(137);
    await soon(() => !processes.birthOf(pid));
  });

  test("lets a user attach to its output, and not to its input", async (context) => {
    const rig = processRig(context);
    await rig.run("p", { containers: [sh(`echo old; ${gate("go")}; echo new; exit 6`)] });
    await rig.says("p", "old");
    const stdout = new PassThrough();
    const attach = (more) => rig.provider.attach(rig.ref("p"), { container: "main", stdout, ...more }, never);
    await expect(attach({ stdin: new PassThrough() })).rejects.toThrow("leave out -i");
    const { exit } = await attach({});
    writeFileSync(rig.root("p", "go"), "");
    expect([await exit, String(stdout.read())]).toEqual([6, "new\n"]);
  });

  test("is forwarded to on the ports that it declares, and tells its usage", async (context) => {
    const rig = processRig(context);
    const server = createServer((socket) => socket.pipe(socket)).listen(0, "127.0.0.1");
    context.onTestFinished(() => void server.close());
    await once(server, "listening");
    const { port } = server.address();
    await rig.run("p", { containers: [sh("exec sleep 100", { ports: [{ containerPort: port }] })] });
    await rig.run("other", { containers: [sh("exec sleep 100")] });
    await Promise.all([rig.reaches("p", "Running"), rig.reaches("other", "Running")]);
    expect(await text((await rig.provider.portForward(rig.ref("p"), port, never)).end("hi"))).toBe("hi");
    await expect(rig.provider.portForward(rig.ref("other"), port, never)).rejects.toThrow("does not declare");
    const [usage] = await rig.provider.usage("home/node");
    expect(usage).toMatchObject({ podUid: "uid-p", container: "main", cores: expect.any(Number) });
    expect(usage.workingSetBytes).toBeGreaterThan(0);
    expect(await rig.provider.usage("another/node")).toEqual([]);
  });
});
