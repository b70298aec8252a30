import type { EventNote } from "../kube/recorder.ts";
import type { KubeObject, Resource } from "../kube/types.ts";
import type { TranslationContext } from "../translate/context.ts";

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
  readonly notices?: (source: S, context: C) => EventNote[];
  /** Where users look for what concerns this source, if not on the source alone. */
  readonly subjects?: (source: S) => Subject[];
  /** False while something else that `wanted` or `twin` reads of this source namespace is still loading. */
  readonly isLoaded?: (namespace: string) => boolean;
  /** Brings the twin's state, or its absence, back to the source. Returns the time at which to look again, if any. */
  readonly backflow?: (source: S, twin: T | undefined) => Promise<number | undefined>;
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
