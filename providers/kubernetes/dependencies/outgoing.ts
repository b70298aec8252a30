import { labels } from "../../../src/api/names.ts";
import { cameFromProvider, patchedBuiltIn, type SyncContext } from "../../../src/custom-resources/translate.ts";
import type { ReflectedKind } from "../../../src/kinds/kind.ts";
import { Cache, type CacheOptions } from "../../../src/kube/cache.ts";
import { omit, selectorOf } from "../../../src/kube/objects.ts";
import type { KubeObject, Resource } from "../../../src/kube/types.ts";
import { Reflection } from "../../../src/reflect/engine.ts";
import { lastApplied } from "../../../src/translate/metadata.ts";
import { onAbort } from "../../../src/util/signals.ts";
import type { ProviderOptions } from "../options.ts";
import type { TwinPods } from "../pods/twin-pods.ts";
import type { Subjects } from "./events-home.ts";

interface Ends<S extends KubeObject, T extends KubeObject> {
  readonly source: Cache<S>;
  readonly target: Cache<T>;
  readonly workers: number;
}

/** Sets up each kind that goes from home to the provider, and keeps track of them all. */
export class Outgoing {
  readonly options: ProviderOptions;
  /** By the twins' kind, for finding what an Event is about. */
  readonly subjects = new Map<string, Subjects>();
  readonly builtInSources = new Set<
    Pick<Cache<KubeObject>, "resource" | "list" | "onChange" | "onNamespaceDropped" | "state" | "onState">
  >();
  readonly twins: TwinPods;
  readonly #running = new Set<{ enqueueAll(): void }>();

  constructor(options: ProviderOptions, twins: TwinPods) {
    this.options = options;
    this.twins = twins;
  }

  homeCache<T extends KubeObject>(
    resource: Resource<T>,
    options: CacheOptions<T> = {},
    signal?: AbortSignal,
  ): Cache<T> {
    return new Cache({ ...this.options.home, signal }, resource, {
      transform: (object) => slimmed(object, !!options.metadataOnly),
      without: `no ${resource.kind} is copied from there`,
      ...options,
    });
  }

  /** Our objects of one kind on the provider. */
  twinCache<T extends KubeObject>(
    resource: Resource<T>,
    options: CacheOptions<T> = {},
    signal?: AbortSignal,
  ): Cache<T> {
    const { provider, translation } = this.options;
    const labelSelector = selectorOf({ [labels.origin]: translation.value.homeId });
    // The lack of an optional kind is reported on the first object that needs it.
    const without = options.optional ? undefined : `no ${resource.kind} is copied there`;
    return new Cache({ ...provider, signal }, resource, { labelSelector, lazy: true, without, ...options });
  }

  /** For a built-in kind, which the sync configuration may patch or turn off. */
  reflect<S extends KubeObject, T extends KubeObject>(
    kind: ReflectedKind<S, T>,
    ends: Ends<S, T>,
  ): Reflection<S, T, SyncContext> {
    const { syncContext } = this.options;
    const { plural } = ends.source.resource;
    const reflection = this.start<S, T>(
      {
        ...kind,
        wanted: (object) => syncContext.value.rules.builtIn[plural]?.enabled !== false && kind.wanted(object),
        async twin(source, context, current) {
          const twin = await kind.twin(source, context, current);
          return twin && patchedBuiltIn(plural, source, twin, context, current);
        },
      },
      ends,
    );
    this.subjects.set(ends.target.resource.kind, { ...ends, sourceOf: (twin) => reflection.sourceOf(twin) });
    this.builtInSources.add(ends.source);
    return reflection;
  }

  /** It runs for as long as its source cache does. */
  start<S extends KubeObject, T extends KubeObject>(
    kind: ReflectedKind<S, T, SyncContext>,
    { source, target, workers }: Ends<S, T>,
  ): Reflection<S, T, SyncContext> {
    const { home, syncContext, recorder, handover } = this.options;
    const { homeId, nodeName } = syncContext.value;
    const reflection = new Reflection({
      kind: { ...kind, wanted: (object) => !cameFromProvider(object, syncContext.value) && kind.wanted(object) },
      source,
      target,
      ownerLabels: { [labels.origin]: homeId },

      context: syncContext,
      holder: nodeName,
      handover,
      isInUse: (from, to) => this.twins.hasRunningTwin(from, to),
      recorder,
      workers,
      log: home.log,
    });
    this.#running.add(reflection);
    onAbort(source.signal, () => this.#running.delete(reflection));
    return reflection.start();
  }

  enqueueAll(): void {
    for (const reflection of this.#running) reflection.enqueueAll();
  }
}

function slimmed<T extends KubeObject>(object: T, metadataOnly: boolean): T {
  const { annotations } = object.metadata;
  const metadata = annotations?.[lastApplied]
    ? { ...object.metadata, annotations: omit(annotations, (key) => key === lastApplied) }
    : object.metadata;
  return metadataOnly ? ({ metadata } as T) : { ...object, metadata };
}
