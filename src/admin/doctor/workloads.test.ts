import { expect, test } from "vitest";
import { isReplaceable } from "../../node/misplaced-pods.ts";
import { mayGetStuck } from "./workloads.ts";

const node = { name: "gpu", labels: { "liqo.io/type": "virtual-node" }, mapped: new Set(["ml"]) };
const anyNoExecute = { operator: "Exists", effect: "NoExecute" };
const everything = { operator: "Exists" };
const ours = { key: "virtual-node.liqo.io/not-allowed", operator: "Exists" };
const notVirtual = { matchExpressions: [{ key: "liqo.io/type", operator: "NotIn", values: ["virtual-node"] }] };
const affinity = {
  nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [notVirtual] } },
};

test.for([
  { name: "tolerates NoExecute", tolerations: [anyNoExecute], want: "sent away" },
  { name: "is a StatefulSet's", kind: "StatefulSet", tolerations: [anyNoExecute], want: "sent away" },
  { name: "tolerates everything", tolerations: [everything], want: "named" },
  { name: "is a Job's", kind: "Job", tolerations: [anyNoExecute], want: "named" },
  { name: "has no controller", kind: "", tolerations: [anyNoExecute], want: "named" },
  { name: "is a DaemonSet's", kind: "DaemonSet", tolerations: [everything], want: "left alone" },
  { name: "asks for the node", tolerations: [anyNoExecute, ours], want: "left alone" },
  { name: "tolerates only NoSchedule", tolerations: [{ ...everything, effect: "NoSchedule" }], want: "left alone" },
  { name: "tolerates one other key", tolerations: [{ ...anyNoExecute, key: "other" }], want: "left alone" },
  { name: "is in a mapped namespace", namespace: "ml", tolerations: [everything], want: "left alone" },
  { name: "selects other nodes", tolerations: [everything], spec: { nodeSelector: { a: "b" } }, want: "left alone" },
  { name: "avoids virtual nodes", tolerations: [everything], spec: { affinity }, want: "left alone" },
])("a pod that $name is $want", ({ kind = "ReplicaSet", namespace = "system", tolerations, spec, want }) => {
  const ownerReferences = kind ? [{ apiVersion: "v1", kind, name: "owner", uid: "1", controller: true }] : [];
  const pod = { metadata: { name: "pod", namespace, ownerReferences }, spec: { containers: [], tolerations, ...spec } };
  expect({ sentAway: isReplaceable(pod), named: mayGetStuck(pod, node) }).toEqual({
    sentAway: want === "sent away",
    named: want === "named",
  });
});
