import type { ForeignCluster } from "../../api/foreign-cluster.ts";
import { labels, managers } from "../../api/names.ts";
import { foreignClusters, shadowSlices } from "../../api/resources.ts";
import type { ShadowEndpointSlice } from "../../api/shadows.ts";
import { Cache } from "../../kube/cache.ts";
import {
  allKeys,
  sameName,
  startController,
  watch,
  watchState,
  type ControllerContext,
} from "../../kube/controller.ts";
import { ensure, isOwnedBy, ownedBy } from "../../kube/ensure.ts";
import { hasCode, isRefusal } from "../../kube/errors.ts";
import { hasLabels, selectorOf } from "../../kube/objects.ts";
import { warning } from "../../kube/recorder.ts";
import { endpointSlices } from "../../kube/resources.ts";
import { conditionOf } from "../../kube/status.ts";
import type { EndpointSlice } from "../../kube/types.ts";
import { fabricOf } from "../../network/liqo-fabric.ts";
import { NameTaken } from "../../reflect/copies.ts";
import { foreignClusterOf } from "../peers.ts";

const managed = { [labels.managedBy]: managers.shadowSlice };

/** Keeps an EndpointSlice for each ShadowEndpointSlice. The garbage collector removes it with its owner. */
export function runShadowSlices(
  control: ControllerContext,
  workers: number,
  peers = new Cache(control, foreignClusters).start(),
): void {
  const { client, recorder } = control;
  const without = "no ShadowEndpointSlice gets an EndpointSlice";
  const shadows = new Cache(control, shadowSlices, { without }).start();
  const slices = new Cache(control, endpointSlices, { labelSelector: selectorOf(managed), without }).start();

  const sync = async (shadow: ShadowEndpointSlice): Promise<void> => {
    const origin = shadow.metadata.labels?.[labels.origin];
    const wanted = sliceFor(shadow, isUnreachable(foreignClusterOf(peers, origin)));
    let current = slices.get(shadow.metadata) ?? (await client.get(endpointSlices, shadow.metadata));
    if (current && !isOwnedBy(current, shadow) && !hasLabels(current, managed)) {
      throw new NameTaken("there is an EndpointSlice of this name that is not ours, and it is left alone");
    }
    if (current && (current.addressType !== wanted.addressType || !isOwnedBy(current, shadow))) {
      await client.delete(endpointSlices, current);
      current = undefined;
    }
    await ensure(slices, wanted, { current });
  };
  startController(control, {
    name: shadowSlices.plural,
    workers,
    for: shadows,
    needs: [slices],
    watches: [watch(slices, sameName), watchState(peers), watch(peers, allKeys, isUnreachable)],
    reconcile: async (ref) => {
      const shadow = shadows.get(ref);
      if (!shadow || shadow.metadata.deletionTimestamp || peers.state() === "loading") return;
      await sync(shadow).catch((error: unknown) => {
        if (error instanceof NameTaken || (isRefusal(error) && !hasCode(error, 404))) {
          recorder.record(shadowSlices, shadow, warning("FailedEndpointSlice", error.message));
        }
        throw error;
      });
    },
  });
}

/** Whether the consumer's endpoints are known to be out of reach, or can no longer be kept current. */
function isUnreachable(peer: ForeignCluster | undefined): boolean {
  const api = conditionOf(peer?.status?.conditions, "APIServerStatus");
  return api?.status === "Error" || (!!peer?.status?.observedGeneration && fabricOf(peer) === "down");
}

function sliceFor(shadow: ShadowEndpointSlice, unready: boolean): EndpointSlice {
  const { namespace, name, labels: own, annotations } = shadow.metadata;
  const { addressType, endpoints, ports } = shadow.spec.template;
  return {
    metadata: {
      namespace,
      name,
      labels: { ...own, ...managed },
      annotations,
      ownerReferences: ownedBy(shadowSlices, shadow),
    },
    addressType,
    endpoints: (endpoints ?? []).map((each) =>
      unready ? { ...each, conditions: { ...each.conditions, ready: false, serving: false } } : each,
    ),
    ports,
  };
}
