import { beforeAll, expect, test } from "vitest";
import { verbs } from "../verbs.ts";
import { answer } from "./answer.ts";

// Compiling every command takes longer than a test may.
beforeAll(() => Promise.all([...verbs.values()].map((verb) => verb.load())), 60_000);

test.for([
  ["unp", "unpeer :4"],
  ["--v", "--version :4"],
  ["help doc", "doctor :4"],
  ["--context farm inv", "invite :4"],
  ["create ", "resourceslice virtualnode :4"],
  ["create --context farm v", "virtualnode :4"],
  ["create rs ", ":4"],
  ["create rs a --cl", "--cluster --class :4"],
  ["info ", "peer :4"],
  ["info -o ", "yaml json :4"],
  ["info peer --output=j", "json :4"],
  ["auth --remote-k", "--remote-kubeconfig :4"],
  ["agent --pod-backend s", "shadowpod :4"],
  ["agent --node-taint=", "true false :4"],
  ["agent --node-taint ", ":4"],
  ["agent --nodename ", ":4"],
  ["agent --foreign-kubeconfig ", ":0"],
  ["agent --foreign-kubeconfig=gp", ":0"],
  ["agent --no-such=", ":4"],
  ["completion ", "bash zsh fish :4"],
  ["completion bash ", ":4"],
  ["nonsense ", ":4"],
])("%j is completed with %j", async ([line, want]) => {
  expect(await answer(line.split(" "))).toBe(`${want.replaceAll(" ", "\n")}\n`);
});

test("every command's usages bear its name", async () => {
  for (const [name, verb] of verbs)
    expect(new Set((await verb.load()).usages.map((usage) => usage.name.split(" ")[0]))).toEqual(new Set([name]));
});
