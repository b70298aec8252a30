import { labels } from "../../../src/api/names.ts";
import type { PodDependency } from "../../../src/backend/dependency.ts";
import { cameFromProvider, patchedBuiltIn, type SyncContext } from "../../../src/custom-resources/translate.ts";
import { Untranslatable, type Policy, type ReflectedKind } from "../../../src/kinds/kind.ts";
import { Cache, type CacheOptions } from "../../../src/kube/cache.ts";
import { watchEvents } from "../../../src/kube/controller.ts";
import { omit, selectorOf } from "../../../src/kube/objects.ts";
import type { KubeObject, Resource } from "../../../src/kube/types.ts";
import { startReflection, type Reflection, type ReflectionOptions } from "../../../src/reflect/engine.ts";
import { lastApplied } from "../../../src/translate/metadata.ts";
import { referenceNotices, referenceRefusal } from "../../../src/translate/unknown-references.ts";
import type { ProviderOptions } from "../options.ts";
import type { TwinPods } from "../pods/twin-pods.ts";
import type { Subjects } from "./events-home.ts";
import { TwinLabelling, type CopyCache } from "./joining.ts";

type Ends<S extends KubeObject, T extends KubeObject> = Pick<
  ReflectionOptions<S, T, SyncContext>,
  "source" | "target" | "workers" | "watches" | "related"
>;

export type SourceCache = Pick<
  Cache<KubeObject>,
  "resource" | "get" | "list" | "onChange" | "onNamespaceDropped" | "state" | "onState"
>;

/** One kind whose objects have twins on the provider. */
export interface RunningKind extends Subjects {
  readonly source: SourceCache;
  readonly target: Subjects["target"] & CopyCache;
  enqueueAll?(): void;
  readonly dependency?: PodDependency | undefined;
}

export interface ReflectingKind<S extends KubeObject, T extends KubeObject = S> extends RunningKind {
  readonly source: Cache<S>;
  readonly target: Cache<T>;
  readonly reflection: Reflection<S, T, SyncContext>;
}

/** Makes the caches and reflections of kinds that go from the consumer to the provider. It keeps no track of them. */
export class Outgoing {
  readonly options: ProviderOptions;
  readonly twins: TwinPods;
  readonly #labelling: TwinLabelling;

  constructor(options: ProviderOptions, twins: TwinPods) {
    this.options = options;
    this.twins = twins;
    this.#labelling = new TwinLabelling(options);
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
  ): ReflectingKind<S, T> {
    const { syncContext } = this.options;
    const { plural } = ends.source.resource;
    return this.start<S, T>(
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
  }

  /** It runs for as long as its source cache does. */
  start<S extends KubeObject, T extends KubeObject>(
    kind: ReflectedKind<S, T, SyncContext>,
    ends: Ends<S, T>,
  ): ReflectingKind<S, T> {
    const { home, syncContext, recorder, handover } = this.options;
    const { homeId, nodeName } = syncContext.value;
    const reflection = startReflection({
      ...ends,
      kind: {
        ...withReferencesChecked(kind),
        wanted: (object) => !cameFromProvider(object, syncContext.value) && kind.wanted(object),
        isLoaded: (namespace) => !this.#labelling.isAwaited(namespace) && (kind.isLoaded?.(namespace) ?? true),
      },
      watches: (stale) => [
        ...(ends.watches?.(stale) ?? []),
        watchEvents(this.#labelling, (allIn: string) => ({ allIn })),
      ],
      ownerLabels: { [labels.origin]: homeId },
      context: syncContext,
      holder: nodeName,
      handover,
      isInUse: (from, to) => this.twins.hasRunningTwin(from, to),
      recorder,
      log: home.log,
    });
    const { source, target } = ends;
    return {
      source,
      target,
      reflection,
      sourceOf: (twin) => reflection.sourceOf(twin),
      enqueueAll: () => reflection.enqueueAll(),
    };
  }

  /** Applies the flags' policy, unless the sync configuration says `all` for this kind. That can change at any time. */
  underPolicy<T extends KubeObject>(
    { plural }: Resource<T>,
    policy: Policy,
    kindFor: (policy: Policy) => ReflectedKind<T>,
  ): ReflectedKind<T> {
    const [usual, all] = [kindFor(policy), kindFor("DenyList")];
    const { syncContext } = this.options;
    return {
      ...usual,
      wanted: (source) => (syncContext.value.rules.builtIn[plural]?.all ? all : usual).wanted(source),
    };
  }
}

function withReferencesChecked<S extends KubeObject, T extends KubeObject>(
  kind: ReflectedKind<S, T, SyncContext>,
): ReflectedKind<S, T, SyncContext> {
  const search = kind.unknownReferences;
  if (!search) return kind;
  return {
    ...kind,
    async twin(source, context, current) {
      const twin = await kind.twin(source, context, current);
      const refusal = twin && referenceRefusal(source, twin, context, search);
      if (refusal) throw new Untranslatable(refusal);
      return twin;
    },
    notices: (source, context, twin) => [
      ...(kind.notices?.(source, context, twin) ?? []),
      ...referenceNotices(source, twin, context, search),
    ],
  };
}

function slimmed<T extends KubeObject>(object: T, metadataOnly: boolean): T {
  const { annotations } = object.metadata;
  const metadata = annotations?.[lastApplied]
    ? { ...object.metadata, annotations: omit(annotations, (key) => key === lastApplied) }
    : object.metadata;
  return metadataOnly ? ({ metadata } as T) : { ...object, metadata };
}
