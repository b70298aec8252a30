import { peeringLabels } from "../../api/peering-names.ts";
import { namespaceMaps } from "../../api/resources.ts";
import { keptDataOf, sharedTwinsOf } from "../../api/shared-twins.ts";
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
  /** The namespace of the claim on this cluster. */
  readonly home: string | undefined;
}

/** The PVCs on providers that back this cluster's PersistentVolumes. Empty if the user may not list those. */
export async function remotePvcs({ client }: AdminCluster): Promise<RemotePvc[]> {
  return ((await ignoreStatus(client.list(persistentVolumes, {}), 403)) ?? []).flatMap((volume) => {
    const record = claimRecordOf(volume);
    if (!record) return [];
    return [{ providerId: providerOfVolume(volume), key: keyOf(record), home: volume.spec.claimRef?.namespace }];
  });
}

/** Prints the twin namespaces that providers have kept for their data, and the PVCs known to be in them. */
export async function reportKeptData(cluster: AdminCluster, sourceNamespaces: string[]): Promise<void> {
  const ours = { labelSelector: `${peeringLabels.replicated}!=true` };
  const [maps = [], claims] = await Promise.all([
    ignoreStatus(cluster.client.list(namespaceMaps, ours), 403, 404),
    remotePvcs(cluster),
  ]);
  for (const map of maps) {
    const provider = map.metadata.name;
    for (const [twin, all] of keptDataOf(map)) {
      const homes = all.filter((home) => sourceNamespaces.includes(home));
      if (homes.length === 0) continue;
      const isShared = sharedTwinsOf(map).includes(twin) || all.length > 1;
      for (const { providerId, key, home = "" } of claims) {
        if (providerId === provider && key.startsWith(`${twin}/`) && (!isShared || homes.includes(home)))
          say(`Kept volume claim ${key} on ${provider}`);
      }
      const what = isShared
        ? `the data of ${homes.join(", ")} in the shared namespace ${twin} on ${provider}`
        : `namespace ${twin} on ${provider} for its data`;
      say(`Kept ${what}; to delete it, offload again and unoffload with --delete-data`);
    }
  }
}
