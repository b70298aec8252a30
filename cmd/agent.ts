import { runAgent } from "../src/agent/agent.ts";
import { certificateFiles } from "../src/agent/kubelet-port.ts";
import { virtualNodeTaint } from "../src/api/names.ts";
import { homeConfig } from "../src/kube/cluster-facts.ts";
import { kubeconfigSource } from "../src/kube/config/kubeconfig.ts";
import { fitName } from "../src/kube/objects.ts";
import { createLog } from "../src/util/log.ts";
import { loadProvider } from "./agent/backend.ts";
import { agentUsage } from "./agent/flags.ts";
import { agentOptions } from "./agent/options.ts";
import { parseArguments } from "./flags/parse.ts";

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(agentUsage, args);
  const options = agentOptions(flags, process.env);
  const path = options.kubeconfigPath;
  const configs = {
    homeConfig: homeConfig(flags["home-kubeconfig"], flags["home-context"], process.env),
    providerConfig: path === undefined ? undefined : kubeconfigSource(path, flags["foreign-context"]),
  };
  certificateFiles(options.kubelet);
  await runAgent(
    {
      ...configs,
      options,
      nodeNames: [options.nodeName],
      log: createLog(flags["klog.v"] >= 4 ? "debug" : "info"),
      loadProvider: (home, providerConfig) => loadProvider(home, { plugin: options.plugin, providerConfig }, flags),
      onReady(nodeName, namespace) {
        if (options.isDirect && namespace) process.stdout.write(firstPodAdvice(nodeName, namespace));
      },
    },
    stop,
  );
}

/** How to send a first pod to the node. Node and namespace names hold nothing that a shell would act on. */
function firstPodAdvice(nodeName: string, namespace: string): string {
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
