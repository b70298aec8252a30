import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { goBuild, sourceFolder } from "./go-build.ts";
import { readGoModule, type GoModule } from "./go-module.ts";
import { BedError, say } from "./report.ts";

interface Binary {
  /** A folder under go/. */
  readonly module: string;
  readonly importPath: string;
  readonly isTest?: boolean;
  /** A file that must lie beside the binary. */
  readonly companion?: { readonly name: string; readonly contents: (module: GoModule) => Promise<string> };
}

export const kwokStagesFile = "kwok-stages.yaml";
export const certManagerDefinitionsFile = "cert-manager-crds.yaml";

/** What makes a cluster's version. Each is also built from the oldest Kubernetes that twinlet supports. */
export const versioned = [
  "kube-apiserver",
  "kube-controller-manager",
  "kube-scheduler",
  "kubelet",
  "kube-proxy",
] as const;
export type VersionedName = (typeof versioned)[number];

const oldest = Object.fromEntries(
  versioned.map((name) => [
    `${name}-oldest`,
    { module: "kubernetes-oldest", importPath: `k8s.io/kubernetes/cmd/${name}` },
  ]),
) as Record<`${VersionedName}-oldest`, Binary>;

const binaries = {
  ...oldest,
  etcd: { module: "kubernetes", importPath: "go.etcd.io/etcd/server/v3" },
  "kube-apiserver": { module: "kubernetes", importPath: "k8s.io/kubernetes/cmd/kube-apiserver" },
  "kube-controller-manager": { module: "kubernetes", importPath: "k8s.io/kubernetes/cmd/kube-controller-manager" },
  "kube-scheduler": { module: "kubernetes", importPath: "k8s.io/kubernetes/cmd/kube-scheduler" },
  kubectl: { module: "kubernetes", importPath: "k8s.io/kubernetes/cmd/kubectl" },
  kubelet: { module: "kubernetes", importPath: "k8s.io/kubernetes/cmd/kubelet" },
  "kube-proxy": { module: "kubernetes", importPath: "k8s.io/kubernetes/cmd/kube-proxy" },
  agnhost: { module: "kubernetes", importPath: "k8s.io/kubernetes/test/images/agnhost" },
  "e2e.test": { module: "kubernetes", importPath: "k8s.io/kubernetes/test/e2e", isTest: true },
  ginkgo: { module: "ginkgo", importPath: "github.com/onsi/ginkgo/v2/ginkgo" },
  "metrics-server": { module: "metrics-server", importPath: "bed/metrics-server" },
  coredns: { module: "coredns", importPath: "bed/coredns" },
  "cert-manager": {
    module: "cert-manager",
    importPath: "bed/cert-manager",
    companion: { name: certManagerDefinitionsFile, contents: certManagerDefinitions },
  },
  helm: { module: "helm", importPath: "helm.sh/helm/v4/cmd/helm" },
  kwok: {
    module: "kwok",
    importPath: "sigs.k8s.io/kwok/cmd/kwok",
    companion: { name: kwokStagesFile, contents: kwokStages },
  },
} satisfies Record<string, Binary>;

export type BinaryName = keyof typeof binaries;
export const binaryNames = Object.keys(binaries) as BinaryName[];

export function binaryFolder(name: BinaryName): string {
  const ready = process.env.TWINLET_BED_BIN;
  return ready ? resolve(ready) : readGoModule(binaries[name].module).cacheFolder;
}

/** Compiles those that the cache lacks. */
export async function ensureBinaries(names: readonly BinaryName[]): Promise<void> {
  const missing = [...new Set(names)].filter((name) => missingFiles(name).length > 0);
  if (missing.length === 0) return;
  if (process.env.TWINLET_BED_BIN) {
    const files = missing.flatMap(missingFiles).join(", ");
    throw new BedError(`${process.env.TWINLET_BED_BIN} lacks ${files}: add them, or unset TWINLET_BED_BIN to compile`);
  }
  for (const moduleName of new Set(missing.map((name) => binaries[name].module))) {
    const wanted = missing.filter((name) => binaries[name].module === moduleName);
    await compile(readGoModule(moduleName), wanted);
  }
}

function missingFiles(name: BinaryName): string[] {
  const { companion }: Binary = binaries[name];
  return [name, ...(companion ? [companion.name] : [])].filter((file) => !existsSync(join(binaryFolder(name), file)));
}

async function compile(module: GoModule, names: readonly BinaryName[]): Promise<void> {
  const wait = names.some((name) => name.startsWith("kube-apiserver")) ? "about 10 minutes" : "up to a few minutes";
  say(`compiling ${names.join(", ")} into ${module.cacheFolder}`);
  say(`this happens once and takes ${wait} on two cores. If you interrupt it, the next run resumes.`);
  const targets = names.map((name): Binary & { name: string } => ({ name, ...binaries[name] }));
  await goBuild(module, targets);
  for (const { companion } of targets) {
    if (companion) writeFileSync(join(module.cacheFolder, companion.name), await companion.contents(module));
  }
}

/** KWOK's own rules for nodes and pods that turn Ready at once. */
async function kwokStages(module: GoModule): Promise<string> {
  const root = join(await sourceFolder(module, "sigs.k8s.io/kwok"), "kustomize/stage");
  const files = ["node/fast", "node/heartbeat-with-lease", "pod/fast"].flatMap((folder) =>
    readdirSync(join(root, folder))
      .filter((file) => /^(node|pod)-.*\.yaml$/.test(file))
      .map((file) => join(root, folder, file)),
  );
  return files.map((file) => readFileSync(file, "utf8")).join("\n---\n");
}

/** cert-manager's CRDs, of the version that was compiled. */
async function certManagerDefinitions(module: GoModule): Promise<string> {
  const folder = join(await sourceFolder(module, "github.com/cert-manager/cert-manager"), "deploy/crds");
  const files = readdirSync(folder).filter((file) => file.endsWith(".yaml"));
  return files.map((file) => readFileSync(join(folder, file), "utf8")).join("\n---\n");
}
