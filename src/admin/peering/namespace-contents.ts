import type { Client } from "../../kube/client.ts";
import { resource } from "../../kube/resources.ts";
import type { KubeObject, Resource } from "../../kube/types.ts";
import { rootCaName } from "../../translate/data.ts";

interface ApiResourceList {
  resources: { name: string; kind: string; namespaced: boolean; verbs: string[] }[];
}

/** What Kubernetes puts in every namespace. */
const builtInObjects = new Set(["ServiceAccount default", `ConfigMap ${rootCaName}`]);

/** Names the objects of any kind that would be lost with a namespace, and that nothing else is about to delete. */
export async function contentsOf(client: Client, namespace: string): Promise<string[]> {
  const lists = (await namespacedKinds(client)).map(async (kind) =>
    (await client.list(kind, { namespace, metadataOnly: true }))
      .filter(({ metadata }) => !metadata.deletionTimestamp && !metadata.ownerReferences?.length)
      .map(({ metadata }) => `${kind.kind} ${metadata.name}`),
  );
  return (await Promise.all(lists)).flat().filter((name) => !builtInObjects.has(name));
}

async function namespacedKinds(client: Client): Promise<Resource[]> {
  const get = <T>(path: string): Promise<T> => client.request<T>({ method: "GET", path });
  const { groups } = await get<{ groups: { name: string; preferredVersion: { groupVersion: string } }[] }>("/apis");
  // Metrics are not stored, and their servers are often down.
  const versions = groups
    .filter(({ name }) => !/(^|\.)metrics\./.test(name))
    .map((group) => group.preferredVersion.groupVersion);
  const kinds = ["v1", ...versions].map(async (version) =>
    (await get<ApiResourceList>(version === "v1" ? "/api/v1" : `/apis/${version}`)).resources
      .filter(
        ({ kind, namespaced, verbs }) =>
          namespaced && kind !== "Event" && verbs.includes("list") && verbs.includes("delete"),
      )
      .map(({ kind, name }) => resource<KubeObject>(version, kind, name)),
  );
  return (await Promise.all(kinds)).flat();
}
