import { labels, records } from "../../src/api/names.ts";
import type { Client } from "../../src/kube/client.ts";
import { unless } from "../../src/kube/errors.ts";
import { selectorOf } from "../../src/kube/objects.ts";
import { pods } from "../../src/kube/resources.ts";
import type { Sweep, SweptTwin } from "../../src/node/removal.ts";
import { letGo } from "../../src/reflect/holders.ts";
import { isTokenSecret } from "../../src/reflect/kinds.ts";
import { nodeLabelValue } from "../../src/translate/metadata.ts";
import { isFinished } from "../../src/translate/pod-status.ts";
import { nodeOwnerLabels } from "../../src/translate/pod.ts";
import { outgoingResources } from "./reflections.ts";
import { isTwin } from "./twin-pods.ts";

interface Owner {
  readonly homeId: string;
  readonly nodeName: string;
  readonly namespaces: readonly string[];
}

/** Takes back what one node has put on a provider, and nothing that a sibling node still needs. */
export class ProviderSweep implements Sweep {
  readonly #client: Client;
  readonly #owner: Owner;

  /** Fails unless the mapped namespaces can be read. The rights in a former one may have been taken back. */
  static async open(client: Client, owner: Owner, formerNamespaces: readonly string[]): Promise<ProviderSweep> {
    await new ProviderSweep(client, owner).twins();
    const namespaces = [...owner.namespaces];
    for (const former of formerNamespaces) {
      if (await unless(new ProviderSweep(client, { ...owner, namespaces: [former] }).twins(), 403))
        namespaces.push(former);
    }
    return new ProviderSweep(client, { ...owner, namespaces });
  }

  constructor(client: Client, owner: Owner) {
    this.#client = client;
    this.#owner = owner;
  }

  async twins(): Promise<SweptTwin[]> {
    const labelSelector = selectorOf(nodeOwnerLabels(this.#owner));
    const lists = await Promise.all(
      this.#owner.namespaces.map((namespace) => this.#client.list(pods, { namespace, labelSelector })),
    );
    return lists
      .flat()
      .filter(isTwin)
      .map((twin) => ({
        podUid: twin.metadata.annotations?.[records.sourceUid] ?? "",
        finished: isFinished(twin.status),
        stop: async (gracePeriodSeconds) => {
          if (!twin.metadata.deletionTimestamp) await this.#client.delete(pods, twin, { gracePeriodSeconds });
        },
      }));
  }

  async releaseCopies(): Promise<void> {
    const { homeId, nodeName, namespaces } = this.#owner;
    const scope = { labelSelector: selectorOf({ [labels.origin]: homeId }), metadataOnly: true };
    for (const namespace of namespaces) {
      for (const resource of outgoingResources) {
        // Without the right to list a kind, the agent made none of it.
        for (const copy of (await unless(this.#client.list(resource, { ...scope, namespace }), 403, 404)) ?? []) {
          if (!isTokenSecret(copy)) await letGo(this.#client, resource, copy, nodeName);
          else if (copy.metadata.labels?.[labels.node] === nodeLabelValue(nodeName))
            await this.#client.delete(resource, copy);
        }
      }
    }
  }
}
