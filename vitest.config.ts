import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: "unit",
          pool: "threads",
          maxWorkers: 4,
          include: ["{cmd,src,providers,scripts,test/bed}/**/*.test.ts"],
        },
      },
      {
        // Run by `npm run test:cluster`, which provides the bed.
        test: {
          name: "cluster",
          include: ["test/cluster/**/*.test.ts"],
          // These tests mostly wait, so more files run at once than there are cores.
          maxWorkers: 6,
          sequence: { groupOrder: 1 },
          testTimeout: 180_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
