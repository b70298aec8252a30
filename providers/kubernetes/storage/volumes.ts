import { recordOf } from "../../../src/api/twin-record.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { notListed, Waiting } from "../../../src/backend/waiting.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { isRefusal, ignoreStatus } from "../../../src/kube/errors.ts";
import { keyOf, refOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { WorkQueue } from "../../../src/kube/queue.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { nodes, persistentVolumes, pods, volumeClaims } from "../../../src/kube/resources.ts";
import type { PersistentVolume, Pod, StringMap, VolumeClaim } from "../../../src/kube/types.ts";
import { followByNamespace } from "../../../src/mapping/changes.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import {
  awaitsVolume,
  claimNameOf,
  claimRecordOf,
  providerOfVolume,
  volumeNameFor,
  type ClaimRecord,
} from "../../../src/translate/volume.ts";
import type { Outgoing } from "../dependencies/outgoing.ts";
import { bind, passEdits, reportSize } from "./bound.ts";
import { provision } from "./provision.ts";
import { isReclaimable, namespacesEverOf, reclaim } from "./reclaim.ts";
import type { Stores } from "./stores.ts";

/** What a pod can mount for a claim. "foreign" is a claim that is not of a virtual class. */
type Mount = { readonly name: string } | "foreign" | Waiting | Refused;

/** Serves claims of the virtual class from the provider's storage. */
export class Volumes {
  readonly #stores: Stores;
  readonly #claimQueue: WorkQueue<Mount>;
  readonly #volumeQueue: WorkQueue;

  constructor(outgoing: Outgoing) {
    const { options } = outgoing;
    const { home, translation, kinds } = options;
    const without = "no volume claim is served";
    const claims = outgoing.homeCache(volumeClaims, { optional: true, without });
    const volumes = new Cache(home, persistentVolumes, {
      optional: true,
      transform: (volume) => this.#transform(volume),
    });
    const twins = outgoing.twinCache(volumeClaims);
    this.#stores = { options, claims, volumes, twins };
    const shared = {
      workers: kinds.persistentvolumeclaim.workers,
      log: home.log,
      signal: home.client.transport.signal,
    };
    this.#claimQueue = new WorkQueue({
      ...shared,
      name: volumeClaims.plural,
      reconcile: (key) => this.#syncClaim(key),
    });
    this.#volumeQueue = new WorkQueue({
      ...shared,
      name: persistentVolumes.plural,
      reconcile: (key) => this.#syncVolume(refOf(key).name),
    });

    outgoing.subjects.set(volumeClaims.kind, { source: claims, target: twins, sourceOf: recordedSource });
    outgoing.builtInSources.add(claims);
    claims.onChange(({ object }) => {
      this.#claimQueue.add(keyOf(object.metadata));
      if (object.spec.volumeName) this.#volumeQueue.add(keyOf({ name: object.spec.volumeName }));
    });
    twins.onChange(({ object }) => this.#enqueue(recordedSource(object)));
    volumes.onChange(({ object }) => {
      this.#volumeQueue.add(keyOf(object.metadata));
      this.#enqueue(object.spec.claimRef);
    });
    claims.onState((namespace) => this.#enqueueClaims(namespace));
    volumes.onState(() => this.#enqueueClaims(undefined));
    outgoing.twins.onStateOf(twins, (namespace) => this.#enqueueClaims(namespace));
    volumes.start();
    translation.follow(({ mapping }) => {
      claims.setNamespaces(mapping.sourceNamespaces);
      twins.setNamespaces(mapping.targetNamespaces);
    });
    followByNamespace(translation, (namespace) => this.enqueueAll(namespace));
  }

  /** A claim that is not virtual goes by its name, under which a namespace that was mapped there before may keep data. */
  async #refuseAnothersData({ namespace, name }: NamespacedRef): Promise<void> {
    const { translation, provider } = this.#stores.options;
    const copy = translation.value.mapping.copyOf({ namespace, name });
    const found = copy && (await ignoreStatus(provider.client.get(volumeClaims, copy), 403));
    const owner = found && recordedSource(found);
    if (owner?.name && owner.namespace && owner.namespace !== namespace)
      throw new Refused(
        `claim ${name} cannot be mounted: on the provider, that name has the data of namespace ${owner.namespace}`,
      );
  }

  enqueueAll(namespace?: string): void {
    this.#enqueueClaims(namespace);
    for (const { metadata } of this.#stores.volumes.list().filter(isReclaimable))
      this.#volumeQueue.add(keyOf(metadata));
  }

  /** The provider's claim for each of the pod's volumes that has one, by the volume's name. */
  async claimsOf(pod: Pod): Promise<StringMap> {
    const { claims, options } = this.#stores;
    const namespace = pod.metadata.namespace ?? "";
    const names = new Map<string, string>();
    for (const volume of pod.spec.volumes ?? []) {
      const name = claimNameOf(pod, volume);
      if (name === undefined) continue;
      const state = claims.state(namespace);
      if (state === "loading")
        throw new Waiting(`claim ${name} cannot be mounted yet: ${notListed(claims, namespace)}`);
      if (state !== "ready") {
        claims.wake(namespace);
        throw new Refused(`the pod's volume claims cannot be read: ${state.message}`);
      }
      const fresh = await options.home.client.get(volumeClaims, { namespace, name });
      // A terminating claim still serves a pod that has had a twin, since Kubernetes keeps the claim for that pod.
      if (!fresh || (fresh.metadata.deletionTimestamp && !recordOf(pod)))
        throw new Refused(`claim ${name} does not exist, or is being deleted`);
      if (volume.ephemeral && !fresh.metadata.ownerReferences?.some(({ uid }) => uid === pod.metadata.uid)) {
        throw new Refused(`claim ${name} was not made for this pod`);
      }
      const mount = await this.#claimQueue.flush(keyOf(claims.assume(fresh).metadata));
      if (mount instanceof Waiting) throw new Waiting(`claim ${name} cannot be mounted yet: ${mount.message}`);
      if (mount instanceof Refused) throw new Refused(`claim ${name} cannot be mounted: ${mount.message}`);
      if (mount !== "foreign") names.set(volume.name, mount.name);
      else if (!volume.ephemeral) {
        await this.#refuseAnothersData({ namespace, name });
        const message = `Claim ${name} is not of a virtual class, so its data stays here and the pod needs a claim of that name on the provider`;
        options.recorder.record(pods, pod, warning("VolumeNotReflected", message));
      }
    }
    return Object.fromEntries(names);
  }

  #enqueue(ref: Partial<NamespacedRef> | undefined): void {
    if (ref?.name) this.#claimQueue.add(keyOf({ namespace: ref.namespace, name: ref.name }));
  }

  #enqueueClaims(namespace: string | undefined): void {
    for (const { metadata } of this.#stores.claims.list(namespace)) this.#enqueue(metadata);
  }

  /** Of a cluster's other volumes it is enough to know that they exist. */
  #transform(volume: PersistentVolume): PersistentVolume {
    const { name, uid, resourceVersion } = volume.metadata;
    return providerOfVolume(volume) ? volume : { metadata: { name, uid, resourceVersion }, spec: {} };
  }

  async #syncClaim(key: string): Promise<Mount> {
    const { claims, volumes, twins, options } = this.#stores;
    const { providerId, mapping } = options.translation.value;
    const claim = claims.get(refOf(key));
    const copy = mapping.copyOf(refOf(key));
    const state = volumes.state();
    if (!claim || !copy) return new Waiting("it is gone, or its namespace is no longer mapped");
    if (state === "loading" || twins.state(copy.namespace) === "loading")
      return new Waiting(`${notListed(volumes) ?? notListed(twins, copy.namespace)}`);
    if (awaitsVolume(claim)) await provision(this.#stores, claim);
    if (state !== "ready") return new Refused(state.message);

    const volume = volumes.get({ name: claim.spec.volumeName || volumeNameFor(claim) });
    if (!volume && claim.status?.phase === "Bound")
      return new Waiting(`its volume ${claim.spec.volumeName} is missing`);
    if (!volume) return new Refused("it has no volume");
    const holder = providerOfVolume(volume);
    if (holder === undefined) return "foreign";
    if (holder !== providerId) return new Refused(`its data is on the provider ${holder}`);
    if (volume.spec.claimRef?.uid !== claim.metadata.uid) return new Refused("it is not bound to its volume");
    // Liqo's agent records nothing. It makes the provider's claim first, under the same name.
    const record = claimRecordOf(volume) ?? { ...copy, made: true };
    // Another node may serve it there, so only a pod that comes here is told.
    if (record.namespace !== copy.namespace)
      return new Refused(
        `its data is in the provider's namespace ${record.namespace}, and the pod would run in ${copy.namespace}`,
      );
    return this.#syncBound(claim, volume, record);
  }

  async #syncBound(claim: VolumeClaim, volume: PersistentVolume, record: ClaimRecord): Promise<Mount> {
    const { twins, options } = this.#stores;
    const fail = (reason: string, error: unknown): Refused => {
      if (!(error instanceof Refused) && !isRefusal(error)) throw error;
      options.recorder.record(
        volumeClaims,
        claim,
        warning(reason, `On ${options.translation.value.nodeName}: ${error.message}`),
      );
      this.#claimQueue.addAfter(keyOf(claim.metadata), retryMs);
      return new Refused(error.message);
    };
    twins.wake(record.namespace);
    const binding = await bind(this.#stores, claim, volume, record).catch((error: unknown) =>
      fail("VolumeUnavailable", error),
    );
    if (binding instanceof Refused) return binding;
    for (const step of [passEdits, reportSize]) {
      await step(this.#stores, binding).catch((error: unknown) => fail("VolumeUpdateFailed", error));
    }
    return { name: binding.twin.metadata.name };
  }

  async #syncVolume(name: string): Promise<void> {
    const { volumes, options } = this.#stores;
    const { home, provider, translation, recorder } = options;
    const volume = volumes.get({ name });
    if (!volume || providerOfVolume(volume) !== translation.value.providerId || !isReclaimable(volume)) return;
    if (volume.spec.persistentVolumeReclaimPolicy !== "Delete" && !volume.metadata.deletionTimestamp) return;
    // Of a volume that Liqo's agent made and this one never saw in use, nothing says where the data is.
    const record = claimRecordOf(volume);
    if (!record || !(await this.#hasServed(record.namespace))) return;
    // The claim's own pass may still be making the provider's claim, which would then come too late to be deleted.
    const { namespace, name: claim } = volume.spec.claimRef ?? {};
    if (claim) await this.#claimQueue.flush(keyOf({ namespace, name: claim })).catch(() => {});
    try {
      if (await reclaim({ home: home.client, provider: provider.client }, name))
        home.log.debug({ volume: name }, "reclaimed");
    } catch (error) {
      if (!isRefusal(error)) throw error;
      recorder.record(persistentVolumes, volume, warning("VolumeFailedDelete", error.message));
      this.#volumeQueue.addAfter(keyOf({ name }), retryMs);
    }
  }

  /** Other teams' agents may use the same provider, and the volumes in their namespaces are theirs to reclaim. */
  async #hasServed(twinNamespace: string): Promise<boolean> {
    const { home, translation } = this.#stores.options;
    const { mapping, nodeName } = translation.value;
    if (mapping.sourceNamespacesOf(twinNamespace).length > 0) return true;
    const node = await home.client.get(nodes, { name: nodeName });
    return !!node && namespacesEverOf(node).includes(twinNamespace);
  }
}

const retryMs = 30_000;
