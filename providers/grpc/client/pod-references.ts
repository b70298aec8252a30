import { LRUCache } from "lru-cache";
import { Refused } from "../../../src/backend/backend.ts";
import { notListed, Waiting } from "../../../src/backend/waiting.ts";
import { configMapKind } from "../../../src/kinds/config-map.ts";
import type { Policy } from "../../../src/kinds/kind.ts";
import { secretKind } from "../../../src/kinds/secret.ts";
import { Cache, type Cluster } from "../../../src/kube/cache.ts";
import { keyOf, refOf, type NamespacedRef } from "../../../src/kube/objects.ts";
import { configMaps, secrets } from "../../../src/kube/resources.ts";
import type { KubeObject, Pod } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import type { Live } from "../../../src/util/live.ts";
import type { ReferenceKind as Kind, ReferencedObjects, PodReferences } from "./orders.ts";

const kinds = ["configMaps", "secrets"] as const;
/** With no workers, nothing of the kind is sent. */
type Choices = Record<Kind, { readonly workers: number; readonly policy: Policy }>;

/** Watches the versions of the mapped namespaces' ConfigMaps and Secrets, and reads those that a pod refers to. */
export class WatchedReferences implements PodReferences {
  readonly #pods: Cache<Pod>;
  readonly #choices: Choices;
  readonly #caches: Record<Kind, Cache<KubeObject>>;
  /** The pods of a Deployment come together, and refer to the same objects. */
  readonly #recent = new LRUCache<string, Promise<KubeObject | undefined>>({
    max: 64,
    ttl: 10_000,
    ttlAutopurge: true,
  });

  constructor(home: Cluster, pods: Cache<Pod>, translation: Live<TranslationContext>, choices: Choices) {
    const transform = ({ metadata: { namespace, name, uid, resourceVersion } }: KubeObject): KubeObject => ({
      metadata: { namespace, name, uid, resourceVersion },
    });
    const options = { metadataOnly: true, transform };
    this.#pods = pods;
    this.#choices = choices;
    this.#caches = { configMaps: new Cache(home, configMaps, options), secrets: new Cache(home, secrets, options) };
    for (const kind of kinds.filter((each) => choices[each].workers > 0))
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

  async read(pod: Pod, instead: Parameters<PodReferences["read"]>[1]): Promise<ReferencedObjects> {
    const all = async (kind: Kind): Promise<KubeObject[]> => {
      const found = await Promise.all(
        this.#refsOf(pod, kind).map((ref) =>
          this.#read(this.#caches[kind], ref).catch((error: unknown) => instead(kind, ref.name, error)),
        ),
      );
      const { policy } = this.#choices[kind];
      const { wanted } = kind === "secrets" ? secretKind(policy, () => true) : configMapKind(policy);
      return found.filter((object) => !!object).filter((object) => wanted(object));
    };
    return { configMaps: await all("configMaps"), secrets: await all("secrets") };
  }

  onChange(listener: (pod: NamespacedRef) => void): void {
    for (const kind of kinds) {
      const references = new ReferenceCount(this.#pods, (pod) => this.#refsOf(pod, kind));
      this.#caches[kind].onChange(({ object }) => references.referrers(object.metadata).forEach(listener));
      this.#caches[kind].onState((namespace) => {
        for (const { metadata } of this.#pods.list(namespace)) listener(refOf(keyOf(metadata)));
      });
    }
  }

  #read(cache: Cache<KubeObject>, ref: NamespacedRef): Promise<KubeObject | undefined> {
    const known = cache.state(ref.namespace) === "ready" ? cache.get(ref)?.metadata : undefined;
    // One that the watch does not show is asked for all the same.
    if (!known) return cache.client.get(cache.resource, ref);
    const key = `${known.uid} ${known.resourceVersion}`;
    const reading = this.#recent.get(key) ?? cache.client.get(cache.resource, ref);
    this.#recent.set(key, reading);
    reading.catch(() => this.#recent.delete(key));
    return reading;
  }

  #refsOf({ metadata: { namespace = "" }, spec }: Pod, kind: Kind): NamespacedRef[] {
    if (this.#choices[kind].workers === 0) return [];
    return Array.from(referencesOf(spec)[kind], (name) => ({ namespace, name }));
  }
}
