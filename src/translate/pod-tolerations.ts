import { virtualNodeTaint } from "../api/names.ts";
import { tolerates, tolerationOf } from "../kube/taints.ts";
import type { Pod, Taint, Toleration } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";

const outageKeys = ["node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable"];
/** At home these tell the virtual node's state. On the provider they would keep a twin on a dead or drained machine. */
const stateKeys = new Set([
  ...outageKeys,
  "node.kubernetes.io/network-unavailable",
  "node.kubernetes.io/out-of-service",
  "node.kubernetes.io/unschedulable",
  virtualNodeTaint.key,
]);
/** How long Kubernetes leaves a pod on a failed node, unless the pod says otherwise. */
const usualSeconds = 300;

/** The tolerations that follow edits of the pod. One that asks to leave a failed node sooner than usual is kept. */
export function twinTolerations({ spec }: Pod, { patch }: TranslationContext): Toleration[] {
  const travels = ({ key = "", tolerationSeconds = Infinity }: Toleration): boolean =>
    !stateKeys.has(key) || (outageKeys.includes(key) && tolerationSeconds < usualSeconds);
  return [...(spec.tolerations ?? []).filter(travels), ...(patch.tolerations ?? [])];
}

/** A new twin's tolerations. A taint that its pool gets later is not added, so that it can evict the twin. */
export function firstTolerations(pod: Pod, context: TranslationContext, poolTaints: readonly Taint[]): Toleration[] {
  const own = twinTolerations(pod, context);
  // A toleration with no key covers outages too. Kubernetes goes by the first that matches, so the usual limits lead.
  const limits = outageKeys.flatMap((key) => {
    const first = own.find((toleration) => tolerates([toleration], { key, effect: "NoExecute" }));
    const isTooLong = first && !first.key && (first.tolerationSeconds ?? Infinity) > usualSeconds;
    return isTooLong ? [{ key, operator: "Exists", effect: "NoExecute", tolerationSeconds: usualSeconds }] : [];
  });
  return [...limits, ...own, ...poolTaints.filter((taint) => !tolerates(own, taint)).map(tolerationOf)];
}
