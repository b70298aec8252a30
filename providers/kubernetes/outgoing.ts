import { labels } from "../../src/api/names.ts";
import { Cache, type CacheOptions } from "../../src/kube/cache.ts";
import { omit, selectorOf } from "../../src/kube/objects.ts";
import type { KubeObject, Resource } from "../../src/kube/types.ts";
import { Reflection } from "../../src/reflect/engine.ts";
import type { ReflectedKind } from "../../src/reflect/kind.ts";
import { lastApplied } from "../../src/translate/metadata.ts";
import type { Subjects } from "./events-home.ts";
import type { ProviderOptions } from "./options.ts";

/** Sets up each kind that goes from home to the provider, and keeps track of them all. */
export class Outgoing {
  readonly options: ProviderOptions;
  /** By the twins' kind, for finding what an Event is about. */
  readonly subjects = new Map<string, Subjects>();
  readonly #running: { recheckAll(): void }[] = [];

  constructor(options: ProviderOptions) {
    this.options = options;
  }

  homeCache<T extends KubeObject>(resource: Resource<T>, options: CacheOptions<T> = {}): Cache<T> {
    return new Cache(this.options.home, resource, {
      slim: (object) => slimmed(object, !!options.metadataOnly),
      without: `no ${resource.kind} is copied from there`,
      ...options,
    });
  }

  /** Our objects of one kind on the provider. */
  twinCache<T extends KubeObject>(resource: Resource<T>, options: CacheOptions<T> = {}): Cache<T> {
    const { provider, peering } = this.options;
    const labelSelector = selectorOf({ [labels.origin]: peering.value.homeId });
    // The lack of an optional kind is reported on the first object that needs it.
    const without = options.optional ? undefined : `no ${resource.kind} is copied there`;
    return new Cache(provider, resource, { labelSelector, lazy: true, without, ...options });
  }

  reflect<S extends KubeObject, T extends KubeObject>(
    kind: ReflectedKind<S, T>,
    { source, target, workers }: { source: Cache<S>; target: Cache<T>; workers: number },
  ): Reflection<S, T> {
    const { home, peering, recorder } = this.options;
    const { homeId, providerId, nodeName } = peering.value;
    // What the provider has reflected to us does not go back.
    const wanted = (object: S): boolean =>
      object.metadata.labels?.[labels.origin] !== providerId && kind.wanted(object);
    const reflection = new Reflection({
      kind: { ...kind, wanted },
      source,
      target,
      ownerLabels: { [labels.origin]: homeId },
      namespaces: ({ namespaces }) => namespaces,
      context: peering,
      holder: nodeName,
      recorder,
      workers,
      log: home.log,
    });
    this.subjects.set(target.resource.kind, { source, target, sourceOf: (twin) => reflection.sourceOf(twin) });
    this.#running.push(reflection);
    return reflection.start();
  }

  recheckAll(): void {
    for (const reflection of this.#running) reflection.recheckAll();
  }
}

function slimmed<T extends KubeObject>(object: T, metadataOnly: boolean): T {
  const { annotations } = object.metadata;
  const metadata = annotations?.[lastApplied]
    ? { ...object.metadata, annotations: omit(annotations, (key) => key === lastApplied) }
    : object.metadata;
  return metadataOnly ? ({ metadata } as T) : { ...object, metadata };
}
