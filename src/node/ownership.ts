import { agentRecordOf, type AgentRecord, type PluginAddress } from "../api/agent-record.ts";
import { annotations } from "../api/names.ts";
import { fingerprintOf, type ProviderEndpoint } from "../api/provider-identity.ts";
import { recordOf } from "../api/twin-record.ts";
import type { Client } from "../kube/client.ts";
import { hasCode } from "../kube/errors.ts";
import { isLeaseHeld } from "../kube/lease.ts";
import { keyOf, type NamespacedRef } from "../kube/objects.ts";
import { isFinished } from "../kube/pods.ts";
import { leases, pods } from "../kube/resources.ts";
import type { Lease, Node, Pod } from "../kube/types.ts";
import { pause } from "../util/time.ts";
import { backupRef } from "./backup.ts";
import { nodeLeaseNamespace } from "./lease.ts";

// Whether a Node belongs to another provider or to another agent. Either mistake would run its pods twice.

/** The provider that a command's flags name. */
export interface GivenProvider {
  readonly endpoint: ProviderEndpoint;
  readonly isPlugin: boolean;
  /** Asks the provider whether it is the Node's own. `running` are the Node's pods that should have a twin there. */
  readonly recognizes: (node: Node, running: readonly Pod[]) => Promise<boolean>;
}

export function pluginEndpoint(address: PluginAddress): ProviderEndpoint {
  return { server: "socket" in address ? `unix://${address.socket}` : address.hostPort };
}

function recordedEndpoint({ plugin, provider }: Partial<AgentRecord>): ProviderEndpoint | undefined {
  return plugin ? pluginEndpoint(plugin) : provider;
}

/** Says why the Node is not this provider's, if it is not. The provider is asked only if its endpoint is new. */
export async function whyOtherProvider(home: Client, node: Node, given: GivenProvider): Promise<string | undefined> {
  const record = agentRecordOf(node);
  const { name, uid } = node.metadata;
  const recorded = recordedEndpoint(record);
  const fingerprint = fingerprintOf(given.endpoint);
  if (!record.homeId || (recorded && fingerprintOf(recorded) === fingerprint)) return undefined;
  if (node.metadata.annotations?.[annotations.moveTo] === fingerprint) return undefined;

  if (given.isPlugin === !!record.plugin) {
    const bound = await home.list(pods, { fieldSelector: `spec.nodeName=${name}` });
    const running = bound.filter((pod) => recordOf(pod)?.id && !isFinished(pod.status));
    if (await given.recognizes(node, running)) return undefined;
  }
  const problem = `node ${name} belongs to another provider${recorded ? ` (${recorded.server})` : ""} than the one at ${given.endpoint.server}`;
  // A Node with no UID has been deleted, and was read from its backup.
  if (!uid) {
    const backup = backupRef({ namespace: record.tenantNamespace ?? "default", name });
    return `${problem}. The Node has been deleted, but its twins may still run there. If they do not, run "kubectl delete lease -n ${backup.namespace} ${backup.name}"`;
  }
  return `${problem}. To move it, run "twinlet remove ${name}" against its own provider first. If none of its pods runs elsewhere, "kubectl annotate --overwrite node ${name} ${annotations.moveTo}=${fingerprint}" moves it as it is`;
}

/** Says which live agent keeps the Node, if one does that takes no part in our election. */
export async function whyOtherAgent(home: Client, node: Node, tenantNamespace: string): Promise<string | undefined> {
  const { name } = node.metadata;
  const namespace = agentRecordOf(node).tenantNamespace ?? tenantNamespace;
  if (namespace === tenantNamespace) return undefined;
  const election = { namespace, name };
  const renewed = await nextRenewal(home, election).catch((error: unknown) => {
    if (!hasCode(error, 403)) throw error;
    return nextRenewal(home, { namespace: nodeLeaseNamespace, name });
  });
  if (!renewed) return undefined;
  return `node ${name} belongs to another agent, which is running and holds the Lease ${keyOf(election)}. Choose another --nodename, or pass --tenant-namespace ${namespace} to stand by for that agent. To move the node here, stop that agent first`;
}

/** Waits until the Lease is renewed, or has lapsed. A recent renewal alone could be a killed agent's last. */
async function nextRenewal(home: Client, ref: NamespacedRef): Promise<Lease | undefined> {
  const first = await home.get(leases, ref);
  // Our own clock ends the wait too, in case the holder's was ahead.
  const deadline = performance.now() + (first?.spec?.leaseDurationSeconds ?? 0) * 1000;
  for (
    let lease = first;
    isLeaseHeld(lease, Date.now()) && performance.now() < deadline;
    lease = await home.get(leases, ref)
  ) {
    if (lease?.spec?.renewTime !== first?.spec?.renewTime) return lease;
    await pause(500, home.transport.signal);
  }
  return undefined;
}
