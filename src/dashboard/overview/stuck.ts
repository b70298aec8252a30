import { pods } from "../../kube/resources.ts";
import type { KubeObject, Resource } from "../../kube/types.ts";
import * as faults from "./faults.ts";
import { addressOf, groupBy, nodesDenial, sortedBy, watchedKinds as kinds, type Snapshot } from "./snapshot.ts";
import type { Fault, Stuck } from "./views.ts";

const stuckAfterMs = 60_000;
const namedInGroup = 3;
const longestMessage = 600;

function hasLasted(fault: Fault | undefined, now: number): fault is Fault {
  return !!fault && (!fault.transient || !fault.since || now - Date.parse(fault.since) >= stuckAfterMs);
}

/** Groups the objects that are stuck. Likely causes come first: the controller, peerings and nodes before pods. */
export function stuckIn(snapshot: Snapshot): Stuck[] {
  function among<T extends KubeObject>(
    resource: Resource<unknown>,
    objects: readonly T[],
    faultOf: (object: T) => Fault | undefined,
    groupKey = (_object: T, { message }: Fault): unknown => message,
  ): Stuck[] {
    const found = objects.flatMap((object) => {
      const fault = faultOf(object);
      if (!hasLasted(fault, snapshot.now)) return [];
      return { object, fault, key: JSON.stringify([resource.kind, fault.tone, fault.reason, groupKey(object, fault)]) };
    });
    const ordered = sortedBy(found, ({ key, object }) => `${key} ${object.metadata.name}`);
    return [...groupBy(ordered, ({ key }) => key)].flatMap(([key, group]) =>
      group.slice(0, 1).map(({ fault: { tone, reason, message } }) => ({
        key,
        kind: resource.kind,
        tone,
        reason,
        message: message?.slice(0, longestMessage),
        since: group.flatMap(({ fault }) => fault.since ?? []).sort()[0],
        count: group.length,
        objects: group.slice(0, namedInGroup).map(({ object }) => addressOf(resource, object)),
      })),
    );
  }

  const nodes = new Map(snapshot.nodes.map((node) => [node.metadata.name, node]));
  const mayReadNodes = !nodesDenial(snapshot);
  return [
    ...among(kinds.leases, snapshot.leases, faults.controllerFault),
    ...among(kinds.foreignClusters, snapshot.foreignClusters, faults.peeringFault),
    ...among(kinds.resourceSlices, snapshot.resourceSlices, faults.sliceFault),
    ...among(kinds.nodes, snapshot.nodes, faults.nodeFault),
    ...among(kinds.virtualNodes, snapshot.virtualNodes, (each) => {
      const node = nodes.get(each.metadata.name);
      const isLeftOut = node ? faults.nodeFault(node) : !mayReadNodes && !each.status;
      return isLeftOut ? undefined : faults.virtualNodeFault(each, node);
    }),
    ...among(kinds.offloadings, snapshot.offloadings, faults.offloadingFault),
    ...among(kinds.replicators, snapshot.replicators, faults.replicatorFault),
    ...among(
      pods,
      snapshot.pods,
      ({ fault }) => fault,
      ({ row, owner }, { message }) => [row.namespace, owner ?? message],
    ),
  ];
}
