import { LRUCache } from "lru-cache";
import { shadowPods } from "../../../src/api/resources.ts";
import { recordOf } from "../../../src/api/twin-record.ts";
import {
  Refused,
  type CreateOptions,
  type NamespaceState,
  type SearchOptions,
  type Sighting,
  type TwinLookup,
  type Backend,
  type BackendListener,
  type Twin,
} from "../../../src/backend/backend.ts";
import { podDataFrom } from "../../../src/backend/pod-data.ts";
import { runsOnce } from "../../../src/backend/pod-rules.ts";
import { ProjectedVolumes } from "../../../src/backend/projected-volumes.ts";
import { notListed, quietWaitMs, Waiting } from "../../../src/backend/waiting.ts";
import { isTokenSecret } from "../../../src/kinds/secret.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import { keyOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { pods } from "../../../src/kube/resources.ts";
import type { KubeObject, Pod } from "../../../src/kube/types.ts";
import { otherConsumerNote } from "../../../src/mapping/other-consumer.ts";
import { isMadeFor, sourceOf, sourceRecords } from "../../../src/mapping/ownership.ts";
import { withSourceNames, withSourceNamesIn } from "../../../src/mapping/qualified-names.ts";
import { droppedFieldNotices } from "../../../src/translate/dropped-fields.ts";
import type { PlacementFacts } from "../../../src/translate/placement-facts.ts";
import { appliedRecord } from "../../../src/translate/pod-edits.ts";
import { nodeOwnerLabels, twinPod, twinPodMetadata, type TwinOptions } from "../../../src/translate/pod.ts";
import { originOf } from "../../../src/translate/source-names.ts";
import { twinOwner } from "../../../src/translate/twin-owner.ts";
import { podSearch, referenceNotices, referenceRefusal } from "../../../src/translate/unknown-references.ts";
import { allInOrder } from "../../../src/util/promises.ts";
import { patchedPod } from "../custom-resources/patched.ts";
import { Reflections } from "../dependencies/reflections.ts";
import type { ProviderOptions } from "../options.ts";
import { KubernetesAccess } from "./access.ts";
import { placementReader } from "./placement.ts";
import { ShadowPods } from "./shadow-pods.ts";
import { startTokenCollector } from "./token-collector.ts";
import { ensureTokenSecret } from "./token-secrets.ts";
import { TwinEditor } from "./twin-editor.ts";
import { shadowOwning, TwinPods } from "./twin-pods.ts";
import { searchTwin } from "./twin-search.ts";

/** Runs each pod as a Pod in another cluster, created directly or through a ShadowPod. It needs permissions only in the twin namespaces. */
export class KubernetesBackend implements Backend {
  readonly twins: TwinPods;
  readonly reflections: Reflections;
  readonly access: KubernetesAccess;
  readonly #options: ProviderOptions;
  readonly #editor: TwinEditor;
  readonly #shadows: ShadowPods;
  readonly #volumes: ProjectedVolumes;
  readonly #readPlacement: (pod: Pod) => Promise<PlacementFacts>;
  readonly #mayPatchStatus: LRUCache<string, boolean>;

  constructor(options: ProviderOptions) {
    this.#options = options;
    this.twins = new TwinPods(options);
    this.reflections = new Reflections(options, this.twins);
    this.access = new KubernetesAccess(options.provider.client, this.twins, options.translation);
    this.#shadows = new ShadowPods(options, this.twins);
    this.#volumes = new ProjectedVolumes(podDataFrom(options.home.client));
    this.#editor = new TwinEditor(this.twins, this.#shadows, options.syncContext, (pod) =>
      this.reflections.prepare(pod),
    );
    this.#readPlacement = placementReader(options);
    this.#mayPatchStatus = new LRUCache({
      max: 1000,
      ttl: 60_000,
      fetchMethod: (namespace) =>
        options.provider.client.may({ verb: "patch", resource: "pods", subresource: "status", namespace }),
    });
  }

  start(listener: BackendListener): void {
    const { twins, reflections } = this;
    const { translation } = this.#options;
    twins.cache.onChange(({ object, previous, removed }) => {
      const pod = translation.value.mapping.sourceOf(object.metadata);
      const replaced = previous && previous.metadata.uid !== object.metadata.uid ? previous : undefined;
      const departed = removed ? object : replaced;
      if (pod) listener.podChanged(pod, departed && twins.toTwin(twins.withSourceRecords(departed)));
    });
    twins.shadows.onChange(({ object }) => {
      const pod = translation.value.mapping.sourceOf(object.metadata);
      if (pod) listener.podChanged(pod);
    });
    reflections.onDependencyChange((pod) => listener.podChanged(pod));
    reflections.twinSecrets.onChange(({ object, previous }) => {
      const pod = previous && isTokenSecret(object) && sourceOf(object, translation.value.mapping);
      if (pod) listener.podChanged(pod);
    });
    startTokenCollector(this.#options, reflections.twinSecrets);
    for (const cache of [twins.cache, twins.shadows, reflections.twinSecrets])
      twins.onStateOf(cache, (namespace) => listener.namespaceChanged(namespace));
    let seen = this.#options.syncContext.value.rules;
    this.#options.syncContext.follow(({ rules }) => {
      if (rules !== seen && (rules.builtIn.pods ?? seen.builtIn.pods)) listener.namespaceChanged(undefined);
      seen = rules;
    });
  }

  get(ref: NamespacedRef): TwinLookup {
    const { translation } = this.#options;
    const [twin, shadow, pod] = [this.twins.get(ref), this.twins.shadowOf(ref), this.#options.homePods.get(ref)];
    const phase = shadow && pod && isMadeFor(shadow, pod) ? shadow.status?.phase : undefined;
    return {
      namespace: this.#stateOf(ref.namespace),
      twin: twin && {
        ...this.twins.toTwin(twin),
        refusals: pod ? withSourceNamesIn(this.#editor.refusalsOf(twin), originOf(pod, translation.value)) : undefined,
      },
      homeAddress: pod && this.reflections.tunnel.addressOf(pod),
      outcome: phase === "Succeeded" || phase === "Failed" ? phase : undefined,
    };
  }

  #stateOf(namespace: string): NamespaceState {
    const name = this.#options.translation.value.mapping.twinNamespace(namespace);
    if (name === undefined) return { state: "unmapped" };
    const state = this.twins.cache.state(name);
    if (state instanceof ApiError) return { state: "unavailable", reason: `on the provider: ${state.message}` };
    const reason = notListed(this.twins.cache, name) ?? notListed(this.twins.shadows, name);
    return reason ? { state: "loading", reason } : { state: "ready", name };
  }

  list(namespace: string): NamespacedRef[] {
    return this.twins.podsIn(namespace);
  }

  cleanUp(pod: NamespacedRef): Promise<void> {
    return this.#shadows.cleanUp(pod);
  }

  async confirm(pod: Pod): Promise<Twin | undefined> {
    const found = await this.#fetchTwin(pod);
    if (!found) await this.#shadows.refresh(pod);
    return found && isMadeFor(found, pod) ? this.twins.toTwin(found) : undefined;
  }

  search(pod: Pod, options: SearchOptions): Promise<Sighting | undefined> {
    return searchTwin(this.#options, this.twins, pod, options);
  }

  async isCurrent(pod: Pod): Promise<boolean> {
    const twin = this.twins.of(pod);
    if (!twin || (pod.metadata.generation ?? 1) === 1) return true;
    const observed = twin.status?.observedGeneration ?? Infinity;
    return observed >= (twin.metadata.generation ?? 0) && (await this.#editor.isUpToDate(pod, twin));
  }

  async create(pod: Pod, options: CreateOptions): Promise<void> {
    const { translation, recorder } = this.#options;
    await this.#shadows.waitIfPending(pod);
    const inputs = await this.reflections.prepareTwin(pod);
    const placement = await this.#readPlacement(pod);
    const namespace = translation.value.mapping.twinNamespace(pod.metadata.namespace);
    if (namespace === undefined) throw new Waiting("the namespace is no longer mapped");

    const relaxed = new Set<string>();
    const onRelaxed = (message: string): void => void relaxed.add(message);
    const twin = await this.#twinFor(pod, namespace, { ...options, ...inputs, placement, onRelaxed });
    await this.#send(pod, twin).catch((error: unknown) => this.#rethrowAsAtHome(pod, error));
    for (const notice of referenceNotices(pod, twin, translation.value, podSearch)) recorder.record(pods, pod, notice);
    for (const message of relaxed) recorder.record(pods, pod, warning("ConstraintRelaxed", message));
  }

  async update(pod: Pod): Promise<number | undefined> {
    const twin = this.twins.of(pod);
    if (!twin) return undefined;
    const tokens = {
      cache: this.reflections.twinSecrets,
      volumes: this.#volumes,
      context: this.#options.translation.value,
    };
    // An edit that the provider refuses must not let a token expire, nor the other way round.
    const [dueAt] = await allInOrder([ensureTokenSecret(pod, twin, tokens), this.#editor.edit(pod, twin)]).catch(
      (error: unknown) => this.#rethrowAsAtHome(pod, error),
    );
    return dueAt;
  }

  async delete(pod: NamespacedRef, { id }: Twin, grace: number): Promise<void> {
    const twin = this.twins.get(pod);
    if (twin?.metadata.uid !== id) return;
    await (shadowOwning(twin) ? this.#shadows.deleteTwin(twin, grace) : this.twins.cache.delete(twin, grace));
  }

  /** The provider's refusal goes to the pod's status, so it must name the pod and not its twin. */
  #rethrowAsAtHome(pod: Pod, error: unknown): never {
    if (error instanceof Refused)
      error.message = withSourceNames(error.message, originOf(pod, this.#options.translation.value));
    throw error;
  }

  /** Translates the pod, and applies the configured patches. */
  async #twinFor(pod: Pod, namespace: string, options: TwinOptions): Promise<Pod> {
    const withoutReadinessGates = !!pod.spec.readinessGates?.length && !(await this.#mayPatchStatus.fetch(namespace));
    const context = this.#options.syncContext.value;
    const twin = await patchedPod(pod, twinPod(pod, context, { ...options, withoutReadinessGates }), context);
    const refusal = referenceRefusal(pod, twin, context, podSearch);
    if (refusal) throw new Refused(refusal);
    twin.metadata.annotations = { ...twin.metadata.annotations, ...appliedRecord(pod, context, twin) };
    // A pod that names its node can have no scheduling gate, and a configured patch may name one.
    if (twin.spec.nodeName && !runsOnce(pod)) delete twin.spec.schedulingGates;
    return twin;
  }

  /** Creates the twin as a Pod, or else through a ShadowPod. */
  async #send(pod: Pod, twin: Pod): Promise<void> {
    const { provider } = this.#options;
    const { namespace = "" } = twin.metadata;
    if (!this.#shadows.isUsedIn(namespace)) {
      try {
        return await this.#createPod(pod, twin);
      } catch (error) {
        if (!this.#shadows.takesOver(namespace, error))
          throw await this.#creationError(error, "pod", twin, () => this.#fetchTwin(pod));
      }
    }
    await this.#shadows.create(pod, twin).catch(async (error: unknown) => {
      throw await this.#creationError(error, "ShadowPod", twin, () => provider.client.get(shadowPods, twin.metadata));
    });
  }

  async #createPod(pod: Pod, twin: Pod): Promise<void> {
    const { provider, recorder, translation } = this.#options;
    const metadata = { ...twin.metadata, ownerReferences: twinOwner(translation.value) };
    const { spec } = this.twins.cache.assume(await provider.client.create(pods, { ...twin, metadata }));
    for (const notice of droppedFieldNotices(twin, { ...twin, spec })) recorder.record(pods, pod, notice);
  }

  /** Says what a failure to create the twin means for its pod. `fetchExisting` reads the object that has its name. */
  async #creationError(
    error: unknown,
    kind: "pod" | "ShadowPod",
    twin: Pod,
    fetchExisting: () => Promise<KubeObject | undefined>,
  ): Promise<unknown> {
    if (!(error instanceof ApiError) || error.code === 429) return error;
    if (error.status.reason !== "AlreadyExists")
      return error.code === 409 ? error : new Refused(`the provider refused the pod: ${error.message}`);
    const existing = await fetchExisting();
    if (existing && !this.twins.isOurs(this.twins.withSourceRecords(existing))) {
      const note = otherConsumerNote(existing, this.#options.translation.value.homeId);
      return new Refused(
        `the provider has a ${kind} ${keyOf(twin.metadata)} that is not this node's, and it is left alone${note}`,
      );
    }
    // The watch wakes the pod sooner, but it never shows an object that has come and gone between two lists.
    const retryAt = Date.now() + (existing ? quietWaitMs : 200);
    return new Waiting("the provider had a pod of this name a moment ago, and its watch has not caught up", retryAt);
  }

  /** Reads the Pod that has the twin's name from the provider itself. It may be someone else's. */
  async #fetchTwin(pod: Pod): Promise<Pod | undefined> {
    const { provider, translation } = this.#options;
    const ref = translation.value.mapping.copyOf(pod.metadata);
    if (!ref) throw new Error("the namespace is no longer mapped");
    const stored = await provider.client.get(pods, ref);
    if (!stored) return undefined;
    const found = this.twins.withSourceRecords(stored);
    if (this.twins.isOurs(found)) return this.twins.withSourceRecords(this.twins.cache.assume(stored));
    const isTwin = isMadeFor(found, pod) || found.metadata.uid === recordOf(pod)?.id;
    // If a ShadowPod owns the Pod, the provider's controller restores its labels.
    return isTwin && !shadowOwning(found) ? this.#restoreLabels(pod, found) : found;
  }

  /** A twin drops out of the watch when someone removes our labels. This brings it back. */
  #restoreLabels(pod: Pod, twin: Pod): Promise<Pod> {
    const context = this.#options.translation.value;
    const labels = { ...twinPodMetadata(pod, context).labels, ...twin.metadata.labels, ...nodeOwnerLabels(context) };
    const metadata = { uid: twin.metadata.uid, labels, annotations: sourceRecords(pod.metadata) };
    return this.#editor.send(twin, { patch: { metadata } });
  }
}
