import { endpointOf, fingerprintOf } from "../api/provider-identity.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import { messageOf } from "../util/errors.ts";

export interface PinOptions {
  /** The latest kubeconfig, which may change at any time. */
  readonly read: () => ClusterConfig;
  /** Says why a kubeconfig leads to another provider, if it does. */
  readonly examine: (config: ClusterConfig) => Promise<string | undefined>;
  readonly onRefused: (message: string) => void;
}

/** Follows the provider's kubeconfig, but takes a new server or CA only once it is known to be the same provider. */
export class PinnedConfig {
  readonly credentials = new Credentials(() => this.#current());
  readonly #options: PinOptions;
  #accepted: ClusterConfig;
  #examining = false;

  /** `accepted` has been examined already. */
  constructor(accepted: ClusterConfig, options: PinOptions) {
    this.#accepted = accepted;
    this.#options = options;
  }

  get accepted(): ClusterConfig {
    return this.#accepted;
  }

  /** The credentials call this every few seconds, so a refused kubeconfig is examined again. */
  #current(): ClusterConfig {
    const latest = this.#options.read();
    if (latest === this.#accepted || isSameEndpoint(latest, this.#accepted)) this.#accepted = latest;
    else if (!this.#examining) void this.#examine(latest);
    return this.#accepted;
  }

  async #examine(config: ClusterConfig): Promise<void> {
    const { examine, onRefused } = this.#options;
    this.#examining = true;
    const refusal = await examine(config).catch(
      (error: unknown) => `cannot tell whether ${config.server} is this node's provider: ${messageOf(error)}`,
    );
    this.#examining = false;
    if (refusal) return onRefused(`The changed kubeconfig is not used: ${refusal}`);
    this.#accepted = config;
    this.credentials.invalidate();
  }
}

function isSameEndpoint(a: ClusterConfig, b: ClusterConfig): boolean {
  try {
    return fingerprintOf(endpointOf(a)) === fingerprintOf(endpointOf(b));
  } catch {
    // A CA file is half written or gone, so the provider must be asked.
    return false;
  }
}
