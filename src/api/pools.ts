import { jsonAnnotation } from "../kube/objects.ts";
import type { Device, Node, StringMap, Taint } from "../kube/types.ts";
import { labels, records } from "./names.ts";

/** What placement reads of one of the provider's nodes. It is called a machine, to tell it from a virtual node. */
export interface Machine {
  readonly name: string;
  readonly labels: StringMap;
  /** Without those that only tell its present state. */
  readonly taints: readonly Taint[];
  readonly allocatable: StringMap;
  /** It is Ready, and not cordoned. */
  readonly isInService: boolean;
}

export type Machines =
  | { readonly state: "loading" }
  | { readonly state: "unreadable"; readonly reason: string; readonly isRefused: boolean }
  | { readonly state: "ready"; readonly list: readonly Machine[] };

/** The machines that have one value of a label. Its Node stores it, so that it outlasts the last of them. */
export interface Pool {
  readonly key: string;
  readonly value: string;
  /** Those that all its machines have, `key` among them. */
  readonly labels: StringMap;
  readonly taints: readonly Taint[];
  /** What its machines have together. Absent if that is not known. */
  readonly size?: StringMap | undefined;
  /** One of its machines. If that is seen with another value, an empty pool has been dissolved and not scaled to zero. */
  readonly machine?: string | undefined;
  /** These parts as they were before its declaration was added, so that they return if that is changed. */
  readonly measured?: Pick<Pool, "labels" | "taints" | "size"> | undefined;
  /** It has only ever been known from the configuration. */
  readonly isOnlyDeclared?: boolean | undefined;
}

export interface DeclaredPool {
  readonly value: string;
  readonly labels: StringMap;
  readonly taints: readonly Taint[];
  readonly capacity: StringMap | undefined;
}

/** Some devices that are all alike. */
export interface DeclaredDevices extends Pick<Device, "attributes" | "capacity"> {
  readonly className: string;
  readonly driver: string;
  /** The value of the pool whose node shows them. */
  readonly pool: string | undefined;
  readonly count: number;
}

/** What the configuration says about a provider that does not show it. */
export interface Declarations {
  readonly pools: readonly DeclaredPool[];
  readonly devices: readonly DeclaredDevices[];
}

/** For a pool's Node, the node whose agent keeps it. */
export function keeperOf(node: Node): string | undefined {
  const { labels: own, ownerReferences } = node.metadata;
  // A label that someone has removed by mistake must not cost the pool's pods their twins.
  return own?.[labels.keptBy] ?? (poolOf(node) && ownerReferences?.find(({ kind }) => kind === "Node")?.name);
}

export function poolOf(node: Node): Pool | undefined {
  const { key, value, labels: own = {}, taints = [], ...rest } = jsonAnnotation<Pool>(node, records.pool);
  return key && value !== undefined ? { key, value, labels: own, taints, ...rest } : undefined;
}
