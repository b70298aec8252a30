import { isDeepStrictEqual } from "node:util";
import type { Machines } from "../../src/api/pools.ts";
import { Cache, type Cluster } from "../../src/kube/cache.ts";
import { nodes } from "../../src/kube/resources.ts";
import { sharingParts } from "../../src/kube/sharing.ts";
import { conditionOf } from "../../src/kube/status.ts";
import type { Node } from "../../src/kube/types.ts";
import { realNodes } from "../../src/network/pod-ranges.ts";
import { machineOf } from "../../src/translate/machines.ts";
import { messageOf } from "../../src/util/errors.ts";
import { Live } from "../../src/util/live.ts";
import { batched } from "../../src/util/time.ts";

/** A gateway may fail this one request for good, and pods must not wait for it. */
const listedWithinMs = 5000;
/** An API server refuses everyone while it starts, and that must not make the nodes forget what they stand for. */
const refusalLastsMs = 60_000;
/** Machines come and go in batches. */
const batchMs = 200;

/** The provider's real nodes, if the credential may watch them. `isNeeded` makes it ask often for a right that it lacks. */
export function watchMachines(provider: Cluster, isNeeded: boolean): Live<Machines> {
  const share = sharingParts<Node>();
  const cache = new Cache(provider, nodes, {
    ...realNodes,
    optional: !isNeeded,
    transform: (node) => share(slimmed(node)),
  });
  const machines = new Live<Machines>({ state: "loading" });
  const publish = (): void => {
    const state = cache.state();
    if (state === "ready") machines.set({ state, list: cache.list().map(machineOf) });
    else {
      const reason = messageOf(cache.failure() ?? "the provider has not listed them yet");
      machines.set({ state: "unreadable", reason, isRefused: state !== "loading" });
    }
  };
  const publishSoon = batched(publish, batchMs);
  cache.onState(() => {
    if (cache.state() === "ready" || machines.value.state !== "ready") publish();
    else setTimeout(publish, refusalLastsMs).unref();
  });
  cache.onChange(({ object, previous, removed }) => {
    const isSame = previous && !removed && isDeepStrictEqual(machineOf(object), machineOf(previous));
    if (!isSame && cache.state() === "ready") publishSoon();
  });
  setTimeout(publish, listedWithinMs).unref();
  cache.start();
  return machines;
}

function slimmed({ metadata: { name, resourceVersion, labels }, spec = {}, status = {} }: Node): Node {
  const ready = { type: "Ready", status: conditionOf(status.conditions, "Ready")?.status ?? "Unknown" };
  return {
    metadata: { name, resourceVersion, labels },
    spec: { taints: spec.taints, unschedulable: spec.unschedulable },
    status: { allocatable: status.allocatable, conditions: [ready] },
  };
}
