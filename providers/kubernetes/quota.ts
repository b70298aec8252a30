import { podRequests } from "../../src/kube/amounts.ts";
import { Cache, type Cluster } from "../../src/kube/cache.ts";
import { defaultCapacity } from "../../src/kube/capacity.ts";
import { isFinished } from "../../src/kube/pods.ts";
import { formatQuantity, parseQuantity } from "../../src/kube/quantity.ts";
import { resourceQuotas } from "../../src/kube/resources.ts";
import type { Pod, ResourceQuota, StringMap } from "../../src/kube/types.ts";
import type { TranslationContext } from "../../src/translate/context.ts";
import { Live } from "../../src/util/live.ts";
import type { TwinPods } from "./pods/twin-pods.ts";

export interface TwinNamespace {
  readonly quotas: readonly ResourceQuota[];
  readonly twins: readonly Pod[];
}

/** A quota's usage changes before a new twin is seen, and after a deleted one is gone. So measure only once both are quiet. */
const settleMs = 1000;

/** The room that the twin namespaces' ResourceQuotas leave to this node. Undefined until they have been read. */
export function quotaCapacity(
  provider: Cluster,
  twins: TwinPods,
  translation: Live<TranslationContext>,
): Live<StringMap | undefined> {
  const capacity = new Live<StringMap | undefined>(undefined);
  const quotas = new Cache(provider, resourceQuotas, {
    without: "the node has the default capacity; --capacity sets another",
  });
  let timer: NodeJS.Timeout | undefined;
  let dueBy = Infinity;

  const measure = (): void => {
    dueBy = Infinity;
    const namespaces = translation.value.mapping.targetNamespaces;
    if (namespaces.some((each) => quotas.state(each) === "loading" || twins.cache.state(each) === "loading")) return;
    capacity.set(roomIn(namespaces.map((each) => ({ quotas: quotas.list(each), twins: twins.cache.list(each) }))));
  };
  const schedule = (): void => {
    if (!capacity.value) return measure();
    clearTimeout(timer);
    dueBy = Math.min(dueBy, Date.now() + 10 * settleMs);
    timer = setTimeout(measure, Math.min(settleMs, dueBy - Date.now())).unref();
  };

  quotas.onChange(schedule);
  twins.cache.onChange(({ object }) => quotas.list(object.metadata.namespace).length > 0 && schedule());
  for (const cache of [quotas, twins.cache]) cache.onState(schedule);
  translation.follow(({ mapping }) => {
    quotas.setNamespaces(mapping.targetNamespaces);
    schedule();
  });
  return capacity;
}

/** Namespaces add up. One that does not limit a resource makes room for at least the default amount of it. */
export function roomIn(namespaces: readonly TwinNamespace[]): StringMap {
  const rooms = namespaces.map(roomInOne);
  const names = new Set([...Object.keys(defaultCapacity), ...rooms.flatMap((room) => [...room.keys()])]);
  return Object.fromEntries(
    [...names].map((name) => {
      const sum = rooms.reduce((total, room) => total + (room.get(name) ?? 0n), 0n);
      const unlimited = rooms.length === 0 || rooms.some((room) => !room.has(name));
      const floor = unlimited ? parseQuantity(defaultCapacity[name] ?? 0) : 0n;
      return [name, formatQuantity(sum > floor ? sum : floor, /memory|storage|hugepages/.test(name))];
    }),
  );
}

function roomInOne({ quotas, twins }: TwinNamespace): Map<string, bigint> {
  const active = twins.filter(({ status }) => !isFinished(status));
  const room = new Map<string, bigint>();
  // A quota with scopes binds some pods only, and so says nothing of the node's size.
  for (const { spec, status } of quotas.filter((quota) => !quota.spec?.scopes?.length && !quota.spec?.scopeSelector)) {
    for (const [key, hard] of Object.entries(spec?.hard ?? {})) {
      const name = nodeResource(key);
      if (!name) continue;
      const side = key.startsWith("limits.") ? "limits" : "requests";
      const ours =
        name === "pods"
          ? BigInt((key === "pods" ? active : twins).length) * 1000n
          : active.reduce((sum, twin) => sum + (podRequests(twin.spec, side).get(name) ?? 0n), 0n);
      const others = atLeastZero(parseQuantity(status?.used?.[key] ?? 0) - ours);
      const left = atLeastZero(parseQuantity(hard) - others);
      if (left < (room.get(name) ?? left + 1n)) room.set(name, left);
    }
  }
  return room;
}

/** The resource of a node that a quota's key limits, if any. A request is never above its limit. */
function nodeResource(key: string): string | undefined {
  if (key === "pods" || key === "count/pods") return "pods";
  const name = key.replace(/^(requests|limits)\./, "");
  if (/^(cpu|memory|ephemeral-storage|hugepages-.+)$/.test(name)) return name;
  const extended = key.startsWith("requests.") && name.includes("/") && !name.includes(".k8s.io/");
  return extended ? name : undefined;
}

function atLeastZero(amount: bigint): bigint {
  return amount > 0n ? amount : 0n;
}
