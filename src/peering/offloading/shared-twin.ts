import { labels, records } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { deleteDataKey } from "../../api/peering-names.ts";
import { sharedTwinsOf } from "../../api/shared-twins.ts";
import type { Client } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { volumeClaims } from "../../kube/resources.ts";
import type { KubeObject, Namespace } from "../../kube/types.ts";
import { homeOf } from "./twin-namespace.ts";

// What becomes of a shared twin namespace when members leave. Their agents delete their twins and copies.

export interface SharedTwin {
  readonly client: Client;
  readonly map: NamespaceMap;
  readonly consumer: string;
  readonly name: string;
  /** Absent if the provider created it by hand. Such a namespace is never deleted. */
  readonly namespace: Namespace | undefined;
  /** Deletes the namespace, or keeps it if it has PVCs. */
  readonly retire: (namespace: Namespace) => Promise<"terminating" | "kept" | "gone">;
}

/** What a shared twin namespace still holds for the namespaces that have left it. */
export interface Leftovers {
  /** `kept` and `terminating` mean that no member is left. */
  readonly state: "present" | "kept" | "terminating";
  /** Those whose PVCs stay. */
  readonly keeping: readonly string[];
  /** Those whose PVCs are being deleted. */
  readonly clearing: readonly string[];
}

export function deletesData({ metadata }: NamespaceMap, home: string): boolean {
  return metadata.annotations?.[deleteDataKey(home)] === "true";
}

/** Deletes the PVCs of each former member that asks for that, and retires the namespace once no member is left. */
export async function releaseShared(twin: SharedTwin, wanting: readonly string[]): Promise<Leftovers> {
  const { client, map, consumer, name, namespace } = twin;
  // Once the consumer no longer lists it as shared, it admits no newcomer, and must not stay for one.
  const isOpen = !namespace || sharedTwinsOf(map).includes(name);
  const members = new Set(wanting.filter((home) => isOpen || home === homeOf(namespace, map, consumer)));
  const [keeping, clearing] = [new Set<string>(), new Set<string>()];
  // A credential that may not list PVCs has created none.
  const claims = await ignoreStatus(client.list(volumeClaims, { namespace: name, metadataOnly: true }), 403);
  for (const claim of claims ?? []) {
    const home = ownerOf(claim, consumer);
    if (home === undefined || members.has(home)) continue;
    const isLive = !claim.metadata.deletionTimestamp;
    if (deletesData(map, home)) {
      clearing.add(home);
      if (isLive) await client.delete(volumeClaims, claim);
    } else if (isLive) keeping.add(home);
  }
  const outcome = namespace && members.size === 0 ? await twin.retire(namespace) : "gone";
  return { state: outcome === "gone" ? "present" : outcome, keeping: [...keeping], clearing: [...clearing] };
}

/** The consumer's namespace whose data a PVC holds. One that does not say may be anyone's, so no member can delete it. */
function ownerOf({ metadata }: KubeObject, consumer: string): string | undefined {
  if (metadata.labels?.[labels.origin] !== consumer) return undefined;
  return metadata.annotations?.[records.sourceNamespace] ?? metadata.labels[labels.namespace];
}
