import type { Room } from "../../src/backend/room.ts";
import { Cache, type Cluster } from "../../src/kube/cache.ts";
import { limitRanges, resourceQuotas } from "../../src/kube/resources.ts";
import { recordedSource } from "../../src/mapping/ownership.ts";
import { Live } from "../../src/util/live.ts";
import type { ProviderOptions } from "./options.ts";
import type { TwinPods } from "./pods/twin-pods.ts";
import { roomIn, type TwinNamespace } from "./quota-room.ts";

/** A quota's usage changes before a new twin is seen, and after a deleted one is gone. So measure only once both are quiet. */
const settleMs = 1000;

/** The room that the twin namespaces' ResourceQuotas leave to this agent. Undefined until they have been read. */
export function watchQuotaRoom(
  provider: Cluster,
  twins: TwinPods,
  { translation, homePods }: Pick<ProviderOptions, "translation" | "homePods">,
): Live<Room | undefined> {
  const room = new Live<Room | undefined>(undefined);
  const quotas = new Cache(provider, resourceQuotas, {
    without: "the node has the default capacity; --capacity sets another",
  });
  const ranges = new Cache(provider, limitRanges, {
    optional: true,
    without: "the node may take pods that the provider's default requests leave no room for",
  });
  let timer: NodeJS.Timeout | undefined;
  let dueBy = Infinity;

  const measure = (): void => {
    dueBy = Infinity;
    const { mapping, apiServerSupport } = translation.value;
    const namespaces = mapping.targetNamespaces;
    if (namespaces.some((each) => quotas.state(each) === "loading" || twins.cache.state(each) === "loading")) return;
    // A LimitRange matters only where a quota counts what it adds.
    ranges.setNamespaces(namespaces.filter((each) => quotas.list(each).length > 0));
    const read = (name: string): TwinNamespace => ({
      quotas: quotas.list(name),
      limitRanges: ranges.list(name),
      twins: twins.cache.list(name),
      podOf: (twin) => homePods.get(recordedSource(twin)),
      hasTokenSecrets: apiServerSupport,
    });
    room.set(roomIn(namespaces.map(read)));
  };
  const schedule = (): void => {
    if (!room.value) return measure();
    clearTimeout(timer);
    dueBy = Math.min(dueBy, Date.now() + 10 * settleMs);
    timer = setTimeout(measure, Math.min(settleMs, dueBy - Date.now())).unref();
  };

  for (const cache of [quotas, ranges]) cache.onChange(schedule);
  twins.cache.onChange(({ object }) => quotas.list(object.metadata.namespace).length > 0 && schedule());
  for (const cache of [quotas, twins.cache]) cache.onState(schedule);
  translation.follow(({ mapping }) => {
    quotas.setNamespaces(mapping.targetNamespaces);
    schedule();
  });
  return room;
}
