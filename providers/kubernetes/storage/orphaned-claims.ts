import { records } from "../../../src/api/names.ts";
import type { KubeObject } from "../../../src/kube/types.ts";
import { otherConsumerOf } from "../../../src/mapping/other-consumer.ts";

// After the consumer is restored or rebuilt, the provider can hold claims whose volumes the consumer does not have.

/** Whether an agent made this claim of the provider's for a volume that this cluster does not have. */
export function isOrphaned({ metadata }: KubeObject, hasVolume: (name: string) => boolean): boolean {
  const volume = metadata.annotations?.[records.volume];
  return volume !== undefined && !metadata.deletionTimestamp && !hasVolume(volume);
}

/** Follows the name of such a claim in a message. */
export function orphanNote(claim: KubeObject, homeId: string): string {
  const owner = otherConsumerOf(claim, homeId);
  const whose = owner ? ` (it belongs to cluster ID ${owner})` : "";
  return `which no volume of this cluster names${whose}. To use its data again, see "After a restore" in docs/storage.md`;
}
