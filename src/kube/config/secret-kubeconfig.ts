import { InputError, messageOf } from "../../util/errors.ts";
import { Cache, type Cluster } from "../cache.ts";
import { keyOf, type NamespacedRef } from "../objects.ts";
import { warning, type Recorder } from "../recorder.ts";
import { secrets } from "../resources.ts";
import type { Secret } from "../types.ts";
import type { ClusterConfig } from "./cluster-config.ts";
import { eksConfig, eksIdentityIn } from "./eks-secret.ts";
import { parseUntrustedKubeconfig } from "./kubeconfig.ts";

/** The latest valid kubeconfig in a Secret. It stays in use if the Secret becomes invalid or is deleted. */
export class SecretKubeconfig {
  readonly #home: Cluster;
  readonly #recorder: Recorder;
  readonly #allowedCommands: readonly string[];
  #followed: { key: string; cache: Cache<Secret> } | undefined;
  #config: ClusterConfig | undefined;

  constructor(home: Cluster, recorder: Recorder, allowedCommands: readonly string[]) {
    this.#home = home;
    this.#recorder = recorder;
    this.#allowedCommands = allowedCommands;
  }

  get config(): ClusterConfig {
    if (!this.#config) throw new Error("the kubeconfig Secret has not been read");
    return this.#config;
  }

  /** Watches this Secret in place of any earlier one. Rejects if its kubeconfig is invalid now, but keeps watching. */
  async follow(ref: NamespacedRef): Promise<void> {
    const key = keyOf(ref);
    if (this.#followed?.key === key) return;
    this.#followed?.cache.stop();
    const cache = new Cache(this.#home, secrets, {
      namespace: ref.namespace,
      fieldSelector: `metadata.name=${ref.name}`,
    });
    this.#followed = { key, cache };
    const state = await cache.start().settled();

    cache.onChange(({ object, removed }) => {
      try {
        if (!removed) this.#config = kubeconfigIn(ref, object, this.#allowedCommands);
      } catch (error) {
        const message = keepingLast(error);
        this.#home.log.warn(message);
        this.#recorder.record(secrets, object, warning("InvalidKubeconfig", message));
      }
    });
    if (typeof state === "object") throw new InputError(`cannot read Secret ${key}: ${state.message}`);
    this.#config = kubeconfigIn(ref, cache.get(ref), this.#allowedCommands);
  }
}

export function keepingLast(error: unknown): string {
  return `${messageOf(error)}; the last good kubeconfig stays in use`;
}

export function kubeconfigIn(
  ref: NamespacedRef,
  secret: Secret | undefined,
  allowedCommands: readonly string[],
): ClusterConfig {
  const origin = `Secret ${keyOf(ref)}`;
  if (!secret)
    throw new InputError(`there is no ${origin}; create it with the provider's kubeconfig under the key "kubeconfig"`);
  const encoded = secret.data?.kubeconfig;
  if (!encoded) throw new InputError(`${origin} has no key "kubeconfig"; put the provider's kubeconfig there`);
  const kubeconfig = Buffer.from(encoded, "base64");
  const eks = eksIdentityIn(secret, origin);
  return eks ? eksConfig(kubeconfig, eks, origin) : parseUntrustedKubeconfig(kubeconfig, origin, allowedCommands);
}
