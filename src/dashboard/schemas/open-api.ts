import { LRUCache } from "lru-cache";
import type { Client } from "../../kube/client.ts";
import type { KindInfo } from "../protocol.ts";
import { flatten, type Components } from "./flatten.ts";
import type { KindSchema } from "./types.ts";

interface Index {
  paths?: Record<string, { serverRelativeURL?: string }>;
}

/** A group's document has megabytes. Its address holds a hash of its content, so a kept one is never stale. */
const documents = new LRUCache<string, Components>({ max: 8 });

/** Undefined if the API server has not published the kind, as is so for a moment after a CRD is made. */
export async function publishedSchema(
  client: Client,
  { apiVersion, group, kind }: KindInfo,
): Promise<Omit<KindSchema, "columns"> | undefined> {
  const read = <T>(path: string): Promise<T> => client.request<T>({ method: "GET", path });
  const name = `${group ? "apis" : "api"}/${apiVersion}`;
  const address = (await read<Index>("/openapi/v3")).paths?.[name]?.serverRelativeURL;
  if (!address) return undefined;
  const components =
    documents.get(address) ??
    (await read<{ components?: { schemas?: Components } }>(`/openapi/v3/${name}`)).components?.schemas ??
    {};
  documents.set(address, components);

  const root = Object.values(components).find((schema) =>
    (schema["x-kubernetes-group-version-kind"] as { group: string; kind: string }[] | undefined)?.some(
      (each) => each.group === group && each.kind === kind,
    ),
  );
  return root && flatten(root, components);
}
