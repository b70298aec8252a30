import type { Cache } from "../../../src/kube/cache.ts";
import type { NamespacedRef } from "../../../src/kube/objects.ts";
import type { Ingress, Service } from "../../../src/kube/types.ts";
import type { ReflectingKind } from "../dependencies/outgoing.ts";
import type { ProviderOptions } from "../options.ts";

/** What the tunnel needs of the rest of the back end. */
export interface TunnelParts {
  readonly options: ProviderOptions;
  /** Absent if Services are not copied. */
  readonly services: ReflectingKind<Service> | undefined;
  /** The copies on the provider. */
  readonly ingresses: Cache<Ingress> | undefined;
  /** Has a pod reconciled, because its address or its reachability has changed. */
  readonly wakePod: (pod: NamespacedRef) => void;
}
