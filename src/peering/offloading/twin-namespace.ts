import { labels } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { peeringAnnotations, peeringLabels, podSecurityLabel } from "../../api/peering-names.ts";
import { shadowPods, shadowSlices } from "../../api/resources.ts";
import type { Client } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { keyOf } from "../../kube/objects.ts";
import * as kinds from "../../kube/resources.ts";
import type { Namespace, StringMap } from "../../kube/types.ts";

// One twin namespace, whether the provider's controller makes it or the consumer's does.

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

/** The home namespace that this is the twin of, if this very map made it. */
export function homeOf({ metadata }: Namespace, map: NamespaceMap, consumer: string): string | undefined {
  const { annotations = {}, labels: own = {} } = metadata;
  const isOurs =
    annotations[peeringAnnotations.managedByMap] === keyOf(map.metadata) && own[labels.remoteClusterId] === consumer;
  return isOurs ? annotations[peeringAnnotations.originalName] : undefined;
}

export function isKept({ metadata }: Namespace): boolean {
  return metadata.labels?.[peeringLabels.keptForData] === "true";
}

/** This map's twins among some namespaces: those in use by their home, and the home of each that is kept for its data. */
export function twinsAmong(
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

/** Puts a twin of ours back in use. The provider's webhooks know a twin by a label, so it must not lack that. */
export async function revive(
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

export async function holdsData(client: Client, namespace: string): Promise<boolean> {
  return (await client.list(kinds.volumeClaims, { namespace, metadataOnly: true })).some(
    ({ metadata }) => !metadata.deletionTimestamp,
  );
}

/** Deletes the twin, or if it holds data, empties it of all else and returns "kept". */
export async function retire(client: Client, twin: Namespace, deletesData: boolean): Promise<"going" | "kept"> {
  const { name: namespace, uid, deletionTimestamp } = twin.metadata;
  if (deletionTimestamp) return "going";
  if (deletesData || !(await holdsData(client, namespace))) {
    await client.delete(kinds.namespaces, twin);
    return "going";
  }
  if (isKept(twin)) return "kept";
  const { pods, ingresses, endpointSlices, services, secrets, configMaps } = kinds;
  for (const resource of [shadowPods, pods, ingresses, shadowSlices, endpointSlices, services, secrets, configMaps]) {
    const labelSelector = resource === shadowPods || resource === pods ? undefined : labels.origin;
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
