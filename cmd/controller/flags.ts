import { flag, type Flags } from "../flags/parse.ts";
import * as value from "../flags/values.ts";

const controllerFlags = {
  kubeconfig: flag(
    value.file,
    "file",
    "the cluster to serve (default $KUBECONFIG, the pod's account, then ~/.kube/config)",
  ),
  context: flag(value.text, "name", "the context to use in that kubeconfig"),
  namespace: flag(
    value.namespaceName,
    "name",
    'holds the controller\'s own objects (default $POD_NAMESPACE, else "liqo")',
  ),
  "shadow-pod-ctrl-workers": flag(value.count, "n", "ShadowPods handled at once", "32"),
  "shadow-endpointslice-ctrl-workers": flag(value.count, "n", "ShadowEndpointSlices handled at once", "10"),
  "lease-duration": flag(value.interval, "duration", "of the Lease that elects one replica", "15s"),
  "health-address": flag(value.listenAddress, "address", "serve /healthz and /readyz there, such as :8081"),
  "klog.v": flag(value.count, "level", "4 or more logs every retry", "0"),
};

export type ControllerFlags = Flags<typeof controllerFlags>;

export const controllerUsage = {
  name: "controller",
  summary: "Run the control plane of one cluster.",
  flags: controllerFlags,
  examples: ["twinlet controller --kubeconfig provider.yaml"],
};
