import type { TestContext } from "vitest";
import type { ClusterName } from "../bed/layout.ts";
import { bed } from "./beds.ts";

/** Whether the two clusters differ in version, as they do with TWINLET_BED_OLDEST. */
export const isSkewed = bed.isOldest("consumer") || bed.isOldest("provider");

/** Skips a test of something that the oldest Kubernetes lacks, if the named cluster, or else either, runs that. */
export function needsNewer(context: TestContext, feature: string, cluster?: ClusterName): void {
  context.skip(cluster ? bed.isOldest(cluster) : isSkewed, `the oldest Kubernetes has no ${feature}`);
}
