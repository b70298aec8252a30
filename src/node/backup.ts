import { records } from "../api/names.ts";
import type { Client } from "../kube/client.ts";
import { fitName, jsonAnnotation, omit, type NamespacedRef } from "../kube/objects.ts";
import { leases, nodes } from "../kube/resources.ts";
import type { Lease, Node } from "../kube/types.ts";

// A copy of a Node's labels, annotations, taints and cordon, for when the Node is deleted while no agent runs.
// It is kept in a Lease, which the agent may write in every mode. The election Lease owns it, so it is deleted with that.

interface Stored {
  readonly node: Node;
  readonly virtualNodeUid?: string | undefined;
}

/** Kubernetes and cloud controllers set these from a Node's conditions, and will again. */
const derivedTaint = /^node\.(cloudprovider\.)?kubernetes\.io\//;

export function backupRef({ namespace, name }: NamespacedRef): NamespacedRef {
  return { namespace, name: fitName(`${name}.node-backup`, 253) };
}

/** What a Node gets back when it is registered again. */
export function lastingParts({ metadata: { name, labels, annotations }, spec }: Node): Node {
  const taints = spec?.taints?.filter(({ key }) => !derivedTaint.test(key));
  return {
    metadata: { name, labels, annotations: omit(annotations, (key) => key === records.removing) },
    spec: { unschedulable: spec?.unschedulable, taints: taints?.length ? taints : undefined },
  };
}

export class NodeBackup {
  readonly #client: Client;
  readonly #election: NamespacedRef;
  readonly #virtualNodeUid: string | undefined;

  /** A VirtualNode that is deleted and created again starts with a new Node, so its UID is part of the backup. */
  constructor(client: Client, election: NamespacedRef, virtualNodeUid: string | undefined) {
    this.#client = client;
    this.#election = election;
    this.#virtualNodeUid = virtualNodeUid;
  }

  /** The Node, or if it has been deleted its backup, which has no UID. */
  async nodeOrBackup(): Promise<Node | undefined> {
    return (await this.#client.get(nodes, { name: this.#election.name }, { urgentWithinMs: 10_000 })) ?? this.#read();
  }

  async #read(): Promise<Node | undefined> {
    const [owner, backup] = await this.#leases();
    // The garbage collector may not have deleted a removed node's backup yet.
    if (!backup || !owner || !isOwnedBy(backup, owner)) return undefined;
    const { node, virtualNodeUid } = jsonAnnotation<Stored>(backup, records.nodeBackup);
    return node?.metadata?.name === this.#election.name && virtualNodeUid === this.#virtualNodeUid ? node : undefined;
  }

  /** Writes only if the backup differs. */
  async save(node: Node): Promise<void> {
    const [owner, backup] = await this.#leases();
    if (!owner) throw new Error("the election Lease is missing");
    const text = JSON.stringify({ node: lastingParts(node), virtualNodeUid: this.#virtualNodeUid } satisfies Stored);
    if (backup && isOwnedBy(backup, owner) && backup.metadata.annotations?.[records.nodeBackup] === text) return;
    const { name, uid = "" } = owner.metadata;
    const metadata = {
      ...backupRef(this.#election),
      ...backup?.metadata,
      annotations: { [records.nodeBackup]: text },
      ownerReferences: [{ apiVersion: leases.apiVersion, kind: leases.kind, name, uid }],
    };
    await (backup ? this.#client.update(leases, { metadata }) : this.#client.create(leases, { metadata }));
  }

  #leases(): Promise<[Lease | undefined, Lease | undefined]> {
    return Promise.all([this.#client.get(leases, this.#election), this.#client.get(leases, backupRef(this.#election))]);
  }
}

function isOwnedBy({ metadata }: Lease, owner: Lease): boolean {
  return metadata.ownerReferences?.[0]?.uid === owner.metadata.uid;
}
