import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import manifest from "../../package.json" with { type: "json" };
import { attempt, run } from "../bed/commands.ts";
import { bed, consumer, eventuallyFinds, startAgent, twinlet } from "../support/index.ts";
import { hasCommit, releaseFolder, releases } from "../bed/releases.ts";
import { installPackage, userEnvironment } from "../support/package.ts";

const scratch = mkdtempSync(join(tmpdir(), "twinlet-package-"));
const installed = {};
const shellOf = (route: string) => ({
  cwd: scratch,
  env: userEnvironment(installed[route].bin, dirname(bed.binary("kubectl"))),
});

beforeAll(
  () =>
    Promise.all(
      (["pack", "git"] as const).map(
        async (route) => (installed[route] = await installPackage(route, join(scratch, route))),
      ),
    ),
  // Two installs and builds share the cores with other test files.
  900_000,
);
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe.for(["pack", "git"])("the package, installed through %s", (route) => {
  test("holds the executable and the manifests, and no tests, bed or dependencies", () => {
    const { folder } = installed[route];
    expect(readdirSync(folder).sort()).toEqual(["LICENSE", "README.md", "dist", "manifests", "package.json"]);
    expect(readdirSync(join(folder, "dist"))).toEqual([
      "dashboard",
      "licenses.txt",
      "parts",
      "provider.d.ts",
      "provider.js",
      "provider.proto",
      "sbom.cdx.json",
      "twinlet.js",
    ]);
    const sources = readdirSync(folder, { recursive: true }).filter((file) => /\.ts$|\.test\./.test(String(file)));
    expect(sources).toEqual(["dist/provider.d.ts"]);
  });

  test("runs the installer", async () => {
    const args = ["install", "-o", "yaml", "--set", "image.repository=bed.test/twinlet"];
    const printed = await run(["twinlet", ...args], shellOf(route));
    const kinds = parseAllDocuments(printed).map((document) => document.toJS().kind);
    expect(kinds).toEqual(expect.arrayContaining(["CustomResourceDefinition", "Deployment"]));
    expect(printed).toBe((await twinlet(args)).stdout);
  });

  test("runs the agent, which loads nothing of the dashboard or of OIDC", async (context) => {
    const agent = await startAgent(context, { start: false });
    const flags = [
      `--home-kubeconfig=${agent.kubeconfigs.consumer}`,
      `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
      `--nodename=${agent.nodeName}`,
      `--map=${agent.home.namespace}=${agent.twin.namespace}`,
      `--listen-port=${agent.port}`,
    ];
    // The coverage report names every file that was loaded.
    const [{ cwd, env }, report] = [shellOf(route), join(scratch, `${route}-coverage`)];
    const child = spawn("twinlet", ["agent", ...flags], { cwd, env: { ...env, NODE_V8_COVERAGE: report } });
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (text) => agent.process.lines.push(String(text)));
    context.onTestFinished(() => void child.kill("SIGKILL"));
    await agent.runPod("web");
    child.kill();
    expect(await once(child, "exit")).toEqual([0, null]);

    const loaded = readdirSync(report)
      .flatMap((file) => JSON.parse(readFileSync(join(report, file), "utf8")).result.map(({ url }) => url))
      .filter((url) => url.includes("/dist/"));
    expect(loaded).toContainEqual(expect.stringContaining("/parts/agent-"));
    const isDashboards = (url) =>
      /twinlet-dashboard|frame-ancestors|react\.transitional/.test(readFileSync(new URL(url), "utf8"));
    expect(loaded.filter(isDashboards)).toEqual([]);
    const oidcParts = readdirSync(join(installed[route].folder, "dist/parts")).filter((name) =>
      name.startsWith("oidc-"),
    );
    expect(oidcParts).toHaveLength(1);
    expect(loaded.filter((url) => url.endsWith(oidcParts[0]))).toEqual([]);
  });

  test("serves the dashboard's page", async ({ onTestFinished }) => {
    const child = spawn("twinlet", ["dashboard", `--kubeconfig=${consumer.kubeconfig}`, "--port=0"], shellOf(route));
    onTestFinished(() => void child.kill("SIGKILL"));
    let printed = "";
    child.stdout.on("data", (text) => (printed += text));
    const address = new URL(await eventuallyFinds(() => /(http:\S+)\n/.exec(printed)[1]));
    const files = (await (await fetch(address)).text()).match(/\/assets\/[^"]+/g);
    expect(files).toContain("/assets/main.js");
    for (const file of files) expect((await fetch(new URL(file + address.search, address))).status).toBe(200);
  });

  test("carries the licences of what it bundles", () => {
    const licenses = readFileSync(join(installed[route].folder, "dist/licenses.txt"), "utf8");
    for (const name of ["react-dom", "@rjsf/core", "undici", "openid-client", "@kubernetes/client-node"])
      expect(licenses).toMatch(new RegExp(`^${name} \\S+ \\(.+\\)\\n\\n.*licen[cs]e`, "im"));
  });

  test("has an SBOM of the program and the dashboard, at the locked versions", () => {
    const { components } = JSON.parse(readFileSync(join(installed[route].folder, "dist/sbom.cdx.json"), "utf8"));
    const purls = components.map(({ purl }) => purl);
    for (const name of ["undici", "react-dom"])
      expect(purls).toContain(`pkg:npm/${name}@${manifest.devDependencies[name]}`);
    expect(purls).not.toContainEqual(expect.stringContaining("vitest"));
  });

  test("answers as a kubectl plug-in, with its exit code", async () => {
    expect(await run(["kubectl", "twinlet", "--help"], shellOf(route))).toMatch(/^ {2}invite +print/m);
    expect(await run(["kubectl", "twinlet", "--version"], shellOf(route))).toBe(`${manifest.version}\n`);
    expect(await attempt(["kubectl", "twinlet", "invite", "A"], shellOf(route))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('"A" is not a namespace name'),
    });
  });
});

describe("twinlet/provider", () => {
  // Beside the installed package, where nothing else is installed.
  const project = () => join(installed.pack.folder, "../..");
  const example = () => readFileSync(join(installed.pack.folder, "manifests/examples/plugin.mjs"), "utf8");
  function compile(name: string, source: string, ...flags: string[]) {
    writeFileSync(join(project(), name), source);
    const tsc = fileURLToPath(new URL("../../node_modules/.bin/tsc", import.meta.url));
    return attempt([tsc, "--strict", "--noEmit", "--module", "nodenext", ...flags, name], { cwd: project() });
  }

  test("serves the example", async ({ onTestFinished }) => {
    const address = `unix://${scratch}/example.sock`;
    writeFileSync(join(project(), "plugin.mjs"), example());
    const child = spawn(process.execPath, ["plugin.mjs", address], { ...shellOf("pack"), cwd: project() });
    onTestFinished(() => void child.kill("SIGKILL"));
    expect(String(await once(child.stdout, "readable").then(() => child.stdout.read()))).toContain(address);
    const checked = await run(["twinlet", "provider", "check", address, "--only=Ready"], shellOf("pack"));
    expect(checked).toContain("2 passed, 0 failed");
    child.kill();
    expect(await once(child, "exit")).toEqual([0, null]);
  });

  test("has types that need no other package", async () => {
    const source = `import { NotFound, serve, type Pod, type Provider } from "twinlet/provider";
      export const start = (provider: Provider) => serve(provider, { address: new NotFound("").message });
      export const port = (pod: Pod): number | undefined => pod.spec.containers[0].ports?.[0].containerPort;
      // @ts-expect-error
      export const typo = (pod: Pod) => pod.spec.containers[0].imag;`;
    expect(await compile("plugin.mts", source)).toMatchObject({ code: 0, stdout: "" });
  });

  test.for(releases)("has types that fit a program written for release %s", async (commit, { skip }) => {
    skip(!hasCommit(commit), "this clone lacks the release's commit");
    copyFileSync(join(releaseFolder(commit), "dist/provider.d.ts"), join(project(), "release.d.mts"));
    const declarations = readFileSync(join(project(), "release.d.mts"), "utf8");
    const types = [...declarations.matchAll(/^export (?:interface|type|declare class) (\w+)/gm)].map(
      ([, name]) => name,
    );
    expect(types).toEqual(expect.arrayContaining(["Provider", "Pod", "Refusal"]));
    // A program both receives and builds values of these types, so each must be assignable in both directions.
    const source = `import * as before from "./release.mjs";
      import * as now from "twinlet/provider";
      export const values: typeof before = now;
      ${types.map((name) => `export const same${name} = (a: before.${name}, b: now.${name}): [now.${name}, before.${name}] => [a, b];`).join("\n")}
      export const plugin: now.Provider = {
        describe: () => ({ name: "old", capabilities: ["RESIZE"] }),
        start: (report) => report.status({ node: "a", namespace: "b", name: "c", uid: "d" }, { startTime: "", conditions: [{ type: "Ready", status: "True" }] }),
        ensurePod({ pod, secrets }) {
          if (pod.spec.containers[0].readinessProbe?.httpGet?.port === "http") throw new now.Refusal(secrets[0].data?.key);
        },
        deletePod() {},
        usage: async () => [{ podUid: "d", container: "e", cores: 1, workingSetBytes: 1 }],
      };`;
    const typeRoots = fileURLToPath(new URL("../../node_modules/@types", import.meta.url));
    const result = await compile("old.mts", source, "--types", "node", "--typeRoots", typeRoots);
    expect(result).toMatchObject({ code: 0, stdout: "" });
  });
});

describe("completion", () => {
  test.for([
    ["unp", "unpeer"],
    ["create v", "virtualnode"],
    ["agent --pod-backend sh", "shadowpod"],
  ])("kubectl completes twinlet %s", async ([line, want]) => {
    expect(await run(["kubectl", "__complete", "twinlet", ...line.split(" ")], shellOf("pack"))).toBe(`${want}\n:4\n`);
  });

  test("bash completes at a press of Tab", async () => {
    writeFileSync(join(scratch, "gpu.yaml"), "");
    const cases = {
      unp: "unpeer",
      "create v": "create virtualnode",
      "invite a --rev": "invite a --revoke",
      "info -o j": "info -o json",
      "agent --pod-backend=sh": "agent --pod-backend=shadowpod",
      "agent --foreign-kubeconfig gp": "agent --foreign-kubeconfig gpu.yaml",
      "agent --foreign-kubeconfig=gp": "agent --foreign-kubeconfig=gpu.yaml",
      "agent --nodename gp": "agent --nodename gp",
    };
    // Ctrl-A goes to the start of the line, so that what was completed is echoed and not run.
    const keys = Object.keys(cases).map((typed) => `twinlet ${typed}\t\x01echo \n`);
    const { cwd, env } = shellOf("pack");
    const options = {
      cwd,
      env: { ...env, TERM: "dumb", INPUTRC: "/dev/null", HISTFILE: "/dev/null" },
      input: `source <(twinlet completion bash)\n${keys.join("")}`,
      // An interactive shell would take over the terminal of whoever runs the tests.
      detached: true,
    };
    const echoed = await run(["bash", "--norc", "-i"], options);
    expect(echoed.trim().split("\n")).toEqual(Object.values(cases).map((line) => `twinlet ${line}`));
  });
});
