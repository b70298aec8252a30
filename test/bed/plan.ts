import type { BinaryName } from "./binaries.ts";
import { clusterNames, usualClusters, type ClusterName, type NodeName } from "./layout.ts";
import type { PackageName } from "./packages.ts";
import { BedError } from "./report.ts";

export const shapes = {
  real: { nodes: ["worker"], kubeProxy: false },
  both: { nodes: ["worker", "home"], kubeProxy: true },
  apart: { nodes: ["worker", "home"], kubeProxy: true },
  simulated: { nodes: [], kubeProxy: false },
} as const satisfies Record<string, { nodes: readonly NodeName[]; kubeProxy: boolean }>;

export type Shape = keyof typeof shapes;

export interface BedOptions {
  /** Random by default, so that several beds can run at once. */
  readonly name?: string;
  readonly shape?: Shape;
  readonly kubeProxy?: boolean;
  /** A Service's endpoints see their caller's own address, as they always do in the shape `apart`. */
  readonly showsCallers?: boolean;
  /** Adds the cluster "third", a second provider with simulated nodes. */
  readonly third?: boolean;
  /** In the shape `simulated`, gives the consumer a simulated node "home". */
  readonly homeNode?: boolean;
  /** For both clusters. Only where containers run, since nothing else has any usage. */
  readonly metricsServer?: boolean;
  /** The consumer's API server then accepts only kubelet certificates signed by the consumer's CA. */
  readonly verifyKubelets?: boolean;
  readonly apiServerFlags?: Partial<Record<ClusterName, readonly string[]>>;
  /** Wanted beyond those that the shape runs, such as agnhost. */
  readonly binaries?: readonly BinaryName[];
  /** The same for Debian packages, which cannot be installed from inside. */
  readonly packages?: readonly PackageName[];
}

export interface Plan {
  /** In network namespaces of its own, rather than on the machine's loopback. */
  readonly isolated: boolean;
  readonly clusters: readonly ClusterName[];
  /** With none, KWOK plays the provider's nodes. */
  readonly nodes: readonly NodeName[];
  /** The clusters have DNS, share one pod range, and have no route between them. */
  readonly apart: boolean;
  readonly kubeProxy: boolean;
  readonly metricsServer: boolean;
  readonly binaries: readonly BinaryName[];
  readonly notice?: string;
}

export interface Machine {
  /** Why containers cannot run here, if they cannot. */
  readonly obstacle?: string;
  readonly ci: boolean;
}

const controlPlane = ["etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubectl"] as const;

/** What to start on this machine for the bed that was asked for. */
export function planBed(options: BedOptions, { obstacle, ci }: Machine): Plan {
  const shape = shapes[options.shape ?? "real"];
  const fallsBack = obstacle !== undefined && shape.nodes.length > 0;
  if (fallsBack && ci) throw new BedError(`containers cannot run here (${obstacle}), and CI may skip no test`);

  const nodes = fallsBack ? [] : shape.nodes;
  const kubeProxy = nodes.length > 0 && (options.kubeProxy ?? shape.kubeProxy);
  const binaries: BinaryName[] = [...controlPlane, nodes.length > 0 ? "kubelet" : "kwok", ...(options.binaries ?? [])];
  if (options.third && nodes.length > 0) binaries.push("kwok");
  if (kubeProxy) binaries.push("kube-proxy");
  const apart = nodes.length > 0 && options.shape === "apart";
  if (apart) binaries.push("coredns");
  const metricsServer = nodes.length > 0 && (options.metricsServer ?? false);
  if (metricsServer) binaries.push("metrics-server");
  return {
    isolated: obstacle === undefined,
    clusters: options.third ? clusterNames : usualClusters,
    nodes,
    apart,
    kubeProxy,
    metricsServer,
    binaries,
    ...(fallsBack && {
      notice:
        `containers cannot run here (${obstacle}). The control planes run on loopback and KWOK simulates the ` +
        "provider's nodes: pods turn Ready but run nothing, and tests that need containers are skipped.",
    }),
  };
}
