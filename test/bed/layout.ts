import { tmpdir } from "node:os";
import { join } from "node:path";
import { BedError } from "./report.ts";

// Every address here is from a range reserved for documentation or benchmarks, and lives in the bed's own namespaces.

/** API servers refuse to advertise loopback, and pods could not reach it. */
export const bridgeAddress = "198.51.100.1";

export const simulatedPodRanges = {
  consumer: "198.19.64.0/18",
  provider: "198.18.0.0/16",
  third: "198.19.128.0/17",
} as const;

export const clusters = {
  consumer: { port: 6443, serviceRange: "198.19.0.0/20", apiServiceAddress: "198.19.0.1" },
  provider: { port: 6444, serviceRange: "198.19.16.0/20", apiServiceAddress: "198.19.16.1" },
  /** A second provider, which runs only on request. */
  third: { port: 6445, serviceRange: "198.19.32.0/20", apiServiceAddress: "198.19.32.1" },
} as const;

export type ClusterName = keyof typeof clusters;
export const clusterNames = Object.keys(clusters) as ClusterName[];
export const usualClusters: readonly ClusterName[] = ["consumer", "provider"];

/** In the shape `apart`, both nodes have the worker's pod range. Only that shape has DNS. */
export const realNodes = {
  worker: { cluster: "provider", address: "198.51.100.2", podRange: "203.0.113.0/24", dnsAddress: "198.51.100.54" },
  home: { cluster: "consumer", address: "198.51.100.3", podRange: "192.0.2.0/24", dnsAddress: "198.51.100.53" },
} as const;

export type NodeName = keyof typeof realNodes;
export const nodeNames = Object.keys(realNodes) as NodeName[];

export const clusterDomain = "cluster.local";

export const busyboxImage = "bed.test/busybox:1";

export function stateFolder(bedName: string): string {
  // The name ends up in paths that are removed recursively, and in socket paths, which are limited to 108 bytes.
  if (!/^[a-z0-9][a-z0-9-]{0,23}$/.test(bedName)) {
    throw new BedError(`"${bedName}" cannot name a bed: use at most 24 lower-case letters, digits and dashes`);
  }
  return join(tmpdir(), `twinlet-bed-${bedName}`);
}

/** Names the network namespace of the bed or of one of its nodes, and a node's cgroup. */
export function spaceName(bedName: string, node?: NodeName): string {
  return `twinlet-bed-${bedName}${node ? `_${node}` : ""}`;
}

export function spacePath(bedName: string, node?: NodeName): string {
  return `/run/netns/${spaceName(bedName, node)}`;
}
