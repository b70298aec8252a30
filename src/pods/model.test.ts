import { expect, test } from "vitest";
import { runSchedule } from "../../test/support/pod-model.ts";
import { podStates } from "./planner/types.ts";

const schedules = Number(process.env.TWINLET_SCHEDULES ?? 10_000);

test(`no pod runs twice, and each one settles, in ${schedules} schedules of crashes, stale caches and lost replies`, async () => {
  const seen = new Set<string>();
  for (let seed = 1; seed <= schedules; seed++) for (const each of await runSchedule(seed)) seen.add(each);
  // The model has no DaemonSet, and its lists take no time.
  const states = podStates.filter((state) => state !== "Placeholder" && state !== "Loading");
  expect([...seen]).toEqual(expect.arrayContaining([...states, "crash", "lost reply", "late", "unsent"]));
});

test.for([
  { name: "starts a twin that should be held", sabotage: { ignoreHold: true } },
  { name: "confirms from its cache", sabotage: { confirmFromCache: true } },
  { name: "cannot find a twin in a former namespace", sabotage: { blindSearch: true } },
])("the model notices a back end that $name", async ({ sabotage }) => {
  const runAll = async () => {
    for (let seed = 1; seed <= 10_000; seed++) await runSchedule(seed, sabotage);
  };
  await expect(runAll()).rejects.toThrow(/^seed \d+: .*(twice|two twins|as ended)/);
});
