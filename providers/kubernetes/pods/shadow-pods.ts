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
import { pods } from "../../../src/kube/resources.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { isMadeFor, recordedSource } from "../../../src/mapping/ownership.ts";
import { droppedFieldNotices } from "../../../src/translate/dropped-fields.ts";
import { appliedRecord, type Edit } from "../../../src/translate/pod-edits.ts";
import { nodeOwnerLabels, twinPodMetadata } from "../../../src/translate/pod.ts";
import { shadowPatch, shadowRelease, withHoldAnnotated, type PodPatch } from "../../../src/translate/shadow-edits.ts";
import type { ProviderOptions } from "../options.ts";
import { ignoresSpecChanges, shadowOwning, type TwinPods } from "./twin-pods.ts";

/** Creates, edits and deletes twins through ShadowPods. The twin is the Pod that the provider's controller creates from one. */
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

  async create(pod: Pod, twin: Pod): Promise<void> {
    const { shadows } = this.#twins;
    const sent = withHoldAnnotated(twin);
    // If the reply is lost, only a watch will show the ShadowPod.
    shadows.wake(sent.metadata.namespace ?? "");
    const created = await shadows.client.create(shadowPods, { metadata: sent.metadata, spec: { pod: sent.spec } });
    for (const notice of droppedFieldNotices(sent, { ...sent, spec: shadows.assume(created).spec.pod }))
      this.#options.recorder.record(pods, pod, notice);
  }

  /** The edits for a twin that a ShadowPod owns. `editsOf` gives those for a plain Pod. */
  editsFor(twin: Pod, editsOf: (twin: Pod) => Edit[]): Edit[] {
    const shadow = this.#twins.shadows.get(twin.metadata);
    // A deadline counts as sent once the ShadowPod has it. If that cannot reach the Pod, the agent enforces it.
    const activeDeadlineSeconds = ignoresSpecChanges(twin) ? 0 : (shadow?.spec.pod ?? twin.spec).activeDeadlineSeconds;
    // The provider's controller removes the Pod's scheduling gate.
    const spec = { ...twin.spec, activeDeadlineSeconds, schedulingGates: undefined };
    return [...shadowRelease(shadow), ...editsOf({ ...twin, spec })];
  }

  /** Applies a patch of the twin to the ShadowPod that owns it. */
  async patchTwin(twin: Pod, patch: PodPatch): Promise<void> {
    if (patch.spec && ignoresSpecChanges(twin))
      throw new Refused("the provider's ShadowPod controller passes on no change of image or tolerations");
    const { shadows } = this.#twins;
    const owner = shadowOwning(twin);
    const shadow = owner && shadows.get(owner.metadata);
    if (shadow && shadow.metadata.uid === owner.metadata.uid) await this.#patch(shadow, shadowPatch(patch, shadow));
  }

  /** Only the ShadowPod says how a Pod that is gone has ended, and its watch may be further behind than the Pod's. */
  async refresh(pod: Pod): Promise<void> {
    const { shadows } = this.#twins;
    const cached = this.#twins.shadowOf(pod.metadata);
    const fresh = cached && (await ignoreStatus(shadows.client.get(shadowPods, cached.metadata), 403));
    if (fresh && hasLabels(fresh, nodeOwnerLabels(this.#options.translation.value))) shadows.assume(fresh);
  }

  /** For a pod that has no twin. Throws if it has a ShadowPod, from which a twin may yet be created. */
  async waitIfPending(pod: Pod): Promise<void> {
    const shadow = this.#twins.shadowOf(pod.metadata);
    if (!shadow) return;
    // No controller makes another Pod for a ShadowPod that has ended.
    if (isFinished(shadow.status)) await this.#twins.shadows.delete(shadow);
    else if (shadow.status?.message) throw new Refused(`the provider refused the pod: ${shadow.status.message}`);
    const overdueAt = Date.parse(shadow.metadata.creationTimestamp ?? "") + quietWaitMs;
    const message = `the provider's ShadowPod ${keyOf(shadow.metadata)} has no Pod`;
    if (Date.now() < overdueAt) throw new Waiting(message, overdueAt);
    if (shadow.status?.phase && shadow.status.phase !== "Unknown") throw new Waiting(message);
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
    // Another namespace is now mapped to this twin namespace, and a new Pod would mount that one's Secrets.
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
    await ignoreStatus(this.#patch(shadow, { metadata }), 404);
  }

  /** Deletes the ShadowPod first, or the provider's controller would create the Pod again. */
  async deleteTwin(twin: Pod, grace: number): Promise<void> {
    const { cache, shadows } = this.#twins;
    const owner = shadowOwning(twin);
    const cached = shadows.get(twin.metadata);
    if (cached && cached.metadata.uid === owner?.metadata.uid) await this.#delete(cached, grace);
    else if (owner && shadows.state(twin.metadata.namespace) !== "ready") await cache.client.delete(shadowPods, owner);

    const permission = `delete ${twin.metadata.namespace}`;
    if (this.#denied.has(permission)) return;
    await cache.delete(twin, grace).catch((error: unknown) => {
      if (!isRbacDenied(error)) throw error;
      this.#denied.set(permission, true);
    });
  }

  async #delete(shadow: ShadowPod, grace: number): Promise<void> {
    const { shadows, cache } = this.#twins;
    const { uid, annotations } = shadow.metadata;
    const twin = cache.get(shadow.metadata);
    // Only our own controller reads the annotation. Under any other, the twin has the grace period of its spec.
    const mustAnnotate =
      twin?.metadata.annotations?.[records.shadowApplied] !== undefined &&
      grace !== twin.spec.terminationGracePeriodSeconds;
    if (mustAnnotate && annotations?.[records.graceSeconds] !== `${grace}`) {
      const metadata = { uid, annotations: { [records.graceSeconds]: `${grace}` } };
      await ignoreStatus(this.#patch(shadow, { metadata }), 404, 409, 422);
    }
    // The garbage collector must not delete the Pod before it has its grace period. That change wakes the pod again.
    if (!mustAnnotate || twin.metadata.deletionTimestamp) await shadows.delete(shadow);
  }

  async #patch({ metadata }: ShadowPod, patch: object): Promise<void> {
    const { shadows } = this.#twins;
    shadows.assume(await shadows.client.patch(shadowPods, metadata, "merge", patch));
  }
}
