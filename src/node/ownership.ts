import { agentRecordOf } from "../api/agent-record.ts";
import { annotations } from "../api/names.ts";
import { keeperOf } from "../api/pools.ts";
import { fingerprintOf, pluginEndpoint } from "../api/provider-identity.ts";
import { recordOf } from "../api/twin-record.ts";
import type { GivenProvider } from "../backend/connection.ts";
import type { Cluster } from "../kube/cache.ts";
import type { Client } from "../kube/client.ts";
import { hasCode } from "../kube/errors.ts";
import { isLeaseHeld } from "../kube/lease.ts";
import { keyOf, type NamespacedRef } from "../kube/objects.ts";
import { isFinished } from "../kube/pods.ts";
import { whenReachable } from "../kube/reach.ts";
import { leases } from "../kube/resources.ts";
import type { Node } from "../kube/types.ts";
import { InputError } from "../util/errors.ts";
import { poll } from "../util/poll.ts";
import { backupRef } from "./backup.ts";
import { isVirtualNode } from "./description.ts";
import { nodeLeaseNamespace } from "./lease.ts";
import { podsOfAgent } from "./virtual-nodes.ts";

// Whether a Node belongs to another provider or to another agent. Either mistake would run its pods twice.

/** Throws if a real machine, or another node's pool, has the node's name. */
export function checkIsVirtual(node: Node | undefined): void {
  if (node && !isVirtualNode(node))
    throw new InputError(`node ${node.metadata.name} exists and is not a virtual node; choose another --nodename`);
  if (node && keeperOf(node))
    throw new InputError(
      `node ${node.metadata.name} shows a pool of node ${keeperOf(node)}; choose another --nodename`,
    );
}

/** Throws if the Node is another agent's or another provider's. */
export async function checkOwnership(
  home: Cluster,
  node: Node | undefined,
  tenantNamespace: string,
  provider: GivenProvider,
): Promise<void> {
  if (!node) return;
  const refusal = await whenReachable(
    home,
    async () =>
      (await whyOtherAgent(home.client, node, tenantNamespace)) ?? whyOtherProvider(home.client, node, provider),
  );
  if (refusal) throw new InputError(refusal);
}

/** Says why the Node is not this provider's, if it is not. The provider is asked only if its endpoint is new. */
export async function whyOtherProvider(home: Client, node: Node, given: GivenProvider): Promise<string | undefined> {
  const record = agentRecordOf(node);
  const { name, uid } = node.metadata;
  const recorded = record.plugin ? pluginEndpoint(record.plugin) : record.provider;
  const fingerprint = fingerprintOf(given.endpoint);
  if (!record.homeId || (recorded && fingerprintOf(recorded) === fingerprint)) return undefined;
  if (node.metadata.annotations?.[annotations.moveTo] === fingerprint) return undefined;

  if (given.isPlugin === !!record.plugin) {
    const bound = await podsOfAgent(home, node);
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

/** Says which other agent runs the Node, if one is alive and holds an election Lease in another namespace. */
export async function whyOtherAgent(home: Client, node: Node, tenantNamespace: string): Promise<string | undefined> {
  const { name } = node.metadata;
  const namespace = agentRecordOf(node).tenantNamespace ?? tenantNamespace;
  if (namespace === tenantNamespace) return undefined;
  const election = { namespace, name };
  const renewed = await isRenewed(home, election).catch((error: unknown) => {
    if (!hasCode(error, 403)) throw error;
    return isRenewed(home, { namespace: nodeLeaseNamespace, name });
  });
  if (!renewed) return undefined;
  return `node ${name} belongs to another agent, which is running and holds the Lease ${keyOf(election)}. Choose another --nodename, or pass --tenant-namespace ${namespace} to stand by for that agent. To move the node here, stop that agent first`;
}

/** Waits until the Lease is renewed, or has lapsed. A recent renewal alone could be a killed agent's last. */
export async function isRenewed(home: Client, ref: NamespacedRef): Promise<boolean> {
  const first = await home.get(leases, ref);
  if (!isLeaseHeld(first, Date.now())) return false;
  const check = async (): Promise<"lapsed" | "renewed" | false> => {
    const lease = await home.get(leases, ref);
    if (!isLeaseHeld(lease, Date.now())) return "lapsed";
    return lease?.spec?.renewTime !== first?.spec?.renewTime && "renewed";
  };
  // Our own clock ends the wait too, in case the holder's was ahead.
  const timeoutMs = (first?.spec?.leaseDurationSeconds ?? 0) * 1000;
  return (await poll(check, { signal: home.transport.signal, delayMs: 500, timeoutMs })) === "renewed";
}
