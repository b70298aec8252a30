import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const clusterFiles = (...names: string[]): string[] => names.map((name) => `test/cluster/${name}.test.ts`);

/** The cluster tests that `npm run test:slow` runs, and `npm test` does not. */
const slow = clusterFiles(
  // Slow by nature: the installed product, faults, the browser, metrics-server and cert-manager.
  "installed",
  "package",
  "chaos",
  "dashboard-form",
  "dashboard-peers",
  "dashboard-shell",
  "dashboard-resources",
  "dashboard-slice-form",
  "restore",
  "usage",
  "cert-manager",
  // Further cases, on clusters of their own, of features that `npm test` also tests on a cluster.
  "installer-conflicts",
  "plugin-streams",
  "managed-nodes",
  "apart",
  "tunnel-faults",
  "tunnel-installed",
  "tunnel-modes",
  "tunnel-software",
  "replicator-clusters",
  "replicator-tls",
  "sync-peered",
  "pools-peered",
  "shared-peered",
  "private-bed",
  "shared-apart",
);

/** These start first, so that none runs alone at the end. Busy files alternate with those that wait. */
const longest = [
  "src/kubelet/streams/serve.test.ts",
  "src/custom-resources/expressions.test.ts",
  "src/util/yaml-documents.test.ts",
  "src/replicator/certificates.test.ts",
  ...slow,
  ...clusterFiles(
    "peering-cli",
    "tunnel",
    "no-room",
    "shadow-pods",
    "plugin-faults",
    "offloading",
    "enforcement",
    "sync-exports",
    "kubelet-limits",
    "slices",
    "slow-lease",
    "replicator",
  ),
];

/** The unit tests that call `vi.mock`. Each gets a thread of its own, since a mock lasts as long as its thread. */
const mocking = [
  "providers/kubernetes/tunnel/links.test.ts",
  "src/custom-resources/interpreter-start.test.ts",
  "src/kube/informer.test.ts",
  "src/kube/reach.test.ts",
  "src/kubelet/certificates.test.ts",
];

class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => {
      const index = longest.findIndex((file) => moduleId.endsWith(file));
      return index >= 0 ? index : longest.length;
    };
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

const setupFiles = ["test/support/setup.ts"];
// Only a hung test should time out, however busy the machine.
const unit = { pool: "threads", maxWorkers: 4, testTimeout: 60_000 };
const onBed = {
  setupFiles,
  // These tests often wait, so more files run at once than there are cores.
  maxWorkers: 5,
  testTimeout: 180_000,
  hookTimeout: 180_000,
};

export default defineConfig({
  test: {
    sequence: { sequencer: LongestFirst },
    projects: [
      {
        test: {
          ...unit,
          name: "unit",
          include: ["{cmd,src,providers,scripts,test/bed,test/chaos,test/support}/**/*.test.ts"],
          exclude: mocking,
          // Starting a thread and loading the libraries costs more than most files' tests do.
          isolate: false,
          setupFiles: [...setupFiles, "test/support/setup-shared-thread.ts"],
        },
      },
      { test: { ...unit, name: "unit-mocking", include: mocking, setupFiles } },
      // test/bed/run-cluster-tests.ts runs these two, inside the shared bed.
      { test: { name: "cluster", include: ["test/cluster/*.test.ts"], exclude: slow, ...onBed } },
      { test: { name: "slow", include: slow, ...onBed } },
    ],
  },
});
