import { writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { scratchFiles } from "../../test/support/scratch-files.ts";
import { noRules } from "../api/sync-rules.ts";
import { InputError } from "../util/errors.ts";
import { Live } from "../util/live.ts";
import { loadRules } from "./config.ts";
import { followRules } from "./source.ts";

vi.setConfig({ testTimeout: 60_000 });

const machine = vi.hoisted(() => ({ lacks: undefined as "memory" | "threads" | undefined }));
vi.mock("node:worker_threads", async (original) => {
  const real = await original<typeof import("node:worker_threads")>();
  class Worker extends real.Worker {
    constructor(source, options) {
      if (machine.lacks === "threads") throw new Error("EAGAIN");
      super(machine.lacks ? "throw new RangeError('could not allocate memory')" : source, options);
    }
  }
  return { ...real, Worker };
});

const config = "sync: { toHost: { services: { patches: [{ path: spec.type, expression: value }] } } }";

// An interpreter that has started is kept, so the one test that lets it start comes last.
test.for([
  { lacks: "memory", cause: "could not allocate memory" },
  { lacks: "threads", cause: "EAGAIN" },
] as const)("an interpreter that lacks $lacks is no fault of the configuration", async ({ lacks, cause }) => {
  machine.lacks = lacks;
  const error = await loadRules(config, "f.yaml").catch((each) => each);
  expect(error.message).toContain(`cannot check the expressions: the interpreter did not start: ${cause}`);
  expect(error).not.toBeInstanceOf(InputError);
});

test("the agent loads the same configuration once the interpreter starts", async ({ onTestFinished }) => {
  const life = new AbortController();
  onTestFinished(() => life.abort());
  const home = { client: { transport: { signal: life.signal } }, log: { info() {}, warn() {} } };
  const reasons = [];
  const file = scratchFiles({ config: "sync: {}" })("config");
  const rules = await followRules(home, {
    file,
    configMap: new Live(undefined),
    lastGood: noRules,
    nodeName: "gpu",
    recorder: { record: (_kind, _node, { reason }) => reasons.push(reason) },
  });

  machine.lacks = "memory";
  writeFileSync(file, config);
  await vi.waitUntil(() => reasons.length > 0, { timeout: 30_000 });
  machine.lacks = undefined;
  await vi.waitUntil(() => rules.value.builtIn.services?.patches.length === 1, { timeout: 30_000 });
  expect(reasons).toEqual(["SyncInterpreterFailed"]);
});
