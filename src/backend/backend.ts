import type { NamespacedRef } from "../kube/objects.ts";
import type { Pod, PodStatus, StringMap } from "../kube/types.ts";
import type { Refusals } from "../translate/pod-status.ts";
import type { History } from "../translate/pod.ts";
import type { TokenSource } from "../translate/tokens.ts";
import type { BundleSource } from "../translate/trust-bundles.ts";

/** What runs on a back end for one pod. */
export interface Twin {
  /** Differs for each twin that a pod has. */
  readonly id: string;
  /** Of the pod at home. The namespace is not the one asked for if its place has since been given to another. */
  readonly podNamespace: string;
  readonly podUid: string;
  readonly status: PodStatus;
  /** Labels for the pod at home. */
  readonly homeLabels?: StringMap | undefined;
  /** The back end cannot be told of a changed or late deadline, so that is kept at home. */
  readonly ignoresDeadline?: boolean | undefined;
  /** Present once anyone, at home or on the back end, has asked it to stop. */
  readonly stopping?: Stopping | undefined;
  readonly refusals?: Refusals | undefined;
}

export interface Stopping {
  /** When the grace period ends. */
  readonly dueAt: number;
  readonly graceSeconds: number;
  /** It had not finished when it was asked, so its phase and exit codes tell only how it took the signal. */
  readonly interrupted: boolean;
}

/** How a back end stands towards one consumer namespace. */
export type Place =
  /** All twins are known. The name tells where they run, and changes when that does. */
  | { readonly state: "ready"; readonly name: string }
  | { readonly state: "loading"; readonly reason: string }
  | { readonly state: "unmapped" }
  /** Twins may be running, but cannot be seen. */
  | { readonly state: "unavailable"; readonly reason: string };

export interface ProviderListener {
  /** A twin or something that it needs has changed. One that has gone comes with its last state. */
  changed(pod: NamespacedRef, departed?: Twin): void;
  /** The place of one namespace has changed, or with `undefined` that of any. */
  placeChanged(namespace: string | undefined): void;
}

export interface Token {
  readonly value: string;
  readonly lifetimeSeconds: number;
}

/** What a back end can ask of the consumer on a pod's behalf. */
export interface PodData {
  token(pod: Pod, source: TokenSource): Promise<Token>;
  /** As PEM. Undefined if no bundle matches a source that is not optional. */
  trustAnchors(source: BundleSource): Promise<string | undefined>;
}

export interface CreateOptions {
  readonly history: History | undefined;
  /** No container may start before the first `update`. */
  readonly held: boolean;
}

/** Where a pod has a twin. With a refusal, the back end would not say whether it has one there. */
export interface Location {
  readonly place: string;
  readonly refusal?: string;
}

/** The back end will not do this as things stand. The message is for the pod's owner. */
export class Refused extends Error {}

/**
 * Runs pods. All names are the consumer's. Every call may be repeated, and calls for one pod never overlap.
 * A call that cannot be completed yet throws `Waiting`.
 */
export interface Provider {
  start(listener: ProviderListener, data: PodData): void;
  /** Rejects with the cause when the back end cannot be reached. */
  ping(withinMs: number): Promise<void>;

  place(namespace: string): Place;
  /** From memory, and complete while the place is ready. It may belong to an earlier pod of that name. */
  twin(pod: NamespacedRef): Twin | undefined;
  /** The names of the pods that have a twin. */
  twinNames(namespace: string): string[];
  /** Asks the back end itself, before anything is concluded from a twin's absence or silence. */
  confirm(pod: Pod): Promise<Twin | undefined>;
  /** Looks for the pod's twin in one place, or else in all that the node has used, whether or not they are mapped. */
  locate(pod: Pod, place: string | undefined): Promise<Location | undefined>;
  /** Whether the twin's status reflects every edit of the pod. */
  isCurrent(pod: Pod): Promise<boolean>;

  /** How a twin ended that is no longer there, if the back end has kept that. */
  outcome(pod: Pod): "Succeeded" | "Failed" | undefined;

  /** Called before each pass over a name whose place is ready, to look after what the back end keeps beside a twin. */
  tidy(pod: NamespacedRef): Promise<void>;
  create(pod: Pod, options: CreateOptions): Promise<void>;
  /** Passes on edits and fresh credentials. Returns the time by which it must be called again, if any. */
  update(pod: Pod): Promise<number | undefined>;
  /** Asks the pod's twin to stop. The listener hears when it has. */
  delete(pod: NamespacedRef, twin: Twin, graceSeconds: number): Promise<void>;
  /** Stops the pod's twin in a place that is no longer its namespace's. */
  retire(pod: Pod, place: string): Promise<"gone" | "stopping" | "unknown">;
}
