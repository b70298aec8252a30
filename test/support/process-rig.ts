import { chmodSync, existsSync, mkdtempSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { pino } from "pino";
import { ProcessProvider } from "../../providers/process/provider.ts";
import { podId } from "../../providers/process/state.ts";

export const never = new AbortController().signal;

/** A container that runs a script. */
export const sh = (script: string, more = {}) => ({ name: "main", command: ["sh", "-c", script], ...more });

/** Waits, in a script, for the test to make a file in the container's root. */
export const gate = (name: string) => `until [ -e "$TWINLET_ROOT/${name}" ]; do sleep 0.02; done`;

export function anOrder(name: string, spec: object, more = {}) {
  const metadata = { name, namespace: "lab", uid: `uid-${name}` };
  return {
    ref: { node: "home/node", ...metadata },
    pod: { metadata, spec: { restartPolicy: "Never", ...spec } },
    configMaps: [],
    secrets: [],
    projectedFiles: [],
    held: false,
    nodeAddress: "127.0.0.9",
    apiServer: undefined,
    ...more,
  };
}

/** As `eventually`, at a pace for local processes. */
export async function soon<T>(check: () => T | Promise<T>): Promise<T> {
  for (const deadline = Date.now() + 30_000; ; await sleep(15)) {
    try {
      const result = await check();
      if (result === false) throw new Error(`still false: ${check.toString()}`);
      return result;
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** A process provider in a folder of its own. When the test ends, so does every pod recorded there. */
export function processRig({ onTestFinished }, options = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "tw-")));
  chmodSync(folder, 0o755);
  const stateDir = join(folder, "state");
  const known = new Map();
  const rig = {
    folder,
    stateDir,
    provider: undefined,
    history: [],
    warnings: [],
    open(more = {}) {
      rig.provider = new ProcessProvider({
        stateDir,
        namespaces: ["lab"],
        allowRoot: true,
        path: "/usr/bin:/bin",
        maxPods: 250,
        logFileBytes: 10 << 20,
        backoff: { firstMs: 100, longestMs: 60_000 },
        log: pino({}, { write: (line) => void rig.warnings.push(JSON.parse(line).msg) }),
        ...options,
        ...more,
      });
      known.clear();
      rig.provider.start({
        status(ref, status) {
          known.set(ref.name, { ref, status });
          rig.history.push(status);
        },
        removed: (ref) => void known.delete(ref.name),
      });
      return rig.provider;
    },
    async close() {
      await rig.provider?.close();
      rig.provider = undefined;
    },
    async run(name: string, spec: object, more = {}) {
      const order = anOrder(name, spec, more);
      await (rig.provider ?? rig.open()).ensurePod(order);
      return order;
    },
    status: (name: string) => known.get(name)?.status,
    main: (name: string) => rig.status(name).containerStatuses[0],
    isReady: (name: string) => rig.status(name).conditions.find(({ type }) => type === "Ready").status === "True",
    reaches: (name: string, phase: string) => soon(() => rig.status(name).phase === phase),
    ref: (name: string) => anOrder(name, {}).ref,
    path: (name: string, ...names: string[]) => join(stateDir, "pods", podId(rig.ref(name)), ...names),
    root: (name: string, ...names: string[]) => rig.path(name, "files/roots/main", ...names),
    progress: (name: string) => JSON.parse(readFileSync(rig.path(name, "progress.json"), "utf8")),
    async logs(name: string, more = {}) {
      const asked = { container: "main", follow: false, previous: false, timestamps: false, ...more };
      let text = "";
      for await (const bytes of await rig.provider.logs(rig.ref(name), asked, never)) text += bytes;
      return text;
    },
    says: (name: string, words: string) => soon(async () => (await rig.logs(name)).includes(words)),
    async exec(name: string, command: string[], more = {}, signal = never) {
      const [stdout, stderr] = [new PassThrough(), new PassThrough()];
      const terminal = { container: "main", command, stdout, stderr, tty: false, ...more };
      const code = await (await rig.provider.exec(rig.ref(name), terminal, signal)).exit;
      return { code, stdout: String(stdout.read() ?? ""), stderr: String(stderr.read() ?? "") };
    },
    async delete(name: string, graceSeconds = 30) {
      await rig.provider.deletePod(rig.ref(name), graceSeconds);
      await soon(() => !known.has(name));
    },
  };
  onTestFinished(async () => {
    if (!rig.provider && existsSync(join(stateDir, "pods"))) rig.open();
    await Promise.all([...known.keys()].map((name) => rig.delete(name, 0)));
    await rig.close();
    rmSync(folder, { recursive: true, force: true });
  });
  return rig;
}
