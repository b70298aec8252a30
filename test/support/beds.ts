import { afterAll, beforeAll, test, type TestContext } from "vitest";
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
  return clustersOf(bed);
}

export type PrivateBed = ReturnType<typeof clustersOf>;

/** A private bed for all the tests of a file. Call it outside the tests, and read its fields only inside them. */
export function usePrivateBed(options?: BedOptions) {
  const clusters = {} as PrivateBed;
  let stopBed: (() => void) | undefined;
  beforeAll(async () => {
    const { bed, stop } = await startBed(options);
    stopBed = stop;
    Object.assign(clusters, clustersOf(bed));
  });
  afterAll(() => stopBed?.());
  return clusters;
}

function clustersOf(bed: Bed) {
  return { bed, consumer: new Cluster(bed, "consumer"), provider: new Cluster(bed, "provider") };
}
