import { records } from "../../../src/api/names.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import type { NamespacedRef } from "../../../src/kube/objects.ts";
import type { Secret } from "../../../src/kube/types.ts";
import { liqoTokenSecretName } from "../../../src/translate/tokens.ts";
import type { ProviderOptions } from "../options.ts";
import { isOwnTokenSecret } from "./token-secrets.ts";

/** Liqo's agent gives a token Secret no owner, so one that no twin has adopted is ours to delete once its pod is gone. */
export class LiqoTokens {
  readonly #options: ProviderOptions;
  readonly #secrets: Cache<Secret>;

  constructor(options: ProviderOptions, twinSecrets: Cache<Secret>) {
    this.#options = options;
    this.#secrets = twinSecrets;
  }

  podNames(namespace: string): string[] {
    const { mapping } = this.#options.translation.value;
    return mapping
      .targetNamespacesOf(namespace)
      .flatMap((twinNamespace) => this.#secrets.list(twinNamespace))
      .filter((secret) => this.#isUnowned(secret))
      .flatMap(({ metadata }) => metadata.annotations?.[records.tokenPodName] ?? []);
  }

  async cleanUp(pod: NamespacedRef): Promise<void> {
    const { translation, homePods } = this.#options;
    const twin = translation.value.mapping.copyOf(pod);
    const secret = twin && this.#secrets.get({ ...twin, name: liqoTokenSecretName({ metadata: twin }) });
    if (!secret || !this.#isUnowned(secret)) return;
    if (secret.metadata.annotations?.[records.tokenPodUid] !== homePods.get(pod)?.metadata.uid)
      await this.#secrets.delete(secret);
  }

  #isUnowned(secret: Secret): boolean {
    return isOwnTokenSecret(secret, this.#options.translation.value) && !secret.metadata.ownerReferences;
  }
}
