import { readdirSync, readFileSync } from "node:fs";
import { defineConfig } from "vitest/config";

const clusterTests = readdirSync(new URL("test/cluster", import.meta.url)).map((file) => `test/cluster/${file}`);
const peeredTests = clusterTests.filter((file) =>
  /use(PeeredClusters|InstalledClusters|Replication|ApartBed)\(|chaos\/main|bed\/releases/.test(
    readFileSync(new URL(file, import.meta.url), "utf8"),
  ),
);
const setupFiles = ["test/support/setup.ts"];
const patience = { setupFiles, testTimeout: 180_000, hookTimeout: 180_000 };

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: "unit",
          pool: "threads",
          setupFiles,
          maxWorkers: 4,
          // Only a hung test should time out, however busy the machine.
          testTimeout: 60_000,
          include: ["{cmd,src,providers,scripts,test/bed,test/chaos,test/support}/**/*.test.ts"],
        },
      },
      // These two are run by `npm run test:cluster`, which provides the shared bed.
      {
        test: {
          name: "cluster",
          include: clusterTests.filter((file) => !peeredTests.includes(file)),
          // These tests often wait, so more files run at once than there are cores.
          maxWorkers: 4,
          sequence: { groupOrder: 1 },
          ...patience,
        },
      },
      {
        test: {
          name: "cluster-peered",
          include: peeredTests,
          // Each file has clusters and controllers of its own.
          maxWorkers: 2,
          sequence: { groupOrder: 2 },
          ...patience,
        },
      },
    ],
  },
});
