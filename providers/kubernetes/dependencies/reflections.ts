import { shadowPods, shadowSlices } from "../../../src/api/resources.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { cameFromProvider, type SyncContext } from "../../../src/custom-resources/translate.ts";
import { configMapKind, ingressKind, isTokenSecret, secretKind, type Policy } from "../../../src/kinds/built-in.ts";
import type { ReflectedKind } from "../../../src/kinds/kind.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import type { NamespacedRef } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import * as kinds from "../../../src/kube/resources.ts";
import type { ConfigMap, Ingress, KubeObject, Pod, Resource, Secret } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import type { Reflection } from "../../../src/reflect/engine.ts";
import { rootCaName } from "../../../src/translate/data.ts";
import { tlsSecretsOf } from "../../../src/translate/ingress.ts";
import { podRefusal, staysHome } from "../../../src/translate/pod-checks.ts";
import { apiAccess } from "../../../src/translate/tokens.ts";
import { allInOrder } from "../../../src/util/promises.ts";
import { CustomSync } from "../custom-resources/custom-sync.ts";
import { withAddressesHome } from "../network/addresses-home.ts";
import { Policies } from "../network/policies.ts";
import { reflectServices } from "../network/services.ts";
import type { ProviderOptions } from "../options.ts";
import type { TwinPods } from "../pods/twin-pods.ts";
import { Volumes } from "../storage/volumes.ts";
import { copyDelay, type CopyCaches } from "./copy-delay.ts";
import { bringEventsHome } from "./events-home.ts";
import { Outgoing } from "./outgoing.ts";

const { configMaps, ingresses, pods, secrets } = kinds;

/** The kinds that go out to the provider, in the order in which `twinlet remove` takes them back. */
export const outgoingResources: Resource[] = [
  ingresses,
  shadowSlices,
  kinds.endpointSlices,
  kinds.services,
  configMaps,
  secrets,
  kinds.networkPolicies,
];

interface Copier<T extends KubeObject> extends CopyCaches {
  readonly reflection: Reflection<T, T, SyncContext>;
}

/** Everything but pods that travels between the two clusters. */
export class Reflections {
  /** Our Secrets on the provider, those with pods' tokens included. */
  readonly twinSecrets: Cache<Secret>;
  readonly volumes: Volumes | undefined;
  readonly custom: CustomSync;
  readonly #outgoing: Outgoing;
  readonly #configMaps: Copier<ConfigMap> | undefined;
  readonly #secrets: Copier<Secret> | undefined;
  readonly #policies: Policies | undefined;

  constructor(options: ProviderOptions, twins: TwinPods) {
    const { homePods, kinds: settings, translation } = options;
    const outgoing = (this.#outgoing = new Outgoing(options, twins));
    const sourceOf = (twin: KubeObject): NamespacedRef | undefined => twins.podOf(twin);
    const ofPods = { source: homePods, sourceOf, view: (twin: KubeObject) => twins.withSourceRecords(twin) };
    outgoing.subjects.set(pods.kind, { ...ofPods, target: twins.cache });
    outgoing.subjects.set(shadowPods.kind, { ...ofPods, target: twins.shadows });
    outgoing.builtInSources.add(homePods);

    this.twinSecrets = outgoing.twinCache(secrets, { transform: withoutTokens });
    translation.follow(({ mapping }) => this.twinSecrets.setNamespaces(mapping.targetNamespaces));
    this.custom = new CustomSync(outgoing, () => this.#secrets?.reflection);
    const homeIngresses = this.#reflectIngresses();
    if (settings.secret.workers > 0) this.#secrets = this.#reflectSecrets(homeIngresses);
    if (settings.configmap.workers > 0) {
      const ends = { source: outgoing.homeCache(configMaps), target: outgoing.twinCache(configMaps) };
      const kind = this.#unlessAll(configMaps, settings.configmap.policy, configMapKind);
      this.#configMaps = { ...ends, reflection: outgoing.reflect(kind, { ...settings.configmap, ...ends }) };
    }
    if (settings.service.workers > 0) reflectServices(outgoing);
    if (settings.networkpolicy.workers > 0) this.#policies = new Policies(outgoing);
    if (settings.persistentvolumeclaim.workers > 0) this.volumes = new Volumes(outgoing);
    this.custom.start(settings.event.workers > 0 ? bringEventsHome(options, outgoing.subjects) : undefined);
  }

  enqueueAll(): void {
    this.#outgoing.enqueueAll();
    this.volumes?.enqueueAll();
  }

  /**
   * Puts what a pod refers to on the provider. A kubelet would not wait for an optional reference or a pull secret,
   * and would gladly mount a stranger's object of the same name, so the twin is not made until this has succeeded.
   */
  async prepare(pod: Pod): Promise<void> {
    const references = referencesOf(pod.spec);
    const ownCa = apiAccess(pod, this.#outgoing.options.translation.value) === "provider";
    await allInOrder([
      ...[...references.configMaps]
        .filter((name) => !(ownCa && name === rootCaName))
        .map((name) => this.#send(pod, configMaps, name, this.#configMaps)),
      ...[...references.secrets].map((name) => this.#send(pod, secrets, name, this.#secrets)),
      this.#policies?.protect(pod),
    ]);
  }

  async #send<T extends KubeObject>(
    pod: Pod,
    { kind }: Resource<T>,
    name: string,
    copier: Copier<T> | undefined,
  ): Promise<void> {
    const ref = { namespace: pod.metadata.namespace ?? "", name };
    const outcome = await copier?.reflection.ensure(ref);
    if (outcome instanceof Error) throw new Refused(`${kind} ${name} cannot be copied: ${outcome.message}`);
    if (copier && outcome === "later") throw copyDelay(copier, ref, this.#outgoing.options.translation.value);
    const source = this.#outgoing.subjects.get(kind)?.source.get(ref);
    if (outcome === "withheld" && !(source && cameFromProvider(source, this.#outgoing.options.translation.value))) {
      const message = `${kind} ${name} is kept at home by the reflection policy, so the pod needs one of that name on the provider`;
      this.#outgoing.options.recorder.record(pods, pod, warning("ReflectionDisabled", message));
    }
  }

  /** `all` in the sync configuration outranks the flags' policy, and can change. */
  #unlessAll<T extends KubeObject>(
    { plural }: Resource<T>,
    policy: Policy,
    kindFor: (policy: Policy) => ReflectedKind<T>,
  ): ReflectedKind<T> {
    const [usual, all] = [kindFor(policy), kindFor("DenyList")];
    const { syncContext } = this.#outgoing.options;
    return {
      ...usual,
      wanted: (source) => (syncContext.value.rules.builtIn[plural]?.all ? all : usual).wanted(source),
    };
  }

  #reflectIngresses(): Cache<Ingress> | undefined {
    const outgoing = this.#outgoing;
    const settings = outgoing.options.kinds.ingress;
    if (settings.workers === 0) return undefined;
    const source = outgoing.homeCache(ingresses, { optional: true });
    const kind = withAddressesHome(
      ingressKind(settings.policy, outgoing.options.translation.value.classes),
      source,
      outgoing.options,
      () => true,
    );
    outgoing.reflect(kind, { ...settings, source, target: outgoing.twinCache(ingresses, { optional: true }) });
    return source;
  }

  #reflectSecrets(homeIngresses: Cache<Ingress> | undefined): Copier<Secret> {
    const outgoing = this.#outgoing;
    const { homePods, kinds: settings } = outgoing.options;
    const enqueue = (ref: NamespacedRef): void => this.#secrets?.reflection.enqueue(ref);
    const { wanted } = ingressKind(settings.ingress.policy, outgoing.options.translation.value.classes);
    const counts = [
      new ReferenceCount(
        homePods,
        (pod) => (staysHome(pod) || podRefusal(pod) ? [] : referencesOf(pod.spec).secrets),
        enqueue,
      ),
      homeIngresses && new ReferenceCount(homeIngresses, (each) => (wanted(each) ? tlsSecretsOf(each) : []), enqueue),
    ];
    homeIngresses?.onState((namespace) => this.#secrets?.reflection.enqueueAll(namespace));
    const isReferenced = ({ metadata }: KubeObject): boolean =>
      counts.some((count) => count?.has(metadata)) || this.custom.needsSecret(metadata);
    const kind = {
      ...this.#unlessAll(secrets, settings.secret.policy, (policy) => secretKind(policy, isReferenced)),
      isLoaded: (namespace: string) => homeIngresses?.state(namespace) !== "loading",
    };
    const ends = { source: outgoing.homeCache(secrets, { metadataOnly: true }), target: this.twinSecrets };
    return { ...ends, related: homeIngresses, reflection: outgoing.reflect(kind, { ...settings.secret, ...ends }) };
  }
}

/** Which keys a token Secret has is all that we need to know of it. */
function withoutTokens(secret: Secret): Secret {
  if (!isTokenSecret(secret)) return secret;
  return {
    metadata: secret.metadata,
    data: Object.fromEntries(Object.keys(secret.data ?? {}).map((key) => [key, ""])),
  };
}
