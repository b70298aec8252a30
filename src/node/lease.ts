import type { Cluster } from "../kube/cache.ts";
import { startController } from "../kube/controller.ts";
import { leases } from "../kube/resources.ts";
import type { Lease, Node } from "../kube/types.ts";
import { microTimestamp } from "../util/time.ts";

export const nodeLeaseNamespace = "kube-node-lease";

/**
 * Renews the Node's Lease, which is its heartbeat. It has a queue and connections of its own, so no other work can
 * delay it. Renewal starts with the first call of the returned function, which names the Node that owns the Lease.
 */
export function startNodeLease(home: Cluster, name: string, durationMs: number): (owner: Node) => void {
  const { client } = home;
  const ref = { namespace: nodeLeaseNamespace, name };
  const intervalMs = durationMs / 4;
  const urgency = { urgentWithinMs: Math.ceil(intervalMs) };
  let uid = "";
  let written: Lease | undefined;

  const reconcile = async (): Promise<number> => {
    const startedAt = Date.now();
    const current = written ?? (await client.get(leases, ref, urgency));
    // After a failed write the Lease must be read again.
    written = undefined;
    const lease: Lease = {
      metadata: { ...ref, ...current?.metadata, ownerReferences: [{ apiVersion: "v1", kind: "Node", name, uid }] },
      spec: {
        holderIdentity: name,
        leaseDurationSeconds: Math.ceil(durationMs / 1000),
        renewTime: microTimestamp(startedAt),
      },
    };
    written = await (current ? client.update(leases, lease, urgency) : client.create(leases, lease, urgency));
    return startedAt + intervalMs;
  };
  const longestBackoffMs = Math.min(2000, intervalMs);
  const controller = startController(home, { name: "node lease", longestBackoffMs, reconcile });
  return ({ metadata }) => {
    if (metadata.uid === uid) return;
    uid = metadata.uid ?? "";
    // The garbage collector deletes a Lease whose owner is gone, so a new Node gets the Lease at once.
    controller.enqueue(ref);
  };
}
