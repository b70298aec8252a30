import { labels } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { peeringAnnotations, peeringLabels, podSecurityLabel } from "../../api/peering-names.ts";
import { shadowPods } from "../../api/resources.ts";
import { copiedResources } from "../../kinds/table.ts";
import type { Client } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { keyOf } from "../../kube/objects.ts";
import * as kinds from "../../kube/resources.ts";
import type { Namespace, StringMap } from "../../kube/types.ts";

// Operations on one twin namespace, shared by the provider's controller and the consumer's.

export function twinNamespace(
  map: NamespaceMap,
  home: string,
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
      annotations: { [peeringAnnotations.managedByMap]: keyOf(map.metadata), [peeringAnnotations.originalName]: home },
    },
  };
}

/** The consumer's namespace that this one is the twin of, if it was created for this map. */
export function homeOf({ metadata }: Namespace, map: NamespaceMap, consumer: string): string | undefined {
  const { annotations = {}, labels: own = {} } = metadata;
  const isOurs =
    annotations[peeringAnnotations.managedByMap] === keyOf(map.metadata) && own[labels.remoteClusterId] === consumer;
  return isOurs ? annotations[peeringAnnotations.originalName] : undefined;
}

export function isKept({ metadata }: Namespace): boolean {
  return metadata.labels?.[peeringLabels.keptForData] === "true";
}

/** Picks a map's twin namespaces: those in use, by source, and the source of each that is kept for its PVCs. */
export function twinNamespacesAmong(
  all: readonly Namespace[],
  map: NamespaceMap,
  consumer: string,
): Record<"found" | "kept", StringMap> {
  const [found, kept]: [StringMap, StringMap] = [{}, {}];
  for (const twin of all) {
    const home = homeOf(twin, map, consumer);
    if (home === undefined) continue;
    if (isKept(twin)) kept[twin.metadata.name] = home;
    else found[home] = twin.metadata.name;
  }
  return { found, kept };
}

/** Puts an existing twin namespace in use, and restores the label by which the provider's webhooks select it. */
export async function reuse(
  client: Client,
  twin: Namespace,
  consumer: string,
  podSecurity: string,
): Promise<Namespace> {
  const { labels: own = {}, resourceVersion } = twin.metadata;
  if (!isKept(twin) && own[peeringLabels.twinOf] === consumer && own[podSecurityLabel]) return twin;
  const wanted = {
    [peeringLabels.keptForData]: null,
    [peeringLabels.twinOf]: consumer,
    // The provider may have chosen another level for this one namespace.
    [podSecurityLabel]: own[podSecurityLabel] ?? podSecurity,
  };
  return client.patch(kinds.namespaces, twin.metadata, "merge", { metadata: { resourceVersion, labels: wanted } });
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
