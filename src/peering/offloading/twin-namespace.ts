import { labels } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { peeringAnnotations, peeringLabels, podSecurityLabel } from "../../api/peering-names.ts";
import { shadowPods } from "../../api/resources.ts";
import { keptDataOf } from "../../api/shared-twins.ts";
import { copiedResources } from "../../kinds/table.ts";
import type { Client } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { isContained, keyOf } from "../../kube/objects.ts";
import * as kinds from "../../kube/resources.ts";
import type { Namespace, StringMap } from "../../kube/types.ts";

// Operations on one twin namespace, shared by the provider's controller and the consumer's.

/** A request for a twin namespace. */
export interface Applicants {
  readonly home: string;
  /** If the consumer has declared the twin namespace shared: all that ask for it, with `home` among them. */
  readonly sharers?: readonly string[];
}

export function twinNamespace(
  map: NamespaceMap,
  applicants: Applicants,
  name: string,
  consumer: string,
  podSecurity: string,
): Namespace {
  return {
    metadata: {
      name,
      labels: {
        [labels.remoteClusterId]: consumer,
        [peeringLabels.twinOf]: consumer,
        [podSecurityLabel]: podSecurity,
      },
      annotations: { [peeringAnnotations.managedByMap]: keyOf(map.metadata), ...membership(applicants) },
    },
  };
}

/** A shared twin namespace always names a present member, so that it is found even if the map's status is lost. */
function membership({ home, sharers }: Applicants, named = ""): StringMap {
  return {
    [peeringAnnotations.originalName]: sharers?.includes(named) ? named : home,
    ...(sharers && { [peeringAnnotations.sharedTwin]: "true" }),
  };
}

/** The consumer's namespace that this one is the twin of, or one of them, if it was created for this map. */
export function homeOf({ metadata }: Namespace, map: NamespaceMap, consumer: string): string | undefined {
  const { annotations = {}, labels: own = {} } = metadata;
  const isOurs =
    annotations[peeringAnnotations.managedByMap] === keyOf(map.metadata) && own[labels.remoteClusterId] === consumer;
  return isOurs ? annotations[peeringAnnotations.originalName] : undefined;
}

export function isKept({ metadata }: Namespace): boolean {
  return metadata.labels?.[peeringLabels.keptForData] === "true";
}

export function isShared({ metadata }: Namespace): boolean {
  return metadata.annotations?.[peeringAnnotations.sharedTwin] === "true";
}

/** Whether an existing namespace may be given to these. `unshared` means that it could, if they agreed to share it. */
export function accessTo(
  twin: Namespace,
  map: NamespaceMap,
  consumer: string,
  { home, sharers }: Applicants,
): "granted" | "unshared" | "foreign" {
  const named = homeOf(twin, map, consumer);
  if (named === undefined) return "foreign";
  // Only the namespace that has it can open it to others. One that has left only its data there has not.
  if (!isShared(twin)) return (sharers ?? [home]).includes(named) ? "granted" : "foreign";
  return sharers || (named === home && !isKept(twin)) ? "granted" : "unshared";
}

/** Picks a map's twin namespaces: those in use, by source, and the sources of each that is kept for its PVCs. */
export function twinNamespacesAmong(
  all: readonly Namespace[],
  map: NamespaceMap,
  consumer: string,
): { found: StringMap; kept: Map<string, string[]> } {
  const found: StringMap = {};
  const kept = new Map<string, string[]>();
  const reported = keptDataOf(map);
  for (const twin of all) {
    const home = homeOf(twin, map, consumer);
    if (home === undefined) continue;
    const { name } = twin.metadata;
    if (!isKept(twin)) found[home] = name;
    // A shared one may hold the data of former members while it is in use. Its PVCs say whose.
    if (isShared(twin) && (isKept(twin) || reported.has(name))) kept.set(name, reported.get(name) ?? []);
    else if (isKept(twin)) kept.set(name, [home]);
  }
  return { found, kept };
}

/** Puts an existing twin namespace in use, and restores the label by which the provider's webhooks select it. */
export async function reuse(
  client: Client,
  twin: Namespace,
  applicants: Applicants,
  consumer: string,
  podSecurity: string,
): Promise<Namespace> {
  const { labels: own = {}, resourceVersion } = twin.metadata;
  const isLabelled = !isKept(twin) && own[peeringLabels.twinOf] === consumer && own[podSecurityLabel];
  if (isLabelled && recordsMembers(twin, applicants)) return twin;
  const annotations = membership(applicants, twin.metadata.annotations?.[peeringAnnotations.originalName]);
  const wanted = {
    [peeringLabels.keptForData]: null,
    [peeringLabels.twinOf]: consumer,
    // The provider may have chosen another level for this one namespace.
    [podSecurityLabel]: own[podSecurityLabel] ?? podSecurity,
  };
  return client.patch(kinds.namespaces, twin.metadata, "merge", {
    metadata: { resourceVersion, labels: wanted, annotations },
  });
}

export function recordsMembers({ metadata: { annotations = {} } }: Namespace, applicants: Applicants): boolean {
  return isContained(membership(applicants, annotations[peeringAnnotations.originalName]), annotations);
}

export async function hasPvcs(client: Client, namespace: string): Promise<boolean> {
  return (await client.list(kinds.volumeClaims, { namespace, metadataOnly: true })).some(
    ({ metadata }) => !metadata.deletionTimestamp,
  );
}

/** Deletes a twin namespace. If it has PVCs that must stay, deletes only the pods and copies in it. */
export async function deleteOrKeep(
  client: Client,
  twin: Namespace,
  deletesData: boolean,
): Promise<"terminating" | "kept"> {
  const { name: namespace, uid, deletionTimestamp } = twin.metadata;
  if (deletionTimestamp) return "terminating";
  if (deletesData || !(await hasPvcs(client, namespace))) {
    await client.delete(kinds.namespaces, twin);
    return "terminating";
  }
  if (isKept(twin)) return "kept";
  // The controller may not delete NetworkPolicies in bulk, and they do no harm without pods.
  const copies = copiedResources().filter((resource) => resource !== kinds.networkPolicies);
  for (const resource of [shadowPods, kinds.pods, ...copies]) {
    const labelSelector = resource === shadowPods || resource === kinds.pods ? undefined : labels.origin;
    await ignoreStatus(
      client.transport.send({ method: "DELETE", path: kinds.pathOf(resource, { namespace }, { labelSelector }) }),
      403,
      404,
    );
  }
  await client.patch(kinds.namespaces, twin.metadata, "merge", {
    metadata: { uid, labels: { [peeringLabels.keptForData]: "true" } },
  });
  return "kept";
}
