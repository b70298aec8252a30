import { pods } from "../../kube/resources.ts";
import type { KubeObject, Resource } from "../../kube/types.ts";
import { addressOf, groupBy, sortedBy, watchedKinds as kinds, type Facts } from "./facts.ts";
import * as faults from "./faults.ts";
import type { Fault, Stuck } from "./views.ts";

const patienceMs = 60_000;
const namedInGroup = 3;
const longestMessage = 600;

export function hasLasted(fault: Fault | undefined, now: number): fault is Fault {
  return !!fault && (!fault.passing || !fault.since || now - Date.parse(fault.since) >= patienceMs);
}

/** Causes come before what they cause: the controller, peerings and nodes before pods. */
export function stuckIn(facts: Facts): Stuck[] {
  function among<T extends KubeObject>(
    resource: Resource<unknown>,
    objects: readonly T[],
    faultOf: (object: T) => Fault | undefined,
    likeness = (_object: T, { message }: Fault): unknown => message,
  ): Stuck[] {
    const found = objects.flatMap((object) => {
      const fault = faultOf(object);
      if (!hasLasted(fault, facts.now)) return [];
      return { object, fault, key: JSON.stringify([resource.kind, fault.tone, fault.reason, likeness(object, fault)]) };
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

  const nodes = new Map(facts.nodes.map((node) => [node.metadata.name, node]));
  const mayReadNodes = !facts.missing.some(({ what }) => what === "Nodes");
  return [
    ...among(kinds.leases, facts.leases, faults.controllerFault),
    ...among(kinds.foreignClusters, facts.foreignClusters, faults.peeringFault),
    ...among(kinds.resourceSlices, facts.resourceSlices, faults.sliceFault),
    ...among(kinds.nodes, facts.nodes, faults.nodeFault),
    ...among(kinds.virtualNodes, facts.virtualNodes, (each) => {
      const node = nodes.get(each.metadata.name);
      const isToldElsewhere = node ? faults.nodeFault(node) : !mayReadNodes && !each.status;
      return isToldElsewhere ? undefined : faults.virtualNodeFault(each, node);
    }),
    ...among(kinds.offloadings, facts.offloadings, faults.offloadingFault),
    ...among(kinds.replicators, facts.replicators, faults.replicatorFault),
    ...among(
      pods,
      facts.pods,
      ({ fault }) => fault,
      ({ row, owner }, { message }) => [row.namespace, owner ?? message],
    ),
  ];
}
