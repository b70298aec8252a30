import type { Cluster } from "./cluster.ts";

/** The watches of one user that the audit log has seen start and not end. */
export async function openWatches(cluster: Cluster, user: string) {
  return (await cluster.audit(user)).filter(({ verb, stage }) => verb === "watch" && stage === "ResponseStarted");
}
