import { virtualNodeTaint } from "../api/names.ts";
import { fitName } from "../kube/objects.ts";

/** How to send a first pod to the node. Node and namespace names hold nothing that a shell would act on. */
export function welcome(nodeName: string, namespace: string): string {
  const spec = {
    nodeSelector: { "kubernetes.io/hostname": fitName(nodeName, 63) },
    tolerations: [{ key: virtualNodeTaint.key, operator: "Exists" }],
  };
  return `Node ${nodeName} is Ready. Send a first pod to it:

  kubectl run hello -n ${namespace} --image=busybox --overrides='${JSON.stringify({ spec })}' -- sleep 3600
  kubectl get pod hello -n ${namespace} -o wide

Stopping the agent leaves the node and its pods as they are. "twinlet remove ${nodeName}" takes them away.
`;
}
