import { volumesLeftBy } from "../../providers/kubernetes/storage/leave.ts";
import { ProviderSweep } from "../../providers/kubernetes/sweep.ts";
import { whyNotItsProvider } from "../../src/agent/ownership.ts";
import { agentRecordOf } from "../../src/api/agent-record.ts";
import type { ControlSettings } from "../../src/api/controller-settings.ts";
import { defaultCapacity } from "../../src/kube/capacity.ts";
import { Client } from "../../src/kube/client.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import type { ControllerContext } from "../../src/kube/controller.ts";
import { findHomeApi } from "../../src/network/home-api.ts";
import { watchWorld, type Plane } from "../../src/peering/plane.ts";
import { settleClusterId } from "../../src/peering/setup.ts";
import { joinHostPort } from "../../src/util/addresses.ts";
import { agentFlagFault } from "./agent-flag-fault.ts";
import type { ControllerFlags } from "./flags.ts";

export async function planeFor(
  control: ControllerContext,
  flags: ControllerFlags,
  namespace: string,
  config: () => ClusterConfig,
): Promise<Plane> {
  const { client: home, log } = control;
  const credentials = new Credentials(config);
  const apiServer = async (): Promise<string> => {
    if (flags["api-server-address-override"]) return flags["api-server-address-override"];
    const found = await findHomeApi(home, {
      host: undefined,
      port: undefined,
      servicePort: 443,
      liqoNamespace: undefined,
    });
    return found ? `https://${joinHostPort(found.host, found.port)}` : config().server;
  };
  const clusterId = await settleClusterId(control, namespace, flags["cluster-id"]);
  return {
    ...control,
    settings: { ...settingsIn(flags), clusterId, namespace, apiServer },
    world: watchWorld(control),
    connect: (signal, peer) =>
      peer
        ? new Client(`the provider ${peer.id}`, {
            credentials: new Credentials(peer.config),
            signal,
            timeoutMs: 15_000,
          })
        : new Client(home.name, { credentials, signal }),
    whyNotItsProvider: (node, given) => whyNotItsProvider(control, node, { config: given }),
    async belongings(node, provider) {
      const { name: nodeName } = node.metadata;
      const { twinNamespaces = [], formerNamespaces = [], kinds } = agentRecordOf(node);
      // The provider may have taken back any of them.
      const sweep =
        provider &&
        (await ProviderSweep.open(provider, { homeId: clusterId, nodeName, namespaces: [], kinds }, [
          ...twinNamespaces,
          ...formerNamespaces,
        ]));
      const say = (line: string): void => log.info({ node: nodeName }, line);
      return { sweep, volumes: volumesLeftBy({ home, provider, node, deletesData: false, say }) };
    },
  };
}

function settingsIn(flags: ControllerFlags): Omit<ControlSettings, "clusterId" | "namespace" | "apiServer"> {
  return {
    clusterLabels: flags["cluster-labels"],
    defaultGrant: flags["default-resource-slice-class-enabled"]
      ? { ...defaultCapacity, ...flags["default-node-resources"] }
      : undefined,
    ceiling: flags["tenant-ceiling"],
    enforcesQuota: flags["enable-resource-enforcement"],
    limitsEnforcement: flags["default-limits-enforcement"],
    certificateLifetimeMs: flags["certificate-lifetime"],
    podSecurity: flags["twin-pod-security"],
    liberties: flags["tenants-may"],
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
