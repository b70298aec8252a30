import { labels, records } from "../../../src/api/names.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import type { PersistentVolume, VolumeClaim } from "../../../src/kube/types.ts";
import type { ProviderOptions } from "../options.ts";

/** What the parts of the storage controller share. */
export interface Stores {
  readonly options: ProviderOptions;
  readonly claims: Cache<VolumeClaim>;
  readonly volumes: Cache<PersistentVolume>;
  /** Our claims on the provider. */
  readonly twins: Cache<VolumeClaim>;
}

/** Whether this claim of the provider's holds the volume's data. One that Liqo's agent made names no volume. */
export function holdsVolume({ metadata }: VolumeClaim, volume: string, homeId: string): boolean {
  const named = metadata.annotations?.[records.volume];
  return named === undefined ? metadata.labels?.[labels.origin] === homeId : named === volume;
}
