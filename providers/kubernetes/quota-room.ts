import type { Room } from "../../src/backend/room.ts";
import { containerDefault, podRequests, spelled } from "../../src/kube/amounts.ts";
import { defaultCapacity } from "../../src/kube/capacity.ts";
import { isFinished } from "../../src/kube/pods.ts";
import { parseQuantity } from "../../src/kube/quantity.ts";
import type { LimitRange, Pod, ResourceQuota, StringMap } from "../../src/kube/types.ts";

// How large a node its twin namespaces' quotas allow, decided without I/O.

export interface TwinNamespace {
  readonly quotas: readonly ResourceQuota[];
  readonly limitRanges: readonly LimitRange[];
  readonly twins: readonly Pod[];
  readonly podOf: (twin: Pod) => Pod | undefined;
  /** A twin has a Secret for its tokens. */
  readonly hasTokenSecrets: boolean;
}

/** In thousandths. `capacity` is what others leave, and `allocatable` how much of that pods may request at home. */
type Share = Record<"capacity" | "allocatable", Map<string, bigint>>;

const one = 1000n;

/** Namespaces add up. One that does not limit a resource makes room for at least the default amount of it. */
export function roomIn(namespaces: readonly TwinNamespace[]): Room {
  const shares = namespaces.map(shareOf);
  const names = new Set([...Object.keys(defaultCapacity), ...shares.flatMap((share) => [...share.capacity.keys()])]);
  const room = { capacity: {} as StringMap, limits: {} as StringMap, reserved: {} as StringMap, isFixed: false };
  for (const name of names) {
    const sum = (part: keyof Share): bigint => shares.reduce((all, share) => all + (share[part].get(name) ?? 0n), 0n);
    const isLimited = shares.length > 0 && shares.every((share) => share.capacity.has(name));
    const floor = isLimited ? 0n : parseQuantity(defaultCapacity[name] ?? 0);
    const amount = (room.capacity[name] = spelled(name, sum("capacity") > floor ? sum("capacity") : floor));
    if (!isLimited) continue;
    room.limits[name] = amount;
    if (sum("allocatable") < sum("capacity")) room.reserved[name] = spelled(name, sum("capacity") - sum("allocatable"));
  }
  return room;
}

function shareOf({ quotas, limitRanges, twins, podOf, hasTokenSecrets }: TwinNamespace): Share {
  const active = twins.filter(({ status }) => !isFinished(status));
  const share: Share = { capacity: new Map(), allocatable: new Map() };
  const limit = (name: string, capacity: bigint, allocatable = capacity): void => {
    lower(share.capacity, name, capacity);
    lower(share.allocatable, name, allocatable);
  };
  // The scheduler finds room anywhere for a pod that requests nothing, so only the number of pods can keep it away.
  const limitPods = (free: bigint, each: bigint): void => limit("pods", (BigInt(active.length) + free / each) * one);

  // A quota with scopes binds some pods only, and so says nothing of the node's size.
  for (const { spec, status } of quotas.filter((quota) => !quota.spec?.scopes?.length && !quota.spec?.scopeSelector)) {
    for (const [key, written] of Object.entries(spec?.hard ?? {})) {
      const [hard, used] = [parseQuantity(written), parseQuantity(status?.used?.[key] ?? 0)];
      if (hasTokenSecrets && /^(count\/)?secrets$/.test(key)) limitPods(atLeastZero(hard - used), one);
      const name = nodeResource(key);
      if (!name) continue;
      const side = key.startsWith("limits.") ? "limits" : "requests";
      const sum = (pods: readonly Pod[], of: typeof side): bigint =>
        pods.reduce((all, pod) => all + (name === "pods" ? one : (podRequests(pod.spec, of).get(name) ?? 0n)), 0n);
      const ours = sum(key === "count/pods" ? twins : active, side);
      const capacity = atLeastZero(hard - atLeastZero(used - ours));
      const free = atLeastZero(capacity - ours);
      // A twin costs more than its pod requests if a LimitRange fills in defaults, or if the quota counts limits.
      const requested = sum(
        active.map((twin) => podOf(twin) ?? twin),
        "requests",
      );
      limit(name, capacity, requested + free < capacity ? requested + free : capacity);
      const byDefault = parseQuantity(containerDefault(limitRanges, side, name) ?? 0);
      if (byDefault === 0n) continue;
      // The next pod is taken to cost what the cheapest twin does, since a default may be far above what pods ask for.
      const costs = active.map((twin) => sum([twin], side)).filter((cost) => cost > 0n);
      const cheapest = costs.reduce((least, cost) => (cost < least ? cost : least), byDefault);
      const isDefaulted = active.some((twin) => sum([twin], side) > sum([podOf(twin) ?? twin], side));
      if (isDefaulted || free === 0n) limitPods(free, cheapest);
      else if (active.length === 0) limitPods(free, free < byDefault ? free : byDefault);
    }
  }
  return share;
}

/** The resource of a node that a quota's key limits, if any. A request is never above its limit. */
function nodeResource(key: string): string | undefined {
  if (key === "pods" || key === "count/pods") return "pods";
  const name = key.replace(/^(requests|limits)\./, "");
  if (/^(cpu|memory|ephemeral-storage|hugepages-.+)$/.test(name)) return name;
  const extended = key.startsWith("requests.") && name.includes("/") && !name.includes(".k8s.io/");
  return extended ? name : undefined;
}

function lower(amounts: Map<string, bigint>, name: string, amount: bigint): void {
  if (amount < (amounts.get(name) ?? amount + 1n)) amounts.set(name, amount);
}

function atLeastZero(amount: bigint): bigint {
  return amount > 0n ? amount : 0n;
}
