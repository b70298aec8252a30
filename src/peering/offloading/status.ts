import type { NamespaceMap } from "../../api/namespace-map.ts";
import type { NamespaceOffloading, OffloadingStatus } from "../../api/namespace-offloading.ts";
import { withCondition } from "../../kube/status.ts";

type Condition = NonNullable<OffloadingStatus["remoteNamespacesConditions"]>[string][number];

export function entryIn<T>(mapping: Record<string, T> | undefined, namespace: string): T | undefined {
  return mapping && Object.hasOwn(mapping, namespace) ? mapping[namespace] : undefined;
}

/** The former twins of a namespace that the provider keeps for their volume claims. */
export function keptIn(map: NamespaceMap | undefined, namespace: string): string[] {
  return Object.entries(map?.status?.keptForData ?? {}).flatMap(([twin, home]) => (home === namespace ? [twin] : []));
}

export function keptNotice(provider: string, kept: readonly string[]): string {
  return `${provider} keeps namespace ${kept.join(" and ")} until the volume claims in it are deleted`;
}

/** `selecting` names the providers that the selector matches, whose maps may not ask for the twin yet. */
export function offloadingStatus(
  { metadata, status }: NamespaceOffloading,
  twinName: string,
  maps: readonly NamespaceMap[],
  selecting: readonly string[],
): OffloadingStatus {
  const { namespace = "" } = metadata;
  const providers = [...new Set([...maps.map((map) => map.metadata.name), ...selecting])].map((name) => {
    const map = maps.find((each) => each.metadata.name === name);
    const isWanted = selecting.includes(name) || entryIn(map?.spec?.desiredMapping, namespace) !== undefined;
    return { name, isWanted, kept: keptIn(map, namespace), entry: entryIn(map?.status?.currentMapping, namespace) };
  });
  const conditions = providers.map(({ name, isWanted, kept, entry }) => {
    const before = status?.remoteNamespacesConditions?.[name]?.filter(
      ({ type }) => isWanted || entry || type !== "Ready",
    );
    const required = withCondition<Condition>(before, {
      type: "OffloadingRequired",
      status: isWanted ? "True" : "False",
      reason: isWanted ? "ClusterSelected" : "ClusterNotSelected",
      ...(kept.length > 0 && { message: keptNotice(name, kept) }),
    });
    const ready: Condition =
      entry?.phase === "Accepted"
        ? { type: "Ready", status: "True", reason: "NamespaceCreated" }
        : {
            type: "Ready",
            status: "False",
            reason: entry?.phase ?? "Creating",
            message: entry?.message ?? (entry ? `${name} has yet to remove the twin` : `${name} has not answered yet`),
          };
    return [name, isWanted || entry ? withCondition(required, ready) : required] as const;
  });
  return {
    offloadingPhase: metadata.deletionTimestamp
      ? "Terminating"
      : phaseOf(providers.flatMap(({ isWanted, entry }) => (isWanted ? [entry?.phase] : []))),
    remoteNamespaceName: twinName,
    observedGeneration: metadata.generation,
    remoteNamespacesConditions: Object.fromEntries(conditions),
  };
}

function phaseOf(phases: readonly (string | undefined)[]): OffloadingStatus["offloadingPhase"] {
  if (phases.length === 0) return "NoClusterSelected";
  if (phases.every((phase) => phase === "Accepted")) return "Ready";
  const failed = phases.filter((phase) => phase === "CreationLoopBackOff").length;
  return failed === 0 ? "InProgress" : failed === phases.length ? "AllFailed" : "SomeFailed";
}
