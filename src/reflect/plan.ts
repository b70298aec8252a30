import { records } from "../api/names.ts";
import { digest, isContained, isLater, keyOf, omit } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { holdersOf } from "../mapping/holders.ts";
import { recordKeys } from "../mapping/ownership.ts";

// What to do about one twin, decided without I/O.

/** What one node wants a twin to be. */
export interface Goal<T extends KubeObject> {
  readonly content: T;
  readonly hash: string;
  readonly sourceUid: string | undefined;
  readonly sourceVersion: string | undefined;
  readonly node: string;
}

export function goalOf<T extends KubeObject>({ metadata }: KubeObject, twin: T, node: string): Goal<T> {
  // An object has these two when it comes from a watch, and lacks them when it comes from a list.
  const content = { ...twin, apiVersion: undefined, kind: undefined };
  return { content, hash: digest(content), sourceUid: metadata.uid, sourceVersion: metadata.resourceVersion, node };
}

/** "hold" adds this node to those that need the twin, and changes nothing else. */
export type Step = "keep" | "hold" | "write";

export function nextStep<T extends KubeObject>(
  goal: Goal<T>,
  current: T | undefined,
  repairsDrift: boolean,
  exact = false,
): Step {
  if (!current) return "write";
  const stored = current.metadata.annotations ?? {};
  const holders = holdersOf(current, goal.node);
  // A sibling with other settings, or a fresher cache, has written this version or a later one.
  const siblingWasFirst =
    holders[0] !== goal.node &&
    stored[records.sourceUid] === goal.sourceUid &&
    !isLater(goal.sourceVersion, stored[records.sourceVersion]);
  const isIntact = (): boolean => (exact ? isSameContent : isContained)(goal.content, current);
  const good = stored[records.hash] === goal.hash ? !repairsDrift || isIntact() : siblingWasFirst;
  if (!good) return "write";
  return holders.includes(goal.node) ? "keep" : "hold";
}

function isSameContent(a: KubeObject, b: KubeObject): boolean {
  const content = ({ apiVersion, kind, metadata: { labels, annotations }, ...rest }: KubeObject): string =>
    digest([labels, omit(annotations, (key) => recordKeys.has(key)), rest]);
  return content(a) === content(b);
}

/** The twin as it is sent, with the records that `nextStep` reads. */
export function stamped<T extends KubeObject>(goal: Goal<T>, current?: T): T {
  const { content, hash, sourceUid, sourceVersion, node } = goal;
  const holders = current ? holdersOf(current, node) : [];
  // A repair keeps their order. Else siblings would take turns without end at a twin that admission has altered.
  const isRepair = current?.metadata.annotations?.[records.hash] === hash;
  const annotations = {
    ...content.metadata.annotations,
    [records.hash]: hash,
    [records.sourceUid]: sourceUid ?? "",
    [records.sourceVersion]: sourceVersion ?? "",
    [records.writtenAs]: keyOf(content.metadata),
    [records.holders]: [...new Set(isRepair ? [...holders, node] : [node, ...holders])].join(","),
  };
  return { ...content, metadata: { ...content.metadata, annotations } };
}
