import { afterAll, beforeAll, beforeEach } from "vitest";
import { ReplicatedClusters, type ReplicationOptions } from "./replicated-clusters.ts";

export * from "./replicated-clusters.ts";

/** A private bed of three clusters for all the tests of a file. Read its fields only inside tests and hooks. */
export function useReplication(options?: ReplicationOptions) {
  const replicated = new ReplicatedClusters(options);
  beforeAll(() => replicated.setUp(), 300_000);
  beforeEach(({ onTestFailed }) => onTestFailed(() => replicated.printLogs()));
  afterAll(() => replicated.dispose());
  return replicated;
}
