import type { Address } from "../../providers/grpc/protocol/address.ts";
import { agentRecordOf } from "../api/agent-record.ts";
import { endpointOf } from "../api/provider-identity.ts";
import type { Cluster } from "../kube/cache.ts";
import { Client } from "../kube/client.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import { whenReachable } from "../kube/reach.ts";
import type { Node } from "../kube/types.ts";
import { pluginEndpoint, whyOtherAgent, whyOtherProvider, type GivenProvider } from "../node/ownership.ts";
import { InputError, messageOf } from "../util/errors.ts";
import type { Log } from "../util/log.ts";
import { childOf } from "../util/signals.ts";

/** A cluster's kubeconfig, or a plug-in's address. */
export type ProviderAccess = { readonly config: ClusterConfig } | { readonly plugin: Address };

/** Connects only if the endpoint is not the recorded one. Rejects if that provider cannot be asked. */
export async function whyNotItsProvider(
  { client, log }: Cluster,
  node: Node,
  access: ProviderAccess,
  patient = false,
): Promise<string | undefined> {
  const life = childOf(client.transport.signal);
  try {
    const given =
      "plugin" in access
        ? givenPlugin(access.plugin, log, life.signal)
        : await givenCluster(access.config, log, life.signal, patient);
    return await whyOtherProvider(client, node, given);
  } finally {
    life.abort();
  }
}

/** Throws unless the agent may run this Node. It waits for a provider that it has to ask. */
export async function claimNode(
  home: Cluster,
  node: Node | undefined,
  tenantNamespace: string,
  access: ProviderAccess,
): Promise<void> {
  if (!node) return;
  const refusal = await whenReachable(
    home,
    async () =>
      (await whyOtherAgent(home.client, node, tenantNamespace)) ?? whyNotItsProvider(home, node, access, true),
  );
  if (refusal) throw new InputError(refusal);
}

async function givenCluster(
  config: ClusterConfig,
  log: Log,
  signal: AbortSignal,
  patient: boolean,
): Promise<GivenProvider> {
  const { recognizesNode } = await import("../../providers/kubernetes/identity.ts");
  const client = new Client("the provider", { credentials: new Credentials(() => config), signal, timeoutMs: 15_000 });
  const endpoint = endpointOf(config);
  return {
    endpoint,
    isPlugin: false,
    recognizes: (node, running) => {
      const ask = (): Promise<boolean> => recognizesNode(client, endpoint, node, running);
      return patient ? whenReachable({ client, log }, ask) : ask();
    },
  };
}

function givenPlugin(address: Address, log: Log, signal: AbortSignal): GivenProvider {
  return {
    endpoint: pluginEndpoint(address),
    isPlugin: true,
    recognizes: async (node, running) => {
      if (running.length === 0) return true;
      const { openSweep } = await import("../../providers/grpc/client/sweep.ts");
      const owner = { homeId: agentRecordOf(node).homeId ?? "", nodeName: node.metadata.name };
      const twins = await openSweep(address, owner, log, signal).then(
        (sweep) => sweep.twins(),
        (error: unknown) => {
          throw new InputError(
            `cannot tell whether the plug-in at its new address runs the pods of node ${owner.nodeName}: ${messageOf(error)}`,
          );
        },
      );
      return twins.some(({ podUid }) => running.some(({ metadata }) => metadata.uid === podUid));
    },
  };
}
