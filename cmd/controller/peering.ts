import { clusterProvider } from "../../providers/kubernetes/identity.ts";
import { volumesLeftBy } from "../../providers/kubernetes/storage/node-removal.ts";
import { ProviderSweep } from "../../providers/kubernetes/sweep.ts";
import { agentRecordOf } from "../../src/api/agent-record.ts";
import { defaultCapacity } from "../../src/kube/capacity.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import type { ControllerContext } from "../../src/kube/controller.ts";
import { whyOtherProvider } from "../../src/node/ownership.ts";
import { peeringContext, type PeeringSettings, type PeeringContext } from "../../src/peering/context.ts";
import { agentFlagFault } from "./agent-flag-fault.ts";
import type { ControllerFlags } from "./flags.ts";

/** Joins the peering controllers to their flags, and to the Kubernetes back end. */
export function wirePeering(
  control: ControllerContext,
  flags: ControllerFlags,
  namespace: string,
  config: () => ClusterConfig,
): Promise<PeeringContext> {
  const { client: home, log } = control;
  return peeringContext(control, config, settingsIn(flags, namespace), {
    whyOtherProvider: async (node, given) => whyOtherProvider(home, node, clusterProvider(control, given)),
    async removalOptions(node, homeId, provider) {
      const { name: nodeName } = node.metadata;
      const { twinNamespaces = [], formerNamespaces = [], kinds } = agentRecordOf(node);
      // The provider may have taken back any of them.
      const sweep =
        provider &&
        (await ProviderSweep.open(provider, { homeId, nodeName, namespaces: [], kinds }, [
          ...twinNamespaces,
          ...formerNamespaces,
        ]));
      const say = (line: string): void => log.info({ node: nodeName }, line);
      return { sweep, volumes: volumesLeftBy({ home, provider, node, deletesData: false, say }) };
    },
  });
}

function settingsIn(flags: ControllerFlags, namespace: string): PeeringSettings {
  return {
    namespace,
    clusterId: flags["cluster-id"],
    apiServer: flags["api-server-address-override"],
    clusterLabels: flags["cluster-labels"],
    defaultGrant: flags["default-resource-slice-class-enabled"]
      ? { ...defaultCapacity, ...flags["default-node-resources"] }
      : undefined,
    ceiling: flags["tenant-ceiling"],
    enforcesQuota: flags["enable-resource-enforcement"],
    limitsEnforcement: flags["default-limits-enforcement"],
    certificateLifetimeMs: flags["certificate-lifetime"],
    podSecurity: flags["twin-pod-security"],
    tenantPermissions: flags["tenants-may"],
    tenantKinds: flags["tenant-kinds"],
    tenantImports: flags["tenant-imports"],
    ownRanges: flags["provider-cidr"],
    storage: flags["enable-storage"] ? { defaultClass: flags["real-storage-class-name"] } : undefined,
    ingressClasses: flags["ingress-classes"],
    loadBalancerClasses: flags["load-balancer-classes"],
    agentImage: flags["agent-image"],
    agentDefaults: flags["agent-defaults"],
    agentNetwork: flags["agent-network"],
    agentFlagFault,
    agentConfigMap: flags["agent-config-map"],
    allowsAgentImage: flags["allow-agent-image"],
    allowedCommands: flags["allow-credential-plugin"],
    drainTimeoutMs: flags["drain-timeout"],
    runtimeClass: flags["liqo-runtime-class"],
    replicatedKinds: flags.replicate,
  };
}
