import { LRUCache } from "lru-cache";
import { records } from "../../../src/api/names.ts";
import { shadowPods } from "../../../src/api/resources.ts";
import type { ShadowPod } from "../../../src/api/shadows.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { graceSeconds } from "../../../src/backend/pod-rules.ts";
import { quietWaitMs, Waiting } from "../../../src/backend/waiting.ts";
import { isRbacDenied, ignoreStatus } from "../../../src/kube/errors.ts";
import { hasLabels, keyOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { isMadeFor, recordedSource } from "../../../src/mapping/ownership.ts";
import { appliedRecord } from "../../../src/translate/pod-edits.ts";
import { nodeOwnerLabels, twinPodMetadata } from "../../../src/translate/pod.ts";
import type { ProviderOptions } from "../options.ts";
import { shadowOwning, type TwinPods } from "./twin-pods.ts";

/** Has the provider's controller make and delete twins. A twin is still the Pod, and its ShadowPod only the means. */
export class ShadowPods {
  readonly #options: ProviderOptions;
  readonly #twins: TwinPods;
  /** `<verb> <twin namespace>` for what the credential has lately been refused on Pods. */
  readonly #denied = new LRUCache<string, true>({ max: 10_000, ttl: 300_000 });

  constructor(options: ProviderOptions, twins: TwinPods) {
    this.#options = options;
    this.#twins = twins;
  }

  isUsedIn(twinNamespace: string): boolean {
    const { backend } = this.#options;
    return backend === "auto" ? this.#denied.has(`create ${twinNamespace}`) : backend === "shadowpod";
  }

  /** Whether a ShadowPod can stand in for a Pod whose creation has failed in this way. */
  takesOver(twinNamespace: string, error: unknown): boolean {
    if (this.#options.backend !== "auto" || !isRbacDenied(error)) return false;
    this.#twins.shadows.wake(twinNamespace);
    if (this.#twins.shadows.state(twinNamespace) !== "ready") return false;
    this.#denied.set(`create ${twinNamespace}`, true);
    return true;
  }

  async create(twin: Pod): Promise<ShadowPod> {
    const { shadows } = this.#twins;
    // If the reply is lost, only a watch will show it.
    shadows.wake(twin.metadata.namespace ?? "");
    return shadows.assume(
      await shadows.client.create(shadowPods, { metadata: twin.metadata, spec: { pod: twin.spec } }),
    );
  }

  /** Only the ShadowPod says how a Pod that is gone has ended, and its watch may be further behind than the Pod's. */
  async refresh(pod: Pod): Promise<void> {
    const { shadows } = this.#twins;
    const cached = this.#twins.shadowOf(pod.metadata);
    const fresh = cached && (await ignoreStatus(shadows.client.get(shadowPods, cached.metadata), 403));
    if (fresh && hasLabels(fresh, nodeOwnerLabels(this.#options.translation.value))) shadows.assume(fresh);
  }

  /** For a pod that has no twin: returns only if it has no ShadowPod either. */
  async awaitTwin(pod: Pod): Promise<void> {
    const shadow = this.#twins.shadowOf(pod.metadata);
    if (!shadow) return;
    // No controller makes another Pod for a ShadowPod that has ended.
    if (isFinished(shadow.status)) await this.#twins.shadows.delete(shadow);
    else if (shadow.status?.message) throw new Refused(`the provider refused the pod: ${shadow.status.message}`);
    const tellAt = Date.parse(shadow.metadata.creationTimestamp ?? "") + quietWaitMs;
    const message = `the provider's ShadowPod ${keyOf(shadow.metadata)} has no Pod`;
    if (Date.now() < tellAt) throw new Waiting(message, tellAt);
    if (shadow.status?.phase && shadow.status.phase !== "Unknown") throw new Waiting(message, Date.now() + quietWaitMs);
    throw new Refused(
      `no Pod has been made from the provider's ShadowPod ${keyOf(shadow.metadata)}; see this pod's events, and check that the provider's controller runs`,
    );
  }

  /** Adopts a ShadowPod that Liqo's agent left, and deletes one that must make no more Pods. */
  async cleanUp(ref: NamespacedRef): Promise<void> {
    const { homePods, translation } = this.#options;
    const { shadows } = this.#twins;
    const shadow = this.#twins.shadowOf(ref);
    if (!shadow || shadow.metadata.deletionTimestamp) return;
    const pod = homePods.get(recordedSource(shadow));
    if (!pod || !isMadeFor(shadow, pod)) return this.#delete(shadow, 1);
    // Its namespace was mapped here before. A Pod that came of it now would mount the present one's Secrets.
    const isDisplaced = pod.metadata.namespace !== ref.namespace;
    if (isDisplaced) return this.#twins.get(ref) || isFinished(shadow.status) ? undefined : this.#delete(shadow, 1);
    const twin = this.#twins.of(pod);
    // A finished twin keeps its ShadowPod, and so its logs, for as long as the pod exists.
    if (pod.metadata.deletionTimestamp || (isFinished(pod.status) && !isFinished(twin?.status))) {
      return this.#delete(shadow, graceSeconds(pod));
    }
    const stored = shadows.get(shadow.metadata);
    if (!stored || this.#twins.isTwin(stored)) return;
    const { labels, annotations } = twinPodMetadata(pod, translation.value);
    const metadata = {
      uid: shadow.metadata.uid,
      labels,
      annotations: { ...annotations, ...appliedRecord(pod, translation.value) },
    };
    const adopted = await ignoreStatus(shadows.client.patch(shadowPods, shadow.metadata, "merge", { metadata }), 404);
    if (adopted) shadows.assume(adopted);
  }

  /** The ShadowPod is dealt with first, or its controller would make the Pod again. */
  async deleteTwin(twin: Pod, grace: number): Promise<void> {
    const { cache, shadows } = this.#twins;
    const owner = shadowOwning(twin);
    const cached = shadows.get(twin.metadata);
    if (cached && cached.metadata.uid === owner?.metadata.uid) await this.#delete(cached, grace);
    else if (owner && shadows.state(twin.metadata.namespace) !== "ready") await cache.client.delete(shadowPods, owner);

    const right = `delete ${twin.metadata.namespace}`;
    if (this.#denied.has(right)) return;
    await cache.delete(twin, grace).catch((error: unknown) => {
      if (!isRbacDenied(error)) throw error;
      this.#denied.set(right, true);
    });
  }

  async #delete(shadow: ShadowPod, grace: number): Promise<void> {
    const { shadows, cache } = this.#twins;
    const { uid, annotations } = shadow.metadata;
    const twin = cache.get(shadow.metadata);
    // Only our own controller reads this. Under any other, the twin has the grace period of its spec.
    const isHeard = twin?.metadata.annotations?.[records.shadowApplied] !== undefined;
    const usual = twin?.spec.terminationGracePeriodSeconds;
    const mustTell = isHeard && grace !== usual;
    if (mustTell && annotations?.[records.graceSeconds] !== `${grace}`) {
      const metadata = { uid, annotations: { [records.graceSeconds]: `${grace}` } };
      const told = await ignoreStatus(
        shadows.client.patch(shadowPods, shadow.metadata, "merge", { metadata }),
        404,
        409,
        422,
      );
      if (told) shadows.assume(told);
    }
    // Until the Pod has its grace period, the garbage collector must not get to it. Its change brings us back here.
    if (!mustTell || twin?.metadata.deletionTimestamp) await shadows.delete(shadow);
  }
}
