import { isDeepStrictEqual } from "node:util";
import { bothTerms, type Requirement } from "../kube/selector.ts";
import { tolerates } from "../kube/taints.ts";
import type { NodeSelectorTerm, Pod, Toleration } from "../kube/types.ts";
import { labels, virtualNodeTaint, virtualNodeType } from "./names.ts";
import type { NamespaceOffloading } from "./namespace-offloading.ts";

/** Where the pods of an offloaded namespace may run. A webhook or an admission policy applies it to each new pod. */
export interface PlacementRules {
  readonly strategy: NonNullable<NamespaceOffloading["spec"]["podOffloadingStrategy"]>;
  /** The virtual nodes to use. With no terms, all. */
  readonly selector: NodeSelectorTerm[];
  /** The RuntimeClass that sends a pod to a virtual node under any strategy. */
  readonly runtimeClass: string;
}

export const virtualNodeToleration: Toleration = {
  key: virtualNodeTaint.key,
  operator: "Exists",
  effect: virtualNodeTaint.effect,
};
const virtualNodes = { matchExpressions: [{ key: labels.nodeType, operator: "In", values: [virtualNodeType] }] };
const localNodes = { matchExpressions: [{ key: labels.nodeType, operator: "NotIn", values: [virtualNodeType] }] };
const lists = ["matchExpressions", "matchFields"] as const;

export function placementRules(spec: NamespaceOffloading["spec"], runtimeClass: string): PlacementRules {
  const selector = spec.clusterSelector?.nodeSelectorTerms ?? [];
  return { strategy: spec.podOffloadingStrategy ?? "LocalAndRemote", selector, runtimeClass };
}

/** The pod with what its namespace's strategy and selector add. A field that needs nothing is the same object. */
export function placed(pod: Pod, rules: PlacementRules): Pod {
  // The RuntimeClass brings its own toleration and node selector, but knows nothing of which providers have a twin.
  if (pod.spec.runtimeClassName === rules.runtimeClass) return required(pod, rules.selector);
  // The taint keeps most pods at home, but not those that tolerate everything.
  if (rules.strategy === "Local") return toleratesVirtualNodes(pod) ? required(pod, allowedNodes(rules)) : pod;
  return required(tolerant(pod), allowedNodes(rules));
}

/** The terms of the nodes that the strategy and the selector allow. With no terms, they allow all. */
export function allowedNodes({ strategy, selector }: PlacementRules): NodeSelectorTerm[] {
  if (strategy === "Local") return [localNodes];
  if (strategy === "LocalAndRemote") return selector.length > 0 ? [...selector, localNodes] : [];
  return selector.length > 0 ? selector.map((term) => bothTerms(term, virtualNodes)) : [virtualNodes];
}

export function toleratesVirtualNodes({ spec }: Pod): boolean {
  return tolerates(spec.tolerations, virtualNodeTaint);
}

/** A toleration with a time limit stays as it is: Kubernetes would follow the shorter of two. */
function tolerant(pod: Pod): Pod {
  if (toleratesVirtualNodes(pod)) return pod;
  return { ...pod, spec: { ...pod.spec, tolerations: [...(pod.spec.tolerations ?? []), virtualNodeToleration] } };
}

function required(pod: Pod, imposed: NodeSelectorTerm[]): Pod {
  if (imposed.length === 0) return pod;
  const { affinity } = pod.spec;
  const own = affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
  // An empty term matches no node. A copy of a pod has the rules already, and would otherwise multiply them.
  const obeys = (term: NodeSelectorTerm): boolean => includes({}, term) || imposed.some((each) => includes(term, each));
  if (own.length > 0 && own.every(obeys)) return pod;
  // Terms are alternatives, so both lists hold only in some pair of their terms.
  const pairs = own.flatMap((term) => (obeys(term) ? [term] : imposed.map((each) => bothTerms(term, each))));
  const nodeAffinity = {
    ...affinity?.nodeAffinity,
    requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: own.length > 0 ? pairs : imposed },
  };
  return { ...pod, spec: { ...pod.spec, affinity: { ...affinity, nodeAffinity } } };
}

function includes(whole: NodeSelectorTerm, part: NodeSelectorTerm): boolean {
  const plain = ({ key, operator, values }: Requirement): unknown => [key, operator, values ?? []];
  return lists.every((list) =>
    (part[list] ?? []).every((rule) => whole[list]?.some((each) => isDeepStrictEqual(plain(each), plain(rule)))),
  );
}
