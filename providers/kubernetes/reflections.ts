import { labels, records } from "../../src/api/names.ts";
import { Cache, type CacheOptions, type Cluster } from "../../src/kube/cache.ts";
import { isRefusal } from "../../src/kube/errors.ts";
import type { Live } from "../../src/kube/live.ts";
import { omit, selectorOf } from "../../src/kube/objects.ts";
import { warning, type Recorder } from "../../src/kube/recorder.ts";
import { configMaps, events, pods, secrets, services } from "../../src/kube/resources.ts";
import type { ConfigMap, Event, KubeObject, Pod, Resource, Secret } from "../../src/kube/types.ts";
import { Refused } from "../../src/pods/provider.ts";
import { ReferenceCount } from "../../src/pods/references.ts";
import { NameTaken, Reflection } from "../../src/reflect/engine.ts";
import type { ReflectedKind } from "../../src/reflect/kind.ts";
import {
  configMapKind,
  eventKind,
  isTokenSecret,
  secretKind,
  serviceKind,
  type Policy,
} from "../../src/reflect/kinds.ts";
import { rootCaName } from "../../src/translate/data.ts";
import { lastApplied } from "../../src/translate/metadata.ts";
import type { Peering } from "../../src/translate/peering.ts";
import { podRefusal } from "../../src/translate/pod-checks.ts";
import { referencesOf } from "../../src/translate/references.ts";
import { apiAccess } from "../../src/translate/tokens.ts";
import type { TwinPods } from "./twin-pods.ts";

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

interface Pair {
  readonly source: Pick<Cache<KubeObject>, "get">;
  readonly target: Pick<Cache<KubeObject>, "get" | "onChange">;
}

/** Everything but pods that travels between the two clusters. */
export class Reflections {
  /** Our Secrets on the provider, those with pods' tokens included. */
  readonly twinSecrets: Cache<Secret>;
  readonly #options: ReflectionsOptions;
  readonly #running: Pick<Reflection<KubeObject>, "recheckAll">[] = [];
  /** By kind, for finding what an Event is about. */
  readonly #pairs = new Map<string, Pair>();
  readonly #configMaps: Reflection<ConfigMap> | undefined;
  readonly #secrets: Reflection<Secret> | undefined;

  constructor(options: ReflectionsOptions, twins: TwinPods) {
    const { homePods, kinds, peering } = options;
    this.#options = options;
    this.#pairs.set(pods.kind, { source: homePods, target: twins.cache });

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
    if (kinds.event.workers > 0) this.#eventsComingHome(twins);
  }

  recheckAll(): void {
    for (const reflection of this.#running) reflection.recheckAll();
  }

  /**
   * Puts what a pod refers to on the provider. A kubelet would not wait for an optional reference or a pull secret,
   * and would gladly mount a stranger's object of the same name, so the twin is not made until this has succeeded.
   */
  async prepare(pod: Pod): Promise<"ready" | "later"> {
    const { recorder, peering } = this.#options;
    const references = referencesOf(pod.spec);
    const needed = [
      ...[...references.configMaps]
        .filter((name) => name !== rootCaName || apiAccess(pod, peering.value) !== "provider")
        .map((name) => ({ kind: "ConfigMap", name, reflection: this.#configMaps })),
      ...[...references.secrets].map((name) => ({ kind: "Secret", name, reflection: this.#secrets })),
    ];
    const outcomes = await Promise.all(
      needed.map(async ({ kind, name, reflection }) => {
        const refuse = ({ message }: Error): never => {
          throw new Refused(`${kind} ${name} cannot be copied: ${message}`);
        };
        const outcome = await reflection
          ?.ensure({ namespace: pod.metadata.namespace ?? "", name })
          .catch((error: unknown) => {
            if (error instanceof NameTaken || isRefusal(error)) refuse(error);
            throw error;
          });
        if (typeof outcome === "object") refuse(outcome);
        if (outcome === "withheld") {
          const message = `${kind} ${name} is kept at home by the reflection policy, so the pod needs one of that name on the provider`;
          recorder.record(pods, pod, warning("ReflectionDisabled", message));
        }
        return outcome;
      }),
    );
    return outcomes.includes("loading") ? "later" : "ready";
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
    this.#pairs.set(target.resource.kind, { source, target });
    const ownerLabels = { [labels.origin]: peering.value.homeId };
    // What the provider has reflected to us does not go back.
    const wanted = (object: T): boolean =>
      object.metadata.labels?.[labels.origin] !== peering.value.providerId && kind.wanted(object);
    const namespaces = (value: Peering): ReadonlyMap<string, string> => value.namespaces;
    const reflection = new Reflection({
      kind: { ...kind, wanted },
      source,
      target,
      ownerLabels,
      namespaces,
      peering,
      recorder,
      workers,
      log: home.log,
    });
    this.#running.push(reflection);
    return reflection.start();
  }

  #eventsComingHome(twins: TwinPods): void {
    const { home, provider, peering, recorder, kinds } = this.#options;
    const ownerLabels = { [labels.origin]: peering.value.providerId };
    const lost: CacheOptions<Event> = { lazy: true, without: "the provider's events do not come home" };
    // The scheduler at home has said as much already.
    const source = new Cache(provider, events, { ...lost, fieldSelector: "reason!=Scheduled" });
    const target = new Cache(home, events, { ...lost, labelSelector: selectorOf(ownerLabels), metadataOnly: true });

    const subjectOf = ({ involvedObject: { kind = "", namespace, name = "", uid } }: Event): KubeObject | undefined => {
      const pair = this.#pairs.get(kind);
      const twin = pair?.target.get({ namespace, name });
      const ref = twin && twin.metadata.uid === uid ? twins.sourceOf(twin) : undefined;
      const subject = ref && pair?.source.get(ref);
      return subject?.metadata.uid === twin?.metadata.annotations?.[records.sourceUid] ? subject : undefined;
    };
    const reflection = new Reflection({
      kind: eventKind(kinds.event.policy, subjectOf),
      source,
      target,
      ownerLabels,
      namespaces: ({ namespaces }) => new Map([...namespaces].map(([from, to]) => [to, from])),
      peering,
      recorder,
      workers: kinds.event.workers,
      log: home.log,
    }).start();

    // An Event can arrive before its subject does. Each subject's arrival brings one more look at its namespace.
    const due = new Set<string>();
    const lookAgain = (namespace: string | undefined): void => {
      if (namespace === undefined || due.has(namespace)) return;
      due.add(namespace);
      setTimeout(() => {
        due.delete(namespace);
        reflection.recheckAll(namespace);
      }, 1000).unref();
    };
    for (const pair of this.#pairs.values()) {
      pair.target.onChange(({ object, previous }) => {
        if (previous) return;
        source.wake(object.metadata.namespace ?? "");
        lookAgain(object.metadata.namespace);
      });
    }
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
