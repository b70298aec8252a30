import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { attempt } from "../bed/commands.ts";
import { containerTest } from "../support/index.ts";

const main = fileURLToPath(new URL("../chaos/main.ts", import.meta.url));

test("nothing is lost in a short run of faults of every kind", { timeout: 600_000 }, async () => {
  const { code, stdout, stderr } = await attempt([process.execPath, "--import=tsx", main, "--seed=38", "--faults=40"]);
  expect(code, `${stdout}${stderr}`).toBe(0);
  expect(stdout.match(/^holds: /gm)).toHaveLength(6);
  for (const hit of ["bare answers to DELETE", "restores of the provider", "restores of the consumer"])
    expect(stdout).toMatch(new RegExp(`^ +[1-9]\\d* .*${hit}$`, "m"));
});

test("namespaces that share a twin namespace stay apart under faults", { timeout: 600_000 }, async () => {
  const flags = ["--shared", "--seed=38", "--faults=40"];
  const { code, stdout, stderr } = await attempt([process.execPath, "--import=tsx", main, ...flags]);
  expect(code, `${stdout}${stderr}`).toBe(0);
  expect(stdout.match(/^holds: /gm)).toHaveLength(6);
  for (const operation of ["delete mapping", "create mapping"])
    expect(stdout).toMatch(new RegExp(`^ +[1-9]\\d* +${operation}$`, "m"));
});

containerTest("no call goes astray in a short run of faults under the tunnel", { timeout: 600_000 }, async () => {
  const { code, stdout, stderr } = await attempt([
    process.execPath,
    "--import=tsx",
    main,
    "--tunnel",
    "--seed=38",
    "--faults=14",
  ]);
  expect(code, `${stdout}${stderr}`).toBe(0);
  expect(stdout.match(/^holds: /gm)).toHaveLength(5);
});
