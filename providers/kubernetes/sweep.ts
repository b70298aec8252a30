import { labels } from "../../src/api/names.ts";
import { shadowPods } from "../../src/api/resources.ts";
import type { ShadowPod } from "../../src/api/shadows.ts";
import type { Sweep, SweepFilter, SweptTwin } from "../../src/backend/sweep.ts";
import { isTokenSecret } from "../../src/kinds/secret.ts";
import { copiedResources } from "../../src/kinds/table.ts";
import type { Client } from "../../src/kube/client.ts";
import { deleteAll } from "../../src/kube/ensure.ts";
import { ignoreStatus } from "../../src/kube/errors.ts";
import { selectorOf } from "../../src/kube/objects.ts";
import { isFinished } from "../../src/kube/pods.ts";
import { configMaps, deployments, pods, secrets, services } from "../../src/kube/resources.ts";
import type { KubeObject, Pod, Resource } from "../../src/kube/types.ts";
import { removeNodeReference } from "../../src/mapping/holders.ts";
import { classify, recordedSource } from "../../src/mapping/ownership.ts";
import { nodeLabelValue } from "../../src/translate/metadata.ts";
import { nodeOwnerLabels } from "../../src/translate/pod.ts";
import { isFromShadow } from "./network/services.ts";
import { shadowOwning } from "./pods/twin-pods.ts";
import { barePodLabels } from "./tunnel/naming.ts";

interface Owner {
  readonly homeId: string;
  readonly nodeName: string;
  readonly namespaces: readonly string[];
  /** Custom ones. */
  readonly kinds?: readonly Resource[] | undefined;
  readonly only?: SweepFilter | undefined;
  /** What stays in the namespaces may need their relays. */
  readonly keepsRelays?: boolean;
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
      if (await ignoreStatus(new ProviderSweep(client, { ...owner, namespaces: [former] }).twins(), 403))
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
    const listed = async <T extends KubeObject>(resource: Resource<T>, ...unneeded: number[]): Promise<T[]> => {
      const lists = this.#owner.namespaces.map((namespace) =>
        ignoreStatus(this.#client.list(resource, { namespace, labelSelector }), ...unneeded),
      );
      return (await Promise.all(lists))
        .flatMap((list) => list ?? [])
        .filter((each) => classify(each, { resource: pods }) === "ours" && this.#takes(each));
    };
    const [twins, shadows] = await Promise.all([listed(pods), listed(shadowPods, 403, 404)]);
    const owners = new Set(twins.map((twin) => shadowOwning(twin)?.metadata.uid));
    const swept = (object: Pod | ShadowPod, shadow: KubeObject | undefined): SweptTwin => ({
      podNamespace: recordedSource(object).namespace,
      podUid: recordedSource(object).uid,
      finished: isFinished(object.status),
      stop: async (gracePeriodSeconds) => {
        if (shadow) await this.#client.delete(shadowPods, shadow);
        else if (!object.metadata.deletionTimestamp) await this.#client.delete(pods, object, { gracePeriodSeconds });
      },
    });
    return [
      ...twins.map((twin) => swept(twin, shadowOwning(twin))),
      ...shadows.filter(({ metadata }) => !owners.has(metadata.uid)).map((shadow) => swept(shadow, shadow)),
    ];
  }

  async releaseCopies(): Promise<void> {
    const { homeId, nodeName, namespaces, kinds = [] } = this.#owner;
    const scope = { labelSelector: selectorOf({ [labels.origin]: homeId }), metadataOnly: true };
    for (const namespace of namespaces) {
      if (!this.#owner.keepsRelays) await this.#releaseRelay(namespace);
      for (const resource of [...kinds, ...copiedResources()]) {
        // Without the right to list a kind, the agent made none of it.
        for (const copy of (await ignoreStatus(this.#client.list(resource, { ...scope, namespace }), 403, 404)) ?? []) {
          if (isFromShadow(copy) || !this.#takes(copy)) continue;
          if (!isTokenSecret(copy)) await removeNodeReference(this.#client, copy, { resource }, nodeName);
          else if (copy.metadata.labels?.[labels.node] === nodeLabelValue(nodeName))
            await this.#client.delete(resource, copy);
        }
      }
    }
  }

  #takes(object: KubeObject): boolean {
    return this.#owner.only?.(object) ?? true;
  }

  /** Deletes the namespace's relay, unless another node has a twin there. */
  async #releaseRelay(namespace: string): Promise<void> {
    const { homeId, nodeName } = this.#owner;
    const listed = async (resource: Resource, labelSelector: string): Promise<KubeObject[]> =>
      (await ignoreStatus(this.#client.list(resource, { namespace, labelSelector, metadataOnly: true }), 403, 404)) ??
      [];
    const ofRelay = { namespace, labelSelector: selectorOf({ [labels.relay]: homeId }) };
    // Every relay has ConfigMaps, and they are deleted last.
    if ((await listed(configMaps, ofRelay.labelSelector)).length === 0) return;
    const ofSiblings = `${labels.origin}=${homeId},${labels.node},${labels.node}!=${nodeLabelValue(nodeName)}`;
    if ((await listed(pods, ofSiblings)).length > 0) return;
    await deleteAll(this.#client, [pods], {
      namespace,
      labelSelector: `${ofRelay.labelSelector},${selectorOf(barePodLabels)}`,
    });
    await deleteAll(this.#client, [deployments, shadowPods, services, secrets, configMaps], ofRelay);
  }
}
