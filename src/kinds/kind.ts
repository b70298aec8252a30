import { annotations } from "../api/names.ts";
import type { PermissionGroup } from "../api/permissions.ts";
import type { NamespacedRef, Ref } from "../kube/objects.ts";
import type { EventNote } from "../kube/recorder.ts";
import type { KubeObject, Pod, Resource } from "../kube/types.ts";
import type { TranslationContext } from "../translate/context.ts";
import { isSwitchedOn } from "../translate/metadata.ts";
import type { ReferenceSearch } from "../translate/unknown-references.ts";

/** One built-in kind that the agent copies. All that lists kinds follows from these values, by way of table.ts. */
export interface Kind<T extends KubeObject = KubeObject> {
  /** As in `--NAME-reflection-workers`. */
  readonly name: string;
  readonly resource: Resource<T>;
  /** For the flags' help. */
  readonly plural: string;
  /** It is copied from the provider to the consumer. */
  readonly fromProvider?: boolean;
  /** The default of `--NAME-reflection-workers`, if that is not 3. */
  readonly workers?: number;
  /** The values of `--NAME-reflection-type`, the default first. Without them there is no flag, and all are copied. */
  readonly policies?: readonly Policy[];
  readonly permissions: readonly PermissionGroup[];
  /** The agent also reads it for a provider that is a plug-in. */
  readonly servesPlugins?: boolean;
  /** Its entry under `sync.toHost`, and whether that takes `all`. */
  readonly sync?: { readonly key: string; readonly hasAll?: boolean };
  /** The resources whose copies `twinlet remove` deletes, if not just its own. */
  readonly removed?: readonly Resource[];
  /** With this, the kind runs with no further code. The others are wired in providers/kubernetes/dependencies. */
  readonly translation?: (policy: Policy) => ReflectedKind<T>;
  /** The twin that `twinlet sync check` shows, for a kind with no `translation`. */
  preview?(source: T, context: TranslationContext): T;
  /** The objects that a pod names. They are copied before its twin is created. */
  namedBy?(pod: Pod, context: TranslationContext): Iterable<string>;
  /** Whether this object applies to a pod. If so, it is copied before the twin is created. */
  selects?(source: T, pod: Pod): boolean;
}

/** Keeps the kind's name in its type, so that its flags are typed. */
export function defineKind<T extends KubeObject, const Name extends string>(
  kind: Kind<T> & { readonly name: Name },
): Kind<T> & { readonly name: Name } {
  return kind;
}

/** An object to put an Event on. */
export type Subject = readonly [Resource, KubeObject];

/** This source cannot be made into a twin as it stands. Trying again soon would not help. */
export class Untranslatable extends Error {}

/** All that the engine needs to know about one kind: sources `S`, twins `T`, and what translation reads, `C`. */
export interface ReflectedKind<S extends KubeObject, T extends KubeObject = S, C = TranslationContext> {
  /** Whether this object should have a twin. */
  readonly wanted: (source: S) => boolean;
  /** With none, an existing twin is left as it is. */
  readonly twin: (source: S, context: C, current?: T) => T | undefined | Promise<T | undefined>;
  /** How the twin will differ from what its source asks for. */
  readonly notices?: (source: S, context: C, twin: KubeObject) => EventNote[];
  /** For a kind that can name objects in fields which we do not know: where to look for those. */
  readonly unknownReferences?: ReferenceSearch;
  /** Where users look for what concerns this source, if not on the source alone. */
  readonly subjects?: (source: S) => Subject[];
  /** False while something else that `wanted` or `twin` reads of this source namespace is still loading. */
  readonly isLoaded?: (namespace: string) => boolean;
  /** Brings the twin's state, or its absence, back to the source. Returns the time at which to look again, if any. */
  readonly backflow?: (source: S, twin: T | undefined) => Promise<number | undefined>;
  /** Where the twin belongs, in place of the mapping's answer. What comes home from a shared namespace needs this. */
  readonly place?: (source: Ref, context: C) => NamespacedRef | undefined;
  readonly twinName?: (name: string, context: C) => string;
  /** The inverse, for twins that do not record their source. */
  readonly sourceName?: (twinName: string, context: C) => string;
  /** The source cache holds metadata alone, and so does the argument of `wanted`. The rest is read when needed. */
  readonly readOnDemand?: boolean;
  /** Objects that carry our labels, but that something else looks after. */
  readonly keptElsewhere?: (twin: KubeObject) => boolean;
  /** Whether the change is one that no server allows, so that the twin has to be deleted and made again. */
  readonly mustReplace?: (twin: T, desired: T) => boolean;
  /** Where `mustReplace` holds: a state to write first, from which the server does allow the change. */
  readonly interim?: (twin: T, desired: T) => T | undefined;
  /** Twins are written whole, status too, so that what others have added is undone. "subresource" is how to write that. */
  readonly exact?: "whole" | "subresource";
  /** A twin is never deleted. */
  readonly permanent?: boolean;
  /** Twins expire on their own, and are neither repaired nor deleted. Failures are not reported. */
  readonly disposable?: boolean;
}

export type Policy = "DenyList" | "AllowList" | "Referenced";

/** `needed` lets an object pass under any policy, unless it is annotated to be skipped. */
export function passes(object: KubeObject, policy: Policy, needed = false): boolean {
  if (isSwitchedOn(object, annotations.skipReflection)) return false;
  return policy === "DenyList" || needed || isSwitchedOn(object, annotations.allowReflection);
}
