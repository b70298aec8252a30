import { LRUCache } from "lru-cache";
import { Refused, type BackendListener } from "../../../src/backend/backend.ts";
import { notListed, Waiting } from "../../../src/backend/waiting.ts";
import { configMapKind } from "../../../src/kinds/config-map.ts";
import type { Policy } from "../../../src/kinds/kind.ts";
import { secretKind } from "../../../src/kinds/secret.ts";
import { Cache, type Cluster } from "../../../src/kube/cache.ts";
import type { NamespacedRef } from "../../../src/kube/objects.ts";
import { configMaps, secrets } from "../../../src/kube/resources.ts";
import type { KubeObject, Pod } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import type { Live } from "../../../src/util/live.ts";

const kinds = ["configMaps", "secrets"] as const;
type Kind = (typeof kinds)[number];
export type ReferencedObjects = Record<Kind, KubeObject[]>;
/** Gives what to send in place of an object that cannot be read, or throws. */
type Fallback = (kind: Kind, name: string, error: unknown) => KubeObject | undefined;
/** With no workers, nothing of the kind is sent. */
type Settings = Record<Kind, { readonly workers: number; readonly policy: Policy }>;

/** The ConfigMaps and Secrets that pods refer to. */
export interface PodReferences {
  /** Changes when any of the pod's objects does. An error says why their changes cannot be followed. */
  version(pod: Pod): string | Error;
  read(pod: Pod, fallback: Fallback): Promise<ReferencedObjects>;
  /** From now on, tells the listener of each pod whose version may have changed. */
  notify(listener: BackendListener): void;
}

/** Watches the versions of the mapped namespaces' ConfigMaps and Secrets, and reads those that a pod refers to. */
export class WatchedReferences implements PodReferences {
  readonly #pods: Cache<Pod>;
  readonly #settings: Settings;
  readonly #caches: Record<Kind, Cache<KubeObject>>;
  /** The pods of a Deployment come together, and refer to the same objects. */
  readonly #recent = new LRUCache<string, Promise<KubeObject | undefined>>({
    max: 64,
    ttl: 10_000,
    ttlAutopurge: true,
  });

  constructor(home: Cluster, pods: Cache<Pod>, translation: Live<TranslationContext>, settings: Settings) {
    const transform = ({ metadata: { namespace, name, uid, resourceVersion } }: KubeObject): KubeObject => ({
      metadata: { namespace, name, uid, resourceVersion },
    });
    const options = { metadataOnly: true, transform };
    this.#pods = pods;
    this.#settings = settings;
    this.#caches = { configMaps: new Cache(home, configMaps, options), secrets: new Cache(home, secrets, options) };
    for (const kind of kinds.filter((each) => settings[each].workers > 0))
      translation.follow(({ mapping }) => this.#caches[kind].setNamespaces(mapping.sourceNamespaces));
  }

  version(pod: Pod): string | Error {
    const versions: unknown[] = [];
    for (const kind of kinds) {
      for (const ref of this.#refsOf(pod, kind)) {
        const state = this.#caches[kind].state(ref.namespace);
        if (state === "loading") return new Waiting(`${notListed(this.#caches[kind], ref.namespace)}`);
        if (state !== "ready") return new Refused(`cannot read what the pod refers to: ${state.message}`);
        versions.push(this.#caches[kind].get(ref)?.metadata.resourceVersion);
      }
    }
    return versions.join();
  }

  async read(pod: Pod, fallback: Fallback): Promise<ReferencedObjects> {
    const all = async (kind: Kind): Promise<KubeObject[]> => {
      const found = await Promise.all(
        this.#refsOf(pod, kind).map((ref) =>
          this.#read(this.#caches[kind], ref).catch((error: unknown) => fallback(kind, ref.name, error)),
        ),
      );
      const { policy } = this.#settings[kind];
      const { wanted } = kind === "secrets" ? secretKind(policy, () => true) : configMapKind(policy);
      return found.filter((object) => !!object).filter((object) => wanted(object));
    };
    return { configMaps: await all("configMaps"), secrets: await all("secrets") };
  }

  notify(listener: BackendListener): void {
    for (const kind of kinds) {
      const index = new ReferenceCount(this.#pods, (pod) => this.#refsOf(pod, kind));
      this.#caches[kind].onChange(({ object }) => {
        for (const pod of index.referrers(object.metadata)) listener.podChanged(pod);
      });
      this.#caches[kind].onState((namespace) => listener.namespaceChanged(namespace));
    }
  }

  #read(cache: Cache<KubeObject>, ref: NamespacedRef): Promise<KubeObject | undefined> {
    const known = cache.state(ref.namespace) === "ready" ? cache.get(ref)?.metadata : undefined;
    // The watch may be behind, so an object that it does not show is still requested.
    if (!known) return cache.client.get(cache.resource, ref);
    const key = `${known.uid} ${known.resourceVersion}`;
    const reading = this.#recent.get(key) ?? cache.client.get(cache.resource, ref);
    this.#recent.set(key, reading);
    reading.catch(() => this.#recent.delete(key));
    return reading;
  }

  #refsOf({ metadata: { namespace = "" }, spec }: Pod, kind: Kind): NamespacedRef[] {
    if (this.#settings[kind].workers === 0) return [];
    return Array.from(referencesOf(spec)[kind], (name) => ({ namespace, name }));
  }
}
