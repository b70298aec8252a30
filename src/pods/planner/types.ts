import type { TwinRecord } from "../../api/twin-record.ts";
import type { CreateOptions, Sighting, Twin, TwinLookup } from "../../backend/backend.ts";
import type { Health } from "../../kube/health.ts";
import type { NamespacedRef } from "../../kube/objects.ts";
import type { EventNote } from "../../kube/recorder.ts";
import type { Pod, PodStatus, StringMap } from "../../kube/types.ts";
import type { TranslationContext } from "../../translate/context.ts";
import type { Cause } from "../../translate/pod-status.ts";

/** What is known about one pod name, whether or not the consumer has a pod of that name. */
export interface NameSnapshot extends TwinLookup {
  readonly ref: NamespacedRef;
  readonly health: Health;
  /** The pod that has the name which the twin records as its source. It may be a later pod than the twin's. */
  readonly twinSource: Pod | undefined;
  /** When twins may be stopped because this namespace's mapping has changed. */
  readonly handoverAt: number;
}

/** Everything that the planner knows about one pod. */
export interface Snapshot extends NameSnapshot {
  readonly pod: Pod;
  readonly context: TranslationContext;
  /** Whether the twin's status reflects every edit of the pod. */
  readonly isCurrent: boolean;
  /** The node's size, once it is known. */
  readonly capacity: StringMap | undefined;
  /** Why the quota that the agent's pools share, or its namespace's share of that, has no room for this pod. */
  readonly overfill?: string | undefined;
  /** Present while the provider has no room for a pod that has never started. It is handed back at `dueAt`. */
  readonly noRoom?: (Shortage & Pick<Patience, "note"> & { readonly dueAt: number }) | undefined;
  /** Lists the node's pods that have a twin. It is a function because only a pod with host ports needs the list. */
  readonly admitted: () => Pod[];
  /** When the provider last scheduled a twin, and when the agent first saw that twin's pod. */
  readonly lastScheduled: { readonly at: number; readonly seenAt: number };
  /** How long a twin may overstay its grace period. */
  readonly patienceMs: number;
  readonly memory: Readonly<PodMemory>;
  readonly replies: Readonly<Replies>;
}

/** What has no room: the machines behind the pod's node, the provider's quota, or the pools' or a namespace's share of that. */
export interface Shortage {
  readonly scope: "node" | "quota" | "pools" | "share";
  readonly message: string;
}

/** How long a pod may lack room before it is handed back. It is Infinity for one that stays. */
export interface Patience {
  readonly ms: number;
  /** Says why that is longer than the timeout. */
  readonly note?: string | undefined;
}

/** How a pod has come to its node. */
export interface Arrival {
  /** How often in a row its controller's pods had been handed back from that node. */
  readonly rounds: number;
  /** No scheduler has placed it. */
  readonly namesNode: boolean;
  /** It replaces a pod that was handed back, and no other node has taken it. */
  readonly cameBack: boolean;
}

/** What the agent remembers of a pod between reconciles. A crash loses it, which costs time or detail but never safety. */
export interface PodMemory {
  readonly uid: string | undefined;
  readonly seenAt: number;
  /** The last state of a twin that has gone. */
  departed?: Twin | undefined;
  /** Where a twin may be that the pod has no record of. With no namespace, it may be anywhere. */
  searchIn?: { readonly twinNamespace?: string } | undefined;
  /** When the twin in a former namespace was first asked to stop. */
  retiredAt?: number | undefined;
  /** The provider's last refusal to create the twin. The queue's backoff would not do, since a status write ends that. */
  refused?: { readonly message: string; readonly times: number; readonly retryAt: number } | undefined;
  /** The provider's refusal of the last update, such as of the twin's token Secret. */
  updateRefusal?: string | undefined;
  /** Kept until the pod has started. */
  arrival?: Arrival | undefined;
  /** The last shortage, and since when there has been one. It outlasts the twin of a pod that is being handed back. */
  shortage?: (Shortage & { readonly since: number | undefined }) | undefined;
  /** What the pod has been told about why it is not handed back at its timeout. */
  patienceNote?: string | undefined;
  /** Since when the pod has been waiting, and what its status says about that. */
  delay?: { readonly since: number; readonly shown?: { readonly cause: Cause; readonly at: number } } | undefined;
}

/** The results of this reconcile's earlier actions. */
export interface Replies {
  confirmTwin?: { readonly twin: Twin | undefined };
  searchTwin?: { readonly found: Sighting | undefined };
  retireTwin?: { readonly found: Sighting | undefined };
  deleteTwin?: true;
  /** `retryAt` is absent once the nodes are closed. */
  closeNodes?: { readonly retryAt: number | undefined };
}

export type Action =
  /** Writes the pod's status, and with it the record of its twin. The event is recorded if the write is made. */
  | {
      readonly type: "setStatus";
      readonly status: PodStatus;
      readonly record?: TwinRecord | undefined;
      readonly event?: EventNote | undefined;
    }
  | { readonly type: "deletePod" }
  /** Keeps the pod's replacement off the nodes that have no room for it. */
  | { readonly type: "closeNodes" }
  /** Writes the pod's last status in a way that its Job does not count. */
  | { readonly type: "handBack"; readonly status: PodStatus }
  | { readonly type: "createTwin"; readonly options: CreateOptions }
  /** Passes on edits and fresh tokens, and releases a held twin. */
  | { readonly type: "updateTwin" }
  | { readonly type: "deleteTwin"; readonly twin: Twin; readonly graceSeconds: number }
  /** Asks the provider for the twin, since a cache may be behind. */
  | { readonly type: "confirmTwin" }
  /** Looks for the twin where no cache shows it. */
  | { readonly type: "searchTwin"; readonly twinNamespace: string | undefined }
  /** Stops the twin in a namespace that is no longer the pod's twin namespace. */
  | { readonly type: "retireTwin"; readonly twinNamespace: string };

/** docs/architecture.md draws these, and a test holds the two equal. */
export const podStates = [
  "Placeholder",
  "Loading",
  "ProviderDown",
  "Blocked",
  "Creating",
  "Held",
  "Following",
  "HandingBack",
  "Evicted",
  "Verifying",
  "OutOfSight",
  "Displaced",
  "Lost",
  "Terminating",
  "Finished",
  "Orphaned",
] as const;

export type PodState = (typeof podStates)[number];

/** What a pod is waiting for. Its status shows the message once the wait has lasted. */
export interface Wait {
  readonly message: string;
  /** The message is not shown before this time, however long the wait has lasted. */
  readonly quietUntil?: number | undefined;
}

export interface Plan {
  readonly state: PodState;
  /** They run in order, and the first failure stops the rest. */
  readonly actions: readonly Action[];
  /** The actions run side by side instead, so that one's failure does not hold back another. */
  readonly concurrent?: boolean;
  /** The next step depends on what these actions bring, so the executor plans again after them. */
  readonly replan?: boolean;
  readonly wait?: Wait | undefined;
  /** When to reconcile again, even if no watch reports a change. */
  readonly requeueAt?: number | undefined;
}
