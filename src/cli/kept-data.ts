import { unless } from "../kube/errors.ts";
import { keyOf } from "../kube/objects.ts";
import { persistentVolumes } from "../kube/resources.ts";
import { claimRecordOf, providerOfVolume } from "../translate/volume.ts";
import type { Side } from "./side.ts";

interface RemoteClaim {
  readonly providerId: string | undefined;
  /** On the provider. */
  readonly key: string;
  readonly homeNamespace: string | undefined;
}

/** The claims on providers that this cluster's volumes stand for. None, for a user who may not list volumes. */
export async function remoteClaims({ client }: Side): Promise<RemoteClaim[]> {
  return ((await unless(client.list(persistentVolumes, {}), 403)) ?? []).flatMap((volume) => {
    const record = claimRecordOf(volume);
    if (!record) return [];
    return [
      { providerId: providerOfVolume(volume), key: keyOf(record), homeNamespace: volume.spec.claimRef?.namespace },
    ];
  });
}
