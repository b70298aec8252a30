import { peeringLabels } from "../api/peering-names.ts";
import { namespaceMaps } from "../api/resources.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { keyOf } from "../kube/objects.ts";
import { persistentVolumes } from "../kube/resources.ts";
import { claimRecordOf, providerOfVolume } from "../translate/volume.ts";
import type { Side } from "./side.ts";

interface RemoteClaim {
  readonly providerId: string | undefined;
  /** On the provider. */
  readonly key: string;
}

/** The claims on providers that this cluster's volumes stand for. None, for a user who may not list volumes. */
export async function remoteClaims({ client }: Side): Promise<RemoteClaim[]> {
  return ((await ignoreStatus(client.list(persistentVolumes, {}), 403)) ?? []).flatMap((volume) => {
    const record = claimRecordOf(volume);
    if (!record) return [];
    return [{ providerId: providerOfVolume(volume), key: keyOf(record) }];
  });
}

/** Names the former twins of these namespaces that providers say they keep, and the claims known to be in them. */
export async function nameKeptData(side: Side, homeNamespaces: string[]): Promise<void> {
  const ours = { labelSelector: `${peeringLabels.replicated}!=true` };
  const [maps = [], claims] = await Promise.all([
    ignoreStatus(side.client.list(namespaceMaps, ours), 403),
    remoteClaims(side),
  ]);
  for (const {
    metadata: { name: provider },
    status,
  } of maps) {
    for (const [twin, home] of Object.entries(status?.keptForData ?? {})) {
      if (!homeNamespaces.includes(home)) continue;
      for (const { providerId, key } of claims)
        if (providerId === provider && key.startsWith(`${twin}/`))
          side.session.say(`Kept volume claim ${key} on ${provider}`);
      side.session.say(
        `Kept namespace ${twin} on ${provider} for its data; to delete it, offload again and unoffload with --delete-data`,
      );
    }
  }
}
