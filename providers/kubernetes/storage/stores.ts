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
