import type { Cluster } from "../kube/cache.ts";
import { isLeaseHeld } from "../kube/lease.ts";
import { WorkQueue } from "../kube/queue.ts";
import { leases } from "../kube/resources.ts";
import type { Lease, Node } from "../kube/types.ts";
import { microTimestamp } from "../util/time.ts";

export const nodeLeaseNamespace = "kube-node-lease";

/** By our clock. A holder that stops gives the Lease up, and one that dies lets it lapse. */
export function isHeld(lease: Lease | undefined): boolean {
  return isLeaseHeld(lease, Date.now());
}

/** The Node's heartbeat. It has a queue and connections of its own, so no other work can delay it. */
export class NodeLease {
  readonly #home: Cluster;
  readonly #name: string;
  readonly #durationMs: number;
  readonly #queue: WorkQueue;
  #nodeUid: string | undefined;
  #held: Lease | undefined;

  constructor(home: Cluster, name: string, durationMs: number) {
    this.#home = home;
    this.#name = name;
    this.#durationMs = durationMs;
    this.#queue = new WorkQueue({
      name: "node lease",
      workers: 1,
      log: home.log,
      signal: home.client.transport.signal,
      longestBackoffMs: Math.min(2000, durationMs / 4),
      reconcile: (key) => this.#renew(key),
    });
  }

  /** The garbage collector deletes a Lease whose owner is gone, so a new Node gets the Lease at once. */
  keepFor({ metadata }: Node): void {
    if (metadata.uid === this.#nodeUid) return;
    this.#nodeUid = metadata.uid;
    this.#queue.add(`${nodeLeaseNamespace}/${this.#name}`);
  }

  async #renew(key: string): Promise<void> {
    const { client } = this.#home;
    const startedAt = Date.now();
    const name = this.#name;
    const ref = { namespace: nodeLeaseNamespace, name };
    const urgency = { urgentWithinMs: Math.ceil(this.#durationMs / 4) };
    const current = this.#held ?? (await client.get(leases, ref, urgency));
    this.#held = undefined;
    const lease: Lease = {
      metadata: {
        ...ref,
        ...current?.metadata,
        ownerReferences: [{ apiVersion: "v1", kind: "Node", name, uid: this.#nodeUid ?? "" }],
      },
      spec: {
        holderIdentity: name,
        leaseDurationSeconds: Math.ceil(this.#durationMs / 1000),
        renewTime: microTimestamp(startedAt),
      },
    };
    this.#held = await (current ? client.update(leases, lease, urgency) : client.create(leases, lease, urgency));
    this.#queue.addAfter(key, startedAt + this.#durationMs / 4 - Date.now());
  }
}
