import { expect, test } from "vitest";
import { reconciles } from "../util/instruments.ts";
import { agentMetrics } from "./metrics.ts";

test("namespaces that come and go leave a bounded number of series, and a busy one keeps its count", async () => {
  const scrape = agentMetrics({ identity: () => undefined, state: () => undefined });
  for (let index = 0; index < 6000; index++) {
    for (const namespace of ["busy", `brief-${index}`])
      reconciles.report({ queue: "pods", namespace, seconds: 0, failed: false });
  }
  const series = (await scrape()).split("\n").filter((line) => line.startsWith("liqo_"));
  expect(series).toHaveLength(5000);
  expect(series.find((line) => line.includes('"busy"'))).toMatch(/ 6000$/);
});
