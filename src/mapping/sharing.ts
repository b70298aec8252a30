import type { AgentRecord } from "../api/agent-record.ts";
import { recordOf } from "../api/twin-record.ts";
import { isFinished } from "../kube/pods.ts";
import type { Pod, StringMap } from "../kube/types.ts";
import { groupBy } from "../util/group-by.ts";
import { Mapping } from "./mapping.ts";
import { isQualified } from "./qualified-names.ts";

// Which twin namespaces are shared, and who has plain names in them. A running twin cannot be renamed, so the answer
// follows what has been: the node's last mapping, its running twins, and its siblings' mappings.

export const twinNameChoices = ["auto", "plain", "qualified"] as const;
export type TwinNames = (typeof twinNameChoices)[number];

/** What the settings ask for. */
export interface WantedMapping {
  /** Consumer namespace to twin namespace. */
  readonly namespaces: ReadonlyMap<string, string>;
  /** Twin namespaces that are shared even while only one namespace is mapped to them. */
  readonly sharedNamespaces?: readonly string[] | undefined;
  readonly twinNames: TwinNames;
}

export interface MappingHistory {
  readonly earlier: Mapping;
  /** Those of the other nodes that use the same provider. */
  readonly siblings: readonly Mapping[];
  /** For twin namespaces that `earlier` has left: who had plain names there. */
  readonly formerlyPlain?: StringMap | undefined;
  /** The node's pods. It is called only for a twin namespace that `earlier` does not settle. */
  readonly pods: () => readonly Pod[];
}

/** A pod that has a twin which has not finished. */
export interface RunningTwin {
  readonly pod: Pod;
  readonly twinNamespace: string;
  readonly isQualified: boolean;
}

export function runningTwins(pods: readonly Pod[]): RunningTwin[] {
  return pods.flatMap((pod) => {
    const record = recordOf(pod);
    // A pod with such a name has a qualified twin under any mapping, and so shows nothing.
    if (!record?.id || isFinished(pod.status) || isQualified(pod.metadata.name)) return [];
    return [{ pod, twinNamespace: record.twinNamespace, isQualified: !!record.name }];
  });
}

export function recordedMapping({ namespaces = {}, shared = {} }: Partial<AgentRecord>): Mapping {
  return new Mapping(Object.entries(namespaces), new Map(Object.entries(shared)));
}

export function settleMapping(
  wanted: WantedMapping,
  { earlier, siblings, formerlyPlain, pods }: MappingHistory,
): Mapping {
  const { namespaces, sharedNamespaces = [], twinNames } = wanted;
  let twins: Map<string, RunningTwin[]> | undefined;
  const twinsIn = (target: string): RunningTwin[] =>
    (twins ??= groupBy(runningTwins(pods()), ({ twinNamespace }) => twinNamespace)).get(target) ?? [];

  const isToBeShared = (target: string, members: number): boolean => {
    if (members > 1 || sharedNamespaces.includes(target)) return true;
    if (twinNames !== "auto") return twinNames === "qualified";
    if ([earlier, ...siblings].some((each) => each.isSharedTarget(target))) return true;
    return earlier.sourceNamespacesOf(target).length === 0 && twinsIn(target).some((each) => each.isQualified);
  };

  const plainIn = (target: string): string => {
    if (twinNames === "qualified") return "";
    // A pod's annotations are its team's to edit, so they count only until the Node records the namespace as shared.
    const returning = [formerlyPlain?.[target]].find((each) => namespaces.get(each ?? "") === target);
    const own =
      earlier.sharing?.get(target) ?? firstAlone(earlier.plainNamespaceIn(target) ?? returning, twinsIn(target));
    const theirs = siblings.map((each) => each.sharing?.get(target) ?? each.plainNamespaceIn(target)).find(Boolean);
    if (own || !theirs) return own;
    const wouldRename = twinsIn(target).some((each) => each.isQualified && each.pod.metadata.namespace === theirs);
    return wouldRename ? "" : theirs;
  };

  const targets = [...groupBy([...namespaces.values()], (target) => target)];
  const shared = targets.filter(([target, { length }]) => isToBeShared(target, length));
  return new Mapping(namespaces, new Map(shared.map(([target]) => [target, plainIn(target)])));
}

/** The mapping, with the namespaces that only siblings put in its shared twin namespaces. */
export function withSiblings(own: Mapping, siblings: readonly Mapping[]): Mapping {
  const theirs = siblings
    .flatMap(({ pairs }) => pairs)
    .filter(([source, target]) => !own.has(source) && own.isSharedTarget(target));
  return theirs.length > 0 ? new Mapping([...own.pairs, ...new Map(theirs)], own.sharing) : own;
}

/** The mapping of a node that has no past and no siblings. */
export function freshMapping(wanted: WantedMapping): Mapping {
  return settleMapping(wanted, { earlier: new Mapping(), siblings: [], pods: () => [] });
}

/** The namespace that had a twin namespace to itself. Running twins outrank a mapping that may have been mistyped. */
function firstAlone(mapped: string | undefined, twins: readonly RunningTwin[]): string {
  const running = twins.filter((each) => !each.isQualified).map(({ pod }) => pod.metadata.namespace ?? "");
  return (mapped && running.includes(mapped) ? mapped : running.sort()[0]) ?? mapped ?? "";
}

/** How two nodes would get in each other's way in a twin namespace. `cause` goes on from the other node's name. */
export interface Clash {
  readonly target: string;
  readonly cause: string;
}

export function clashBetween(own: Mapping, other: Mapping): Clash | undefined {
  for (const target of own.targetNamespaces.filter((each) => other.sourceNamespacesOf(each).length > 0)) {
    const [ours, theirs] = [own.plainNamespaceIn(target), other.plainNamespaceIn(target)];
    if (ours && theirs && ours !== theirs) {
      const cause = `maps ${theirs}=${target}, and copies from ${ours} would have the same names there. To share ${target}, give this agent --map ${theirs}=${target},${ours}=${target}, or --twin-names qualified`;
      return { target, cause };
    }
    const torn = ours === theirs ? undefined : (ours ?? theirs);
    const namesDiffer = torn && [own, other].every((each) => each.twinNamespace(torn) === target);
    if (namesDiffer || (!own.isSharedTarget(target) && other.isSharedTarget(target))) {
      const cause = `names the copies in ${target} in another way. Give both agents the same --twin-names; to change that, drain both nodes and stop both agents first`;
      return { target, cause };
    }
  }
  return undefined;
}

/** The pods whose running twins would get another name in the twin namespace that they are in. */
export function renamedBy(mapping: Mapping, earlier: Mapping, pods: readonly Pod[]): Pod[] {
  const isRenamed = ({ pod: { metadata }, twinNamespace, isQualified: says }: RunningTwin): boolean => {
    const { namespace } = metadata;
    // A team can edit what its pod says, so the Node's record counts first.
    const wasQualified = earlier.twinNamespace(namespace) === twinNamespace ? earlier.qualifies(namespace) : says;
    return mapping.twinNamespace(namespace) === twinNamespace && mapping.qualifies(namespace) !== wasQualified;
  };
  return runningTwins(pods)
    .filter(isRenamed)
    .map(({ pod }) => pod);
}
