import { afterAll, beforeAll, beforeEach } from "vitest";
import { PeeredClusters, type PeeredOptions } from "./peered-clusters.ts";

export { asServiceAccount } from "./peered-accounts.ts";
export { consumerId, PeeredClusters, providerId, thirdId } from "./peered-clusters.ts";
export { controllerUser } from "./peered-controller.ts";

/**
 * A private bed with the control plane, for all the tests of a file. Call it outside the tests, and read its fields
 * only inside tests and hooks. `prepare` runs once before the tests, and has the logs printed if it fails.
 */
export function usePeeredClusters(options?: PeeredOptions, prepare?: (peered: PeeredClusters) => Promise<unknown>) {
  const peered = new PeeredClusters(options);
  beforeAll(async () => {
    try {
      await peered.setUp();
      await prepare?.(peered);
    } catch (error) {
      peered.printLogs();
      throw error;
    }
  }, 300_000);
  beforeEach(({ onTestFailed }) => onTestFailed(() => peered.printLogs()));
  afterAll(() => peered.dispose());
  return peered;
}
