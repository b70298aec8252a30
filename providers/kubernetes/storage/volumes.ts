import { recordOf } from "../../../src/api/twin-record.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { DependencyController, type PodDependency } from "../../../src/backend/dependency.ts";
import { notListed, Waiting } from "../../../src/backend/waiting.ts";
import { Cache } from "../../../src/kube/cache.ts";
import {
  sameName,
  startController,
  watch,
  watchState,
  type Controller,
  type Keys,
  type Watch,
} from "../../../src/kube/controller.ts";
import { isRefusal, ignoreStatus } from "../../../src/kube/errors.ts";
import type { NamespacedRef } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { nodes, persistentVolumes, pods, volumeClaims } from "../../../src/kube/resources.ts";
import type { PersistentVolume, VolumeClaim } from "../../../src/kube/types.ts";
import { followByNamespace, watchSourceState, watchTargetState } from "../../../src/mapping/changes.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import { nameOnProvider } from "../../../src/translate/metadata.ts";
import {
  awaitsVolume,
  claimNameOf,
  claimRecordOf,
  providerOfVolume,
  volumeNameFor,
  type ClaimRecord,
} from "../../../src/translate/volume.ts";
import type { Log } from "../../../src/util/log.ts";
import type { Outgoing, RunningKind } from "../dependencies/outgoing.ts";
import { bind, passEdits, reportSize } from "./bound.ts";
import { classRemedy, explainIfOfOtherClass } from "./other-classes.ts";
import { provision } from "./provision.ts";
import { isReclaimable, namespacesEverOf, reclaim } from "./reclaim.ts";
import type { Stores } from "./stores.ts";

/** What a pod can mount for a claim. "foreign" is a claim that is not of a virtual class. */
type Mount = { readonly name: string } | "foreign" | "gone" | Waiting | Refused;

const retryMs = 30_000;
/** How long a claim's deletion, or a change of the mapping, may take to reach the pod. */
const goneRecheckMs = 1000;

/** Serves claims of the virtual class from the provider's storage. */
export class Volumes implements RunningKind {
  readonly source: Cache<VolumeClaim>;
  readonly target: Cache<VolumeClaim>;
  readonly sourceOf = recordedSource;
  readonly #stores: Stores;
  readonly #claims: DependencyController<Mount>;
  readonly #volumes: Controller;

  constructor(outgoing: Outgoing) {
    const { options } = outgoing;
    const { home, translation, kinds } = options;
    const without = "no volume claim is served";
    const claims = (this.source = outgoing.homeCache(volumeClaims, { optional: true, without }));
    const volumes = new Cache(home, persistentVolumes, {
      optional: true,
      transform: (volume) => this.#transform(volume),
    });
    const twins = (this.target = outgoing.twinCache(volumeClaims));
    this.#stores = { options, claims, volumes, twins };
    volumes.start();
    translation.follow(({ mapping }) => {
      claims.setNamespaces(mapping.sourceNamespaces);
      twins.setNamespaces(mapping.targetNamespaces);
    });

    const { workers } = kinds.persistentvolumeclaim;
    const watchMapping: Watch = (controller) => followByNamespace(translation, (each) => controller.enqueueAll(each));
    const named = ({ namespace, name }: Partial<NamespacedRef> = {}): Keys => !!name && { namespace, name };
    this.#claims = new DependencyController(home, {
      name: volumeClaims.plural,
      workers,
      keys: (namespace) => claims.list(namespace),
      watches: [
        watch(claims, sameName),
        watch(twins, (twin) => named(recordedSource(twin))),
        watch(volumes, ({ spec }) => named(spec.claimRef)),
        // The cache keeps no `claimRef` of a volume that is not ours, and a claim may be waiting for one.
        watch(volumes, (_, { previous }) => !previous && volumes.state() === "ready" && this.#claims.waiters.objects()),
        watchSourceState(claims),
        watchState(volumes),
        watchTargetState(twins, () => translation.value.mapping),
        watchMapping,
      ],
      reconcile: (ref) => this.#syncClaim(ref),
      whyWaiting: (mount) => (mount instanceof Waiting ? mount.message : undefined),
    });
    this.#volumes = startController(home, {
      name: persistentVolumes.plural,
      workers,
      keys: () => volumes.list().filter(isReclaimable),
      watches: [
        watch(volumes, sameName),
        watch(claims, ({ spec }) => named({ name: spec.volumeName ?? "" })),
        watchMapping,
      ],
      reconcile: ({ name }, log) => this.#syncVolume(name, log),
    });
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

  enqueueAll(): void {
    this.#claims.controller.enqueueAll();
    this.#volumes.enqueueAll();
  }

  readonly dependency: PodDependency = async (waiter) => {
    const { pod } = waiter;
    const { claims, options } = this.#stores;
    const namespace = pod.metadata.namespace ?? "";
    const names = new Map<string, string>();
    for (const volume of pod.spec.volumes ?? []) {
      const name = claimNameOf(pod, volume);
      if (name === undefined) continue;
      const state = claims.state(namespace);
      const [ref, notYet] = [{ namespace, name }, `claim ${name} cannot be mounted yet: `];
      if (state === "loading") {
        this.#claims.waiters.report(ref, notListed(claims, namespace));
        throw this.#claims.waiters.add(ref, waiter, notYet);
      }
      if (state !== "ready") {
        claims.wake(namespace);
        throw new Refused(`the pod's volume claims cannot be read: ${state.message}`);
      }
      const fresh = await options.home.client.get(volumeClaims, ref);
      // A terminating claim still serves a pod that has had a twin, since Kubernetes keeps the claim for that pod.
      if (!fresh || (fresh.metadata.deletionTimestamp && !recordOf(pod)))
        throw new Refused(`claim ${name} does not exist, or is being deleted`);
      if (volume.ephemeral && !fresh.metadata.ownerReferences?.some(({ uid }) => uid === pod.metadata.uid)) {
        throw new Refused(`claim ${name} was not made for this pod`);
      }
      const mount = await this.#claims.flush(claims.assume(fresh).metadata);
      if (mount === "gone")
        throw new Waiting(`${notYet}it is gone, or its namespace is no longer mapped`, Date.now() + goneRecheckMs);
      if (mount instanceof Waiting) throw this.#claims.waiters.add(ref, waiter, notYet);
      if (mount instanceof Refused) throw new Refused(`claim ${name} cannot be mounted: ${mount.message}`);
      if (mount !== "foreign") names.set(volume.name, mount.name);
      else if (!volume.ephemeral) {
        await this.#refuseAnothersData(ref);
        const needed = nameOnProvider(ref, options.translation.value);
        const message = `Claim ${name} is not of a virtual class, so its data stays here and the pod needs a claim ${needed} on the provider. ${classRemedy(namespace, options)}`;
        options.recorder.record(volumeClaims, fresh, warning("VolumeNotReflected", message));
        options.recorder.record(pods, pod, warning("VolumeNotReflected", message));
      }
    }
    return { claims: Object.fromEntries(names) };
  };

  /** Of a cluster's other volumes it is enough to know that they exist. */
  #transform(volume: PersistentVolume): PersistentVolume {
    const { name, uid, resourceVersion } = volume.metadata;
    return providerOfVolume(volume) ? volume : { metadata: { name, uid, resourceVersion }, spec: {} };
  }

  async #syncClaim(ref: NamespacedRef): Promise<Mount> {
    const { claims, volumes, twins, options } = this.#stores;
    const { providerId, mapping } = options.translation.value;
    const claim = claims.get(ref);
    const copy = mapping.copyOf(ref);
    const state = volumes.state();
    const loading = copy && notListed(claims, ref.namespace);
    if (loading && !claim) return new Waiting(loading);
    if (!claim || !copy) return "gone";
    if (state === "loading" || twins.state(copy.namespace) === "loading")
      return new Waiting(`${notListed(volumes) ?? notListed(twins, copy.namespace)}`);
    if (awaitsVolume(claim)) await provision(this.#stores, claim);
    else explainIfOfOtherClass(options, claim);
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
      this.#claims.controller.enqueueAt(claim.metadata, Date.now() + retryMs);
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

  async #syncVolume(name: string, log: Log): Promise<number | void> {
    const { volumes, options } = this.#stores;
    const { home, provider, translation, recorder } = options;
    const volume = volumes.get({ name });
    if (!volume || providerOfVolume(volume) !== translation.value.providerId || !isReclaimable(volume)) return;
    if (volume.spec.persistentVolumeReclaimPolicy !== "Delete" && !volume.metadata.deletionTimestamp) return;
    // Of a volume that Liqo's agent made and this one never saw in use, nothing says where the data is.
    const record = claimRecordOf(volume);
    if (!record || !(await this.#hasServed(record.namespace))) return;
    // The claim's own reconcile may still be making the provider's claim, which would then come too late to be deleted.
    const { namespace, name: claim } = volume.spec.claimRef ?? {};
    if (claim) await this.#claims.flush({ namespace, name: claim }).catch(() => {});
    try {
      if (await reclaim({ home: home.client, provider: provider.client }, name))
        log.debug({ volume: name }, "reclaimed");
    } catch (error) {
      if (!isRefusal(error)) throw error;
      recorder.record(persistentVolumes, volume, warning("VolumeFailedDelete", error.message));
      return Date.now() + retryMs;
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
