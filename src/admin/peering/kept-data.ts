import { peeringLabels } from "../../api/peering-names.ts";
import { namespaceMaps } from "../../api/resources.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { keyOf } from "../../kube/objects.ts";
import { persistentVolumes } from "../../kube/resources.ts";
import { claimRecordOf, providerOfVolume } from "../../translate/volume.ts";
import type { AdminCluster } from "../cluster.ts";
import { say } from "../output.ts";

interface RemotePvc {
  readonly providerId: string | undefined;
  /** Its namespace and name on the provider. */
  readonly key: string;
}

/** The PVCs on providers that back this cluster's PersistentVolumes. Empty if the user may not list those. */
export async function remotePvcs({ client }: AdminCluster): Promise<RemotePvc[]> {
  return ((await ignoreStatus(client.list(persistentVolumes, {}), 403)) ?? []).flatMap((volume) => {
    const record = claimRecordOf(volume);
    if (!record) return [];
    return [{ providerId: providerOfVolume(volume), key: keyOf(record) }];
  });
}

/** Prints the twin namespaces that providers have kept for their data, and the PVCs known to be in them. */
export async function reportKeptData(cluster: AdminCluster, sourceNamespaces: string[]): Promise<void> {
  const ours = { labelSelector: `${peeringLabels.replicated}!=true` };
  const [maps = [], claims] = await Promise.all([
    ignoreStatus(cluster.client.list(namespaceMaps, ours), 403, 404),
    remotePvcs(cluster),
  ]);
  for (const { metadata, status } of maps) {
    const provider = metadata.name;
    for (const [twin, home] of Object.entries(status?.keptForData ?? {})) {
      if (!sourceNamespaces.includes(home)) continue;
      for (const { providerId, key } of claims)
        if (providerId === provider && key.startsWith(`${twin}/`)) say(`Kept volume claim ${key} on ${provider}`);
      say(
        `Kept namespace ${twin} on ${provider} for its data; to delete it, offload again and unoffload with --delete-data`,
      );
    }
  }
}
