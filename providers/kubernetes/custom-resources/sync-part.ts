import { nodeSubject, warnOnNode } from "../../../src/api/node-events.ts";
import type { SyncContext } from "../../../src/custom-resources/translate.ts";
import type { ReflectedKind } from "../../../src/kinds/kind.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { nodes } from "../../../src/kube/resources.ts";
import type { KubeObject, StringMap } from "../../../src/kube/types.ts";
import { Mapping } from "../../../src/mapping/mapping.ts";
import { startReflection, type Reflection } from "../../../src/reflect/engine.ts";
import type { ProviderOptions } from "../options.ts";

/** What one part of the sync runs with. The signal ends that part alone. */
export interface SyncPart extends ProviderOptions {
  readonly signal: AbortSignal;
}

export function syncPart(options: ProviderOptions, signal: AbortSignal): SyncPart {
  return { ...options, home: { ...options.home, signal }, provider: { ...options.provider, signal }, signal };
}

/** Warns on the Node, because a problem with a whole kind concerns no single object. */
export function reportNotSynced({ home, recorder, translation }: SyncPart, kind: string, cause: string): void {
  const message = `${kind} is not synced: ${cause}`;
  home.log.warn(message);
  warnOnNode(recorder, translation.value.nodeName, "KindNotSynced", message);
}

export function reportRefusals<T extends KubeObject>(scope: SyncPart, kind: string, cache: Cache<T>): void {
  let said = false;
  cache.onState((namespace) => {
    const state = cache.state(namespace);
    if (typeof state === "object" && !said) reportNotSynced(scope, kind, `on ${cache.client.name}, ${state.message}`);
    said = typeof state === "object";
  });
}

interface Incoming<T extends KubeObject> {
  readonly kind: ReflectedKind<T, T, SyncContext>;
  readonly source: Cache<T>;
  readonly target: Cache<T>;
  readonly ownerLabels: StringMap;
  /** From this namespace of the provider's to that one at home. Without, from each twin namespace to its own. */
  readonly between?: readonly [string, string];
}

/** Runs a reflection from the provider to the consumer. */
export function bringHome<T extends KubeObject>(
  scope: SyncPart,
  { kind, between, ...ends }: Incoming<T>,
): Reflection<T, T, SyncContext> {
  const { syncContext, recorder, home } = scope;
  const { nodeName } = syncContext.value;
  const reflection = startReflection({
    ...ends,
    kind: { subjects: () => [[nodes, nodeSubject(nodeName)]], ...kind },
    started: !!between,
    mapping: between ? new Mapping([between]) : "inverted",
    context: syncContext,
    holder: nodeName,
    handover: between ? undefined : scope.handover,
    recorder,
    workers: 8,
    log: home.log,
  });
  if (between) for (const cache of [ends.source, ends.target]) cache.start();
  return reflection;
}
