import { isVirtualNodesOwn } from "../api/names.ts";
import type { DeclaredPool, Machine, Machines, Pool } from "../api/pools.ts";
import type { OffloadingPatch } from "../api/virtual-node.ts";
import { amountsOf, quantitiesOf, total } from "../kube/amounts.ts";
import { omit } from "../kube/objects.ts";
import { taintText } from "../kube/taints.ts";
import type { StringMap, Taint } from "../kube/types.ts";
import { isDnsSubdomain } from "../kube/validation.ts";
import { poolMachines, ofOnePlatform } from "../translate/machines.ts";
import { groupBy } from "../util/group-by.ts";

// Which pools an agent shows, decided without I/O.

export interface PoolFacts {
  readonly nodeName: string;
  /** `--node-per-label`. */
  readonly key: string | undefined;
  readonly machines: Machines;
  /** Undefined while the configuration cannot be read. */
  readonly declared: readonly DeclaredPool[] | undefined;
  readonly patch: OffloadingPatch;
  /** The pools that have a node, by its name. */
  readonly known: ReadonlyMap<string, Pool>;
}

export interface PlannedPool extends Pool {
  /** It has no machine and is not declared, so only its Node remembers it. */
  readonly isRemembered: boolean;
}

export interface PoolPlan {
  /** By the name of the node. A known pool that is not here has gone. */
  readonly pools: ReadonlyMap<string, PlannedPool>;
  readonly problems: readonly string[];
}

/** Of Kubernetes' own label prefixes, those that a kubelet may set. The others grant a node trust, which is not the provider's to give. */
const reservedLabel = /(^|\.)(kubernetes|k8s)\.io\//;
const kubeletLabel = /^((beta\.)?kubernetes\.io\/(arch|os|instance-type)$|(node|.*\.node)\.kubernetes\.io\/)/;

/**
 * Labels that a pool's Node hides. The consumer's scheduler would count it as an empty zone, which blocks pods that
 * spread over zones, and the consumer's Karpenter could take it for one of its own nodes.
 */
const misleadingLabel = /^(topology\.|failure-domain\.|karpenter\.sh\/)/;

export function planPools(facts: PoolFacts): PoolPlan {
  const { nodeName, key, machines, declared = [], patch } = facts;
  if (!key) {
    const problems = declared.length > 0 ? ["the configuration declares pools, and they need --node-per-label"] : [];
    return { pools: new Map(), problems };
  }
  const known = new Map([...facts.known.values()].filter((pool) => pool.key === key).map((pool) => [pool.value, pool]));
  const all = machines.state === "ready" ? machines.list : [];
  const byValue = groupBy(poolMachines(all, key, patch), ({ labels }) => labels[key] ?? "");
  // A pool that has a node keeps it when another value comes to the same name.
  const values = new Set([...known.keys(), ...[...byValue.keys(), ...declared.map(({ value }) => value)].sort()]);

  const pools = new Map<string, PlannedPool>();
  const problems = values.size === 0 ? whyNoPool(key, machines) : [];
  for (const value of values) {
    const declaration = declared.find((each) => each.value === value);
    const before = facts.declared ? withoutDeclaration(known.get(value)) : known.get(value);
    const measured = measure(key, value, ofOnePlatform(byValue.get(value) ?? [], before?.labels), before);
    const remembered = before && !hasGone(before, facts) ? before : undefined;
    const found = measured ?? remembered;
    if (!found && !declaration) continue;
    const pool = withDeclaration(found ?? { key, value, labels: {}, taints: [], isOnlyDeclared: true }, declaration);

    const name = `${nodeName}-${value.toLowerCase().replaceAll("_", "-")}`;
    const rival = pools.get(name);
    const noNode = `the pool ${key}=${value} gets no node, because`;
    if (!isDnsSubdomain(name)) problems.push(`${noNode} "${name}" is not a valid name for one`);
    else if (rival) problems.push(`${noNode} the pool ${key}=${rival.value} has the name ${name}`);
    else pools.set(name, { ...pool, isRemembered: !measured && !declaration && machines.state === "ready" });
  }
  return { pools, problems };
}

function whyNoPool(key: string, machines: Machines): string[] {
  if (machines.state === "loading") return [];
  if (machines.state === "unreadable") {
    const remedy =
      "ask for that right (twinlet invite --read-nodes, or --tenants-may=readNodes), or declare pools in the configuration";
    return [
      `--node-per-label cannot read the provider's nodes: ${machines.reason}${machines.isRefused ? `; ${remedy}` : ""}`,
    ];
  }
  const hasLabel = machines.list.some(({ labels }) => Object.hasOwn(labels, key));
  return [`--node-per-label: no node of the provider ${hasLabel ? "that twins may use " : ""}has the label ${key}`];
}

function hasGone({ key, value, machine, isOnlyDeclared }: Pool, { machines, declared }: PoolFacts): boolean {
  if (isOnlyDeclared) return !!declared && !declared.some((each) => each.value === value);
  const relabelled = machines.state === "ready" && machines.list.find(({ name }) => name === machine);
  return !!relabelled && relabelled.labels[key] !== value;
}

function measure(key: string, value: string, machines: readonly Machine[], before: Pool | undefined): Pool | undefined {
  const inService = machines.filter(({ isInService }) => isInService);
  // A machine that is still starting has only some of its labels.
  const counted = inService.length > 0 ? inService : machines;
  const [first] = counted.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  if (!first) return undefined;
  if (inService.length === 0 && before?.machine) return before;

  const isShared = (label: string): boolean => counted.every(({ labels }) => labels[label] === first.labels[label]);
  const mayShow = (label: string): boolean =>
    !isVirtualNodesOwn(label) &&
    !misleadingLabel.test(label) &&
    (!reservedLabel.test(label) || kubeletLabel.test(label));
  const isSame = counted.some(({ name }) => name === before?.machine);
  const has = ({ taints }: Pick<Pool, "taints">, taint: Taint): boolean =>
    taints.some((each) => taintText(each) === taintText(taint));
  // A NoExecute taint that is put on the pool's machines later is meant to empty them, so it is not tolerated.
  const isEvicting = (taint: Taint): boolean =>
    taint.effect === "NoExecute" && !!before && isSame && !has(before, taint);
  const sum = total(...counted.map(({ allocatable }) => amountsOf(allocatable)));
  return {
    key,
    value,
    labels: { ...omit(first.labels, (label) => !isShared(label) || !mayShow(label)), [key]: value },
    taints: first.taints.filter((taint) => counted.every((each) => has(each, taint)) && !isEvicting(taint)),
    size: quantitiesOf(new Map([...sum].filter(([, amount]) => amount > 0n))),
    machine: isSame ? before?.machine : first.name,
  };
}

/** What is declared outranks what is measured, so that a pool can show the size to which an autoscaler may grow it. */
function withDeclaration(pool: Pool, declared: DeclaredPool | undefined): Pool {
  if (!declared) return pool;
  const size: StringMap | undefined = (pool.size ?? declared.capacity) && { ...pool.size, ...declared.capacity };
  const taints = new Map([...pool.taints, ...declared.taints].map((taint) => [`${taint.key}:${taint.effect}`, taint]));
  const labels = { ...pool.labels, ...declared.labels, [pool.key]: pool.value };
  const measured = { labels: pool.labels, taints: pool.taints, size: pool.size };
  return { ...pool, labels, taints: [...taints.values()], size, measured };
}

function withoutDeclaration(pool: Pool | undefined): Pool | undefined {
  return pool?.measured ? { ...pool, size: undefined, ...pool.measured, measured: undefined } : pool;
}
