import type { NamespaceMap, TwinNamespace } from "../../api/namespace-map.ts";
import type { NamespaceOffloading, OffloadingStatus } from "../../api/namespace-offloading.ts";
import { sharedTwinsOf } from "../../api/shared-twins.ts";
import { withCondition } from "../../kube/status.ts";
import { entryIn, keptIn } from "./map-entries.ts";
import type { Obstacle } from "./map-plan.ts";
import type { TwinChoice } from "./twin-choice.ts";

type Condition = NonNullable<OffloadingStatus["remoteNamespacesConditions"]>[string][number];

/** What a namespace asks of one provider. */
export interface Request extends Pick<TwinChoice, "twin" | "wouldMoveTo"> {
  /** The provider's map does not have this entry. */
  readonly isUnlisted?: boolean;
  readonly obstacle?: Obstacle | undefined;
}

/** Says where the provider keeps a namespace's volume claims, if it does. */
export function keptNotice(map: NamespaceMap, namespace: string): string | undefined {
  const [provider, kept, shared] = [map.metadata.name, keptIn(map, namespace), sharedTwinsOf(map)];
  const list = (isShared: boolean): string => kept.filter((twin) => shared.includes(twin) === isShared).join(" and ");
  return joined([
    list(false) && `${provider} keeps namespace ${list(false)} until the volume claims in it are deleted`,
    list(true) &&
      `${provider} keeps the volume claims of ${namespace} in the shared namespace ${list(true)} until they are deleted`,
  ]);
}

/**
 * `ownName` is the twin's name by the strategy alone. `requests` has the providers that the selector matches, whose maps
 * may not ask for the twin yet.
 */
export function offloadingStatus(
  { metadata, status }: NamespaceOffloading,
  ownName: string,
  maps: readonly NamespaceMap[],
  requests: ReadonlyMap<string, Request>,
): OffloadingStatus {
  const { namespace = "", deletionTimestamp } = metadata;
  const providers = [...new Set([...maps.map((map) => map.metadata.name), ...requests.keys()])].sort().map((name) => {
    const [map, request] = [maps.find((each) => each.metadata.name === name), requests.get(name)];
    const wanted = request?.twin ?? entryIn(map?.spec?.desiredMapping, namespace);
    const entry = answerTo(request, entryIn(map?.status?.currentMapping, namespace));
    return { name, map, request, entry, isWanted: wanted !== undefined, twin: wanted ?? entry?.remoteNamespace };
  });
  const twins = providers.flatMap(({ twin }) => twin ?? []);
  const lastName = deletionTimestamp && status?.remoteNamespaceName;
  const remoteNamespaceName = twins.includes(ownName) ? ownName : (twins[0] ?? lastName ?? ownName);

  const conditions = providers.map(({ name, map, request, entry, isWanted, twin }) => {
    const before = status?.remoteNamespacesConditions?.[name]?.filter(
      ({ type }) => isWanted || entry || type !== "Ready",
    );
    const message = joined([
      request?.wouldMoveTo
        ? `${namespace} stays in ${twin} on ${name}; to move it to ${request.wouldMoveTo}, unoffload it and offload it again, which restarts its pods and does not move its data`
        : twin && twin !== remoteNamespaceName && `the twin on ${name} is ${twin}`,
      map && keptNotice(map, namespace),
    ]);
    const required = withCondition<Condition>(before, {
      type: "OffloadingRequired",
      status: isWanted ? "True" : "False",
      reason: isWanted ? "ClusterSelected" : "ClusterNotSelected",
      ...(message && { message }),
    });
    return [name, isWanted || entry ? withCondition(required, readyCondition(name, entry)) : required] as const;
  });
  return {
    offloadingPhase: deletionTimestamp
      ? "Terminating"
      : phaseOf(providers.flatMap(({ isWanted, entry }) => (isWanted ? [entry?.phase] : []))),
    remoteNamespaceName,
    observedGeneration: metadata.generation,
    remoteNamespacesConditions: Object.fromEntries(conditions),
  };
}

/** The provider's entry, or what stands for it where the provider has not been asked, or has answered another request. */
function answerTo(request: Request | undefined, entry: TwinNamespace | undefined): TwinNamespace | undefined {
  if (!request) return entry;
  const { twin, obstacle } = request;
  if (obstacle) return { message: obstacle.message, phase: obstacle.isTemporary ? undefined : "CreationLoopBackOff" };
  return entry?.remoteNamespace === twin || entry?.phase === "Terminating" ? entry : undefined;
}

function readyCondition(provider: string, entry: TwinNamespace | undefined): Condition {
  if (entry?.phase === "Accepted") return { type: "Ready", status: "True", reason: "NamespaceCreated" };
  const usual = entry ? `${provider} has yet to remove the twin` : `${provider} has not answered yet`;
  return { type: "Ready", status: "False", reason: entry?.phase ?? "Creating", message: entry?.message ?? usual };
}

function joined(notices: readonly (string | false | undefined)[]): string | undefined {
  return notices.filter(Boolean).join("; ") || undefined;
}

function phaseOf(phases: readonly (string | undefined)[]): OffloadingStatus["offloadingPhase"] {
  if (phases.length === 0) return "NoClusterSelected";
  if (phases.every((phase) => phase === "Accepted")) return "Ready";
  const failed = phases.filter((phase) => phase === "CreationLoopBackOff").length;
  return failed === 0 ? "InProgress" : failed === phases.length ? "AllFailed" : "SomeFailed";
}
