import { labels } from "../../src/api/names.ts";
import { Cache, type Cluster } from "../../src/kube/cache.ts";
import { isRefusal } from "../../src/kube/errors.ts";
import type { Live } from "../../src/kube/live.ts";
import { omit, selectorOf } from "../../src/kube/objects.ts";
import { warning, type Recorder } from "../../src/kube/recorder.ts";
import { configMaps, pods, secrets, services } from "../../src/kube/resources.ts";
import type { ConfigMap, KubeObject, Pod, Resource, Secret } from "../../src/kube/types.ts";
import { Refused } from "../../src/pods/provider.ts";
import { ReferenceCount } from "../../src/pods/references.ts";
import { NameTaken } from "../../src/reflect/copies.ts";
import { Reflection, type Outcome } from "../../src/reflect/engine.ts";
import type { ReflectedKind } from "../../src/reflect/kind.ts";
import { configMapKind, isTokenSecret, secretKind, serviceKind, type Policy } from "../../src/reflect/kinds.ts";
import { rootCaName } from "../../src/translate/data.ts";
import { lastApplied } from "../../src/translate/metadata.ts";
import type { Peering } from "../../src/translate/peering.ts";
import { podRefusal } from "../../src/translate/pod-checks.ts";
import { referencesOf } from "../../src/translate/references.ts";
import { apiAccess } from "../../src/translate/tokens.ts";
import { bringEventsHome, type Subjects } from "./events-home.ts";
import { isTwin, type TwinPods } from "./twin-pods.ts";

export interface KindSettings {
  /** With none, the kind is not reflected. */
  readonly workers: number;
  readonly policy: Policy;
}

export interface ReflectionsOptions {
  readonly home: Cluster;
  readonly provider: Cluster;
  /** The pods bound to this node, loaded. */
  readonly homePods: Cache<Pod>;
  readonly peering: Live<Peering>;
  readonly recorder: Recorder;
  readonly kinds: Readonly<Record<"configmap" | "secret" | "service" | "event", KindSettings>>;
}

/** The kinds that go out to the provider, in the order in which `twinlet remove` takes them back. */
export const outgoingResources: Resource[] = [services, configMaps, secrets];

/** Everything but pods that travels between the two clusters. */
export class Reflections {
  /** Our Secrets on the provider, those with pods' tokens included. */
  readonly twinSecrets: Cache<Secret>;
  readonly #options: ReflectionsOptions;
  readonly #running: Pick<Reflection<KubeObject>, "recheckAll">[] = [];
  /** By kind, for finding what an Event is about. */
  readonly #subjects = new Map<string, Subjects>();
  readonly #configMaps: Reflection<ConfigMap> | undefined;
  readonly #secrets: Reflection<Secret> | undefined;

  constructor(options: ReflectionsOptions, twins: TwinPods) {
    const { homePods, kinds, peering } = options;
    this.#options = options;
    this.#subjects.set(pods.kind, {
      source: homePods,
      target: twins.cache,
      sourceOf: (twin) => (isTwin(twin) ? twins.sourceOf(twin) : undefined),
    });

    this.twinSecrets = this.#twinCache(secrets, withoutTokens);
    peering.follow(({ namespaces }) => this.twinSecrets.cover(namespaces.values()));
    const referenced = new ReferenceCount(
      homePods,
      (pod) => (podRefusal(pod) ? [] : referencesOf(pod.spec).secrets),
      (ref) => this.#secrets?.recheck(ref),
    );
    const secret = secretKind(kinds.secret.policy, ({ metadata }) => referenced.has(metadata));
    this.#secrets = this.#goingOut(secret, kinds.secret, this.twinSecrets);
    this.#configMaps = this.#goingOut(
      configMapKind(kinds.configmap.policy),
      kinds.configmap,
      this.#twinCache(configMaps),
    );
    this.#goingOut(serviceKind(kinds.service.policy), kinds.service, this.#twinCache(services));
    if (kinds.event.workers > 0) bringEventsHome(options, this.#subjects);
  }

  recheckAll(): void {
    for (const reflection of this.#running) reflection.recheckAll();
  }

  /**
   * Puts what a pod refers to on the provider. A kubelet would not wait for an optional reference or a pull secret,
   * and would gladly mount a stranger's object of the same name, so the twin is not made until this has succeeded.
   */
  async prepare(pod: Pod): Promise<"ready" | "later"> {
    const references = referencesOf(pod.spec);
    const ownCa = apiAccess(pod, this.#options.peering.value) === "provider";
    const outcomes = await Promise.all([
      ...[...references.configMaps]
        .filter((name) => !(ownCa && name === rootCaName))
        .map((name) => this.#send(pod, configMaps, name, this.#configMaps)),
      ...[...references.secrets].map((name) => this.#send(pod, secrets, name, this.#secrets)),
    ]);
    return outcomes.includes("later") ? "later" : "ready";
  }

  async #send<T extends KubeObject>(
    pod: Pod,
    { kind }: Resource<T>,
    name: string,
    reflection: Reflection<T> | undefined,
  ): Promise<Outcome | undefined> {
    const outcome = await reflection
      ?.ensure({ namespace: pod.metadata.namespace ?? "", name })
      .catch((error: unknown) => {
        if (error instanceof NameTaken || isRefusal(error)) return error;
        throw error;
      });
    if (outcome instanceof Error) throw new Refused(`${kind} ${name} cannot be copied: ${outcome.message}`);
    if (outcome === "withheld") {
      const message = `${kind} ${name} is kept at home by the reflection policy, so the pod needs one of that name on the provider`;
      this.#options.recorder.record(pods, pod, warning("ReflectionDisabled", message));
    }
    return outcome;
  }

  #twinCache<T extends KubeObject>(resource: Resource<T>, slim?: (object: T) => T): Cache<T> {
    const { provider, peering } = this.#options;
    const labelSelector = selectorOf({ [labels.origin]: peering.value.homeId });
    return new Cache(provider, resource, {
      labelSelector,
      slim,
      lazy: true,
      without: `no ${resource.kind} is copied there`,
    });
  }

  #goingOut<T extends KubeObject>(
    kind: ReflectedKind<T>,
    { workers }: KindSettings,
    target: Cache<T>,
  ): Reflection<T> | undefined {
    const { home, peering, recorder } = this.#options;
    if (workers === 0) return undefined;
    const source = new Cache(home, target.resource, {
      metadataOnly: kind.readOnDemand,
      slim: (object) => slimmed(object, !!kind.readOnDemand),
      without: `no ${target.resource.kind} is copied from there`,
    });
    // What the provider has reflected to us does not go back.
    const wanted = (object: T): boolean =>
      object.metadata.labels?.[labels.origin] !== peering.value.providerId && kind.wanted(object);
    const reflection = new Reflection({
      kind: { ...kind, wanted },
      source,
      target,
      ownerLabels: { [labels.origin]: peering.value.homeId },
      namespaces: ({ namespaces }) => namespaces,
      peering,
      recorder,
      workers,
      log: home.log,
    });
    this.#subjects.set(target.resource.kind, { source, target, sourceOf: (twin) => reflection.sourceOf(twin) });
    this.#running.push(reflection);
    return reflection.start();
  }
}

function slimmed<T extends KubeObject>(object: T, metadataOnly: boolean): T {
  const { annotations } = object.metadata;
  const metadata = annotations?.[lastApplied]
    ? { ...object.metadata, annotations: omit(annotations, (key) => key === lastApplied) }
    : object.metadata;
  return metadataOnly ? ({ metadata } as T) : { ...object, metadata };
}

/** Which keys a token Secret has is all that we need to know of it. */
function withoutTokens(secret: Secret): Secret {
  if (!isTokenSecret(secret)) return secret;
  return {
    metadata: secret.metadata,
    data: Object.fromEntries(Object.keys(secret.data ?? {}).map((key) => [key, ""])),
  };
}
