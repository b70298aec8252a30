import { endpointOf, fingerprintOf } from "../../src/api/provider-identity.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { messageOf } from "../../src/util/errors.ts";

export interface VerifyOptions {
  /** The latest kubeconfig, which may change at any time. */
  readonly read: () => ClusterConfig;
  /** Says why a kubeconfig leads to another provider, if it does. */
  readonly verify: (config: ClusterConfig) => Promise<string | undefined>;
  readonly onRefused: (message: string) => void;
}

/** Follows the provider's kubeconfig, but takes a new server or CA only once it is known to be the same provider. */
export class VerifiedConfig {
  readonly credentials = new Credentials(() => this.#current());
  readonly #options: VerifyOptions;
  #accepted: ClusterConfig;
  #verifying = false;

  /** `accepted` has been verified already. */
  constructor(accepted: ClusterConfig, options: VerifyOptions) {
    this.#accepted = accepted;
    this.#options = options;
  }

  get accepted(): ClusterConfig {
    return this.#accepted;
  }

  /** The credentials call this every few seconds, so a refused kubeconfig is verified again. */
  #current(): ClusterConfig {
    const latest = this.#options.read();
    if (latest === this.#accepted || isSameEndpoint(latest, this.#accepted)) this.#accepted = latest;
    else if (!this.#verifying) void this.#verify(latest);
    return this.#accepted;
  }

  async #verify(config: ClusterConfig): Promise<void> {
    const { verify, onRefused } = this.#options;
    this.#verifying = true;
    const refusal = await verify(config).catch(
      (error: unknown) => `cannot tell whether ${config.server} is this node's provider: ${messageOf(error)}`,
    );
    this.#verifying = false;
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
