import type { Client } from "../../kube/client.ts";
import { keyOf } from "../../kube/objects.ts";
import { isFinished } from "../../kube/pods.ts";
import { pods, services } from "../../kube/resources.ts";
import { matchesNode, matchesSelector } from "../../kube/selector.ts";
import type { KubeObject, Pod, StringMap } from "../../kube/types.ts";
import { readHomeNodes, zoneLabel } from "../../network/pod-ranges.ts";
import { isReplaceable, toleratesByAccident } from "../../node/misplaced-pods.ts";
import { isOfDaemonSet } from "../../translate/pod-checks.ts";
import { ok, some, warn, type Finding } from "./report.ts";

// The consumer's own workloads that a virtual node affects in ways that the agent cannot prevent.

export interface VirtualNodeFacts {
  readonly name: string;
  readonly labels: StringMap;
  readonly mapped: ReadonlySet<string>;
}

const namedAtMost = 10;

function asksForHints({ metadata: { annotations = {} } }: KubeObject): boolean {
  const mode =
    annotations["service.kubernetes.io/topology-aware-hints"] ?? annotations["service.kubernetes.io/topology-mode"];
  return mode === "Auto" || mode === "auto";
}

/** The EndpointSlice controller shares hints out by every Ready node's zone and CPUs, and ignores taints. */
export async function checkTopologyHints(home: Client, { labels }: VirtualNodeFacts): Promise<Finding> {
  if ((await readHomeNodes(home)).zones.size < 2) return ok("not in use, since the nodes are not in several zones");
  const affected: string[] = [];
  await home.each(
    services,
    { metadataOnly: true },
    (each) => asksForHints(each) && affected.push(keyOf(each.metadata)),
  );
  if (affected.length === 0) return ok("no Service has topology-mode: Auto");
  const effect = labels[zoneLabel]
    ? `the node's CPUs count towards zone ${labels[zoneLabel]}, which skews the hints of`
    : "a Ready node with no zone turns it off for";
  return warn(`${effect} ${some(affected, namedAtMost)}; use spec.trafficDistribution in place of their annotation`);
}

/** Whether the pod's replacement could land on the node by accident, and would stay Pending there. */
export function mayGetStuck(pod: Pod, { name, labels, mapped }: VirtualNodeFacts): boolean {
  const { metadata, spec, status } = pod;
  const isStatic = !!metadata.annotations?.["kubernetes.io/config.mirror"];
  if (mapped.has(metadata.namespace ?? "") || isStatic || isOfDaemonSet(pod) || isFinished(status)) return false;
  const required = spec.affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;
  const fits = matchesSelector({ matchLabels: spec.nodeSelector }, labels) && matchesNode(required ?? [], name, labels);
  return fits && toleratesByAccident(pod) && !isReplaceable(pod);
}

export async function checkTolerations(home: Client, node: VirtualNodeFacts): Promise<Finding> {
  const affected = new Set<string>();
  await home.each(pods, {}, (pod) => {
    if (!mayGetStuck(pod, node)) return;
    const { namespace, name, ownerReferences } = pod.metadata;
    const owner = ownerReferences?.find(({ controller }) => controller) ?? { kind: "Pod", name };
    affected.add(`${owner.kind} ${keyOf({ namespace, name: owner.name })}`);
  });
  if (affected.size === 0) return ok("no pod of another namespace can get stuck on the node");
  return warn(
    `pods of ${some([...affected], namedAtMost)} tolerate the node's taint without naming it, and would stay Pending there; give them a node affinity for liqo.io/type NotIn virtual-node`,
  );
}
