import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { scratchFiles } from "../test/support/scratch-files.ts";
import { layers, whyForbidden } from "./lint-layers.mjs";

const inProject = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url));

test.for([
  { from: "src/pods/a.ts", to: "src/kube/b.ts", want: undefined },
  { from: "src/pods/a.ts", to: "src/pods/planner/b.ts", want: undefined },
  { from: "src/kube/a.ts", to: "src/util/b.ts", want: undefined },
  { from: "src/util/a.ts", to: "src/kube/b.ts", want: "sideways" },
  { from: "src/node/a.ts", to: "src/pods/b.ts", want: "sideways" },
  { from: "src/agent/a.ts", to: "cmd/b.ts", want: "imports up" },
  { from: "src/kubelet/a.ts", to: "test/support/b.ts", want: "in no layer" },
  { from: "src/new/a.ts", to: "src/util/b.ts", want: "in no layer" },
])("$from importing $to: $want", ({ from, to, want }) => {
  expect(whyForbidden(from, to)).toEqual(want && expect.stringContaining(want));
});

test("the project's lint configuration fails on every form of an upward import", () => {
  const at = scratchFiles();
  for (const file of [".oxlintrc.json", "scripts/lint-layers.mjs"]) cpSync(inProject(file), at(file));
  const forms = [
    'import type { A } from "../pods/a.ts";',
    'export { b } from "../pods/b.ts";',
    'export * from "../pods/c.ts";',
    'export const d: Promise<A> = import("../pods/d.ts");',
    'export type E = import("../pods/e.ts").E;',
  ];
  mkdirSync(at("src/kube"), { recursive: true });
  writeFileSync(at("src/kube/up.ts"), forms.join("\n"));
  const { status, stdout } = spawnSync(inProject("node_modules/.bin/oxlint"), ["-f", "unix"], {
    cwd: at("."),
    encoding: "utf8",
  });
  expect([status, stdout.match(/imports up from src\/pods/g)?.length]).toEqual([1, forms.length]);
});

test("the manual lists the same folders, in the same layers", () => {
  const rows = readFileSync(inProject("docs/architecture.md"), "utf8").matchAll(/^\| (\d) +\| `(.+?)`/gm);
  const held = layers.flatMap(({ folders }, index) => folders.map((folder) => `${index + 1} ${folder}`));
  expect([...rows].map(([, layer, folder]) => `${layer} ${folder}`)).toEqual(held);
});
