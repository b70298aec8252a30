import type { NamespaceOffloading } from "../../api/namespace-offloading.ts";
import { labels, virtualNodeTaint, virtualNodeType } from "../../api/names.ts";
import type { NodeSelectorTerm, Pod, Toleration } from "../../kube/types.ts";
import { termsOf } from "../offloading/selection.ts";

const toleration: Toleration = { key: virtualNodeTaint.key, operator: "Exists", effect: virtualNodeTaint.effect };
const isVirtual = { key: labels.nodeType, operator: "In", values: [virtualNodeType] };

/** The pod with what its namespace's strategy and selector add. */
export function placed(pod: Pod, offloading: NamespaceOffloading, runtimeClass: string): Pod {
  const { spec } = pod;
  const { podOffloadingStrategy: strategy = "LocalAndRemote" } = offloading.spec;
  const selector = termsOf(offloading);
  // The RuntimeClass brings its own toleration and node selector, but knows nothing of which providers have a twin.
  if (spec.runtimeClassName === runtimeClass) return required(pod, selector);
  if (strategy === "Local") return pod;

  const tolerates = spec.tolerations?.some(
    ({ key, operator, effect, tolerationSeconds }) =>
      key === toleration.key &&
      operator === "Exists" &&
      (!effect || effect === toleration.effect) &&
      tolerationSeconds === undefined,
  );
  const tolerant = tolerates
    ? pod
    : { ...pod, spec: { ...spec, tolerations: [...(spec.tolerations ?? []), toleration] } };
  if (strategy === "Remote")
    return required(tolerant, product(selector.length > 0 ? selector : [{}], [{ matchExpressions: [isVirtual] }]));
  return required(
    tolerant,
    selector.length > 0 ? [...selector, { matchExpressions: [{ ...isVirtual, operator: "NotIn" }] }] : [],
  );
}

function required(pod: Pod, imposed: NodeSelectorTerm[]): Pod {
  if (imposed.length === 0) return pod;
  const { affinity } = pod.spec;
  const own = affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
  const requiredDuringSchedulingIgnoredDuringExecution = {
    nodeSelectorTerms: own.length > 0 ? product(own, imposed) : imposed,
  };
  return {
    ...pod,
    spec: {
      ...pod.spec,
      affinity: {
        ...affinity,
        nodeAffinity: { ...affinity?.nodeAffinity, requiredDuringSchedulingIgnoredDuringExecution },
      },
    },
  };
}

/** Terms are alternatives, so both lists hold only in some pair of their terms. */
function product(first: NodeSelectorTerm[], second: NodeSelectorTerm[]): NodeSelectorTerm[] {
  return first.flatMap((a) =>
    second.map((b) => {
      const [matchExpressions = [], matchFields = []] = (["matchExpressions", "matchFields"] as const).map((list) => [
        ...(a[list] ?? []),
        ...(b[list] ?? []),
      ]);
      return {
        ...(matchExpressions.length > 0 && { matchExpressions }),
        ...(matchFields.length > 0 && { matchFields }),
      };
    }),
  );
}
