import type { NamespacedRef } from "../kube/objects.ts";
import type { Pod, PodStatus, StringMap } from "../kube/types.ts";
import type { HomeAddress, Refusals } from "../translate/pod-status.ts";
import type { History } from "../translate/pod.ts";

/** What runs on a back end for one pod. */
export interface Twin {
  /** Differs for each twin that a pod has. */
  readonly id: string;
  /** Its own name, if that is not its pod's. */
  readonly name?: string | undefined;
  /** After a remap, this can differ from the namespace under which the twin was found. */
  readonly podNamespace: string;
  readonly podName: string;
  readonly podUid: string;
  readonly status: PodStatus;
  /** Labels to put on the consumer's pod. */
  readonly homeLabels?: StringMap | undefined;
  /** The back end cannot be told of a changed or late deadline, so the agent enforces it. */
  readonly ignoresDeadline?: boolean | undefined;
  /** Present once anyone, on the consumer or on the back end, has asked it to stop. */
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

/** How much of one consumer namespace's twins the back end can see. */
export type NamespaceState =
  /** All twins are known. The name is that of the twin namespace, where they run. */
  | { readonly state: "ready"; readonly name: string }
  | { readonly state: "loading"; readonly reason: string }
  | { readonly state: "unmapped" }
  /** Twins may be running, but cannot be seen. */
  | { readonly state: "unavailable"; readonly reason: string };

/** What the back end's caches hold for one pod name. */
export interface TwinLookup {
  readonly namespace: NamespaceState;
  /** It may belong to an earlier pod of that name. Its absence means something only while the namespace is ready. */
  readonly twin?: Twin | undefined;
  /** How the present pod's twin ended, if the back end still knows that after the twin has gone. */
  readonly outcome?: "Succeeded" | "Failed" | undefined;
  /** Present if the back end gives the pod another address than its twin has. */
  readonly homeAddress?: HomeAddress | undefined;
}

export interface BackendListener {
  /** A twin, or something that it needs, has changed. A twin that has gone comes with its last state. */
  podChanged(pod: NamespacedRef, departed?: Twin): void;
  /** The state of one consumer namespace has changed, or with `undefined` that of any. */
  namespaceChanged(namespace: string | undefined): void;
}

export interface CreateOptions {
  readonly history: History | undefined;
  /** No container may start before the first `update`. */
  readonly held: boolean;
}

export interface SearchOptions {
  /** With none, the search covers every twin namespace that the node has used, whether or not it is still mapped. */
  readonly twinNamespace: string | undefined;
  /** Also asks the twin to stop. */
  readonly stop?: boolean;
}

/** Where a search has found a twin. With a refusal, the back end would not say whether there is one. */
export interface Sighting {
  readonly twinNamespace: string;
  readonly refusal?: string;
}

/** The back end will not do this as things stand. The message is for the pod's owner. */
export class Refused extends Error {}

/**
 * Runs pods: in another cluster, or on a plug-in. All names are the consumer's. Every call may be repeated, and calls
 * for one pod never overlap. A call that cannot be completed yet throws `Waiting`: either with the time to try again, or with
 * Infinity, if the listener will hear when the wait is over.
 */
export interface Backend {
  /** Starts telling the listener of changes. */
  start(listener: BackendListener): void;
  /** Answers from the caches. */
  get(pod: NamespacedRef): TwinLookup;
  /** The pods of a namespace for which the caches hold anything, whether or not the pod still exists. */
  list(namespace: string): NamespacedRef[];

  /** Asks the provider itself for the pod's twin, before anything is concluded from its absence or silence. */
  confirm(pod: Pod): Promise<Twin | undefined>;
  /** Looks for the pod's twin in twin namespaces that the caches may not cover. */
  search(pod: Pod, options: SearchOptions): Promise<Sighting | undefined>;
  /** Whether the twin's status reflects every edit of the pod. */
  isCurrent(pod: Pod): Promise<boolean>;

  create(pod: Pod, options: CreateOptions): Promise<void>;
  /** Passes on edits and fresh tokens, and releases a held twin. Returns when it must be called again, if ever. */
  update(pod: Pod): Promise<number | undefined>;
  /** Asks the twin to stop. The listener hears when it has. */
  delete(pod: NamespacedRef, twin: Twin, graceSeconds: number): Promise<void>;
  /** For a back end that keeps other objects beside a twin. It runs first in each reconcile, if the namespace is ready. */
  cleanUp?(pod: NamespacedRef): Promise<void>;
}
