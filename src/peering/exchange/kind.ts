import type { Phase, ReplicatedKind } from "../../api/controller-settings.ts";
import { labels } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { finalizers, peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { namespaceMaps } from "../../api/resources.ts";
import type { ReflectedKind } from "../../kinds/kind.ts";
import type { Cache } from "../../kube/cache.ts";
import { omit } from "../../kube/objects.ts";
import { patchStatus, setFinalizer } from "../../kube/status.ts";
import type { KubeObject } from "../../kube/types.ts";
import type { Mapping } from "../../mapping/mapping.ts";
import { sourceRecords } from "../../mapping/ownership.ts";
import { isNeverCopied } from "../../translate/metadata.ts";
import { isReplicated } from "../peers.ts";

export interface Replicable extends KubeObject {
  status?: unknown;
}

/** One direction of one peering. */
export interface LinkState {
  readonly homeId: string;
  readonly peerId: string;
  /** The local tenant namespace to the peer's. */
  readonly mapping: Mapping;
  readonly phases: readonly Phase[];
}

export interface Replication extends Pick<ReplicatedKind, "ownership" | "phase"> {
  readonly source: Cache<Replicable>;
  readonly target: Cache<Replicable>;
  readonly hasStatusSubresource: boolean;
  readonly state: () => LinkState;
}

/** A cordon is the provider's to set. */
const cordons: string[] = [peeringAnnotations.cordon, peeringAnnotations.cordonTenant];

/** Those that a link has reached, given whether this cluster uses the peer and whether it serves it. */
export function phasesOf(outgoing: boolean, incoming: boolean): Phase[] {
  const reached: Record<Phase, boolean> = {
    Authenticated: true,
    Outgoing: outgoing,
    Incoming: incoming,
    Established: outgoing || incoming,
    Bidirectional: outgoing && incoming,
  };
  return (Object.keys(reached) as Phase[]).filter((phase) => reached[phase]);
}

export function replicaLabels(homeId: string): Record<string, string> {
  return { [peeringLabels.replicated]: "true", [peeringLabels.originId]: homeId };
}

export function replicaOf({ metadata, status, ...content }: Replicable, { homeId, mapping }: LinkState): Replicable {
  return {
    ...content,
    metadata: {
      namespace: mapping.twinNamespace(metadata.namespace),
      name: mapping.copyName(metadata),
      labels: {
        ...omit(metadata.labels, (key) => key === "liqo.io/ownership"),
        ...replicaLabels(homeId),
        [peeringLabels.replication]: "false",
        [labels.remoteClusterId]: homeId,
      },
      annotations: {
        ...omit(metadata.annotations, (key) => isNeverCopied(key) || cordons.includes(key)),
        ...sourceRecords(metadata),
      },
    },
  };
}

export function replicatedKind(replication: Replication): ReflectedKind<Replicable, Replicable, LinkState> {
  const { source, target, ownership, phase, state, hasStatusSubresource } = replication;
  const wanted = ({ metadata }: Replicable): boolean =>
    isReplicated({ metadata }) &&
    metadata.labels?.[peeringLabels.remoteId] === state().peerId &&
    state().phases.includes(phase) &&
    // A slice keeps its Quota until its nodes have been drained.
    (!metadata.deletionTimestamp || !!metadata.finalizers?.includes(finalizers.sliceNodes));

  const backflow = async (listed: Replicable, replica: Replicable | undefined): Promise<undefined> => {
    const ref = state().mapping.copyOf(listed.metadata);
    // With no right to see the replica, there is nothing left that we could do about it.
    const mayRemain = !!ref && target.state(ref.namespace) === "ready" && !!target.get(ref);
    const object =
      wanted(listed) || !mayRemain ? await setFinalizer(source, listed, finalizers.replica, wanted(listed)) : listed;
    if (!replica) return;
    if (ownership === "Local") await patchStatus(target, replica, object.status, hasStatusSubresource);
    else if (replica.status) await patchStatus(source, object, trusted(source, object, replica), hasStatusSubresource);
  };
  return { wanted, twin: replicaOf, backflow };
}

/** Agents follow a map's status, so a provider must not be able to add a namespace to it, or to redirect one. */
function trusted({ resource }: Cache<Replicable>, source: Replicable, replica: Replicable): unknown {
  if (resource.kind !== namespaceMaps.kind) return replica.status;
  const { spec, status } = source as NamespaceMap;
  const reported = Object.entries((replica as NamespaceMap).status?.currentMapping ?? {});
  const [desired, known] = [
    new Map(Object.entries(spec?.desiredMapping ?? {})),
    new Map(Object.entries(status?.currentMapping ?? {})),
  ];
  const entries = reported.flatMap(([home, entry]) => {
    if (desired.has(home) && desired.get(home) === entry.remoteNamespace) return [[home, entry] as const];
    const before = known.get(home);
    return before ? [[home, { ...before, phase: "Terminating", message: entry.message }] as const] : [];
  });
  const { keptForData, supportsSharing } = (replica as NamespaceMap).status ?? {};
  return { currentMapping: Object.fromEntries(entries), keptForData, supportsSharing };
}
