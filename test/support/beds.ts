import { test, type TestContext } from "vitest";
import { Bed } from "../bed/bed.ts";
import type { BedOptions } from "../bed/plan.ts";
import { startBed } from "../bed/start.ts";
import { Cluster } from "./cluster.ts";

if (!process.env.TWINLET_BED) throw new Error("cluster tests need a bed: run them with `npm run test:cluster`");

export const bed = Bed.open(process.env.TWINLET_BED);
export const consumer = new Cluster(bed, "consumer");
export const provider = new Cluster(bed, "provider");

/** For a test whose pods must really run. It is skipped where KWOK stands in for the kubelet. */
export const containerTest = test.skipIf(!bed.runsContainers);

/**
 * A bed for one test, which may then stop its processes. It costs as much as the shared one, so prefer cutting a link.
 * The test stays outside it; pass the result to `startAgent` as `clusters` to run an agent inside.
 */
export async function startPrivateBed(context: TestContext, options?: BedOptions) {
  const { bed, stop } = await startBed(options);
  context.onTestFinished(stop);
  return { bed, consumer: new Cluster(bed, "consumer"), provider: new Cluster(bed, "provider") };
}
