import type { Cache } from "../../../src/kube/cache.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { sweeper } from "../../../src/kube/sweeper.ts";
import type { Secret } from "../../../src/kube/types.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import { liqoTokenSecretName, tokenSecretName } from "../../../src/translate/tokens.ts";
import { messageOf } from "../../../src/util/errors.ts";
import { every } from "../../../src/util/time.ts";
import type { ProviderOptions } from "../options.ts";
import { isOwnTokenSecret } from "./token-secrets.ts";

/**
 * Deletes the token Secrets of pods that have been gone for a while. That is the job of the provider's garbage
 * collector, which can miss one that is made just before its API server restarts.
 */
export function sweepMissedTokens(
  { homePods, translation, patienceMs, provider }: ProviderOptions,
  secrets: Cache<Secret>,
): void {
  const sweep = sweeper(secrets, (secret) => {
    if (!isOwnTokenSecret(secret, translation.value)) return false;
    const source = recordedSource(secret);
    if (!source.name || homePods.get(source)?.metadata.uid === source.uid) return false;
    // A copy that someone has made of one has another name.
    return [tokenSecretName, liqoTokenSecretName].some(
      (nameFor) => nameFor({ metadata: source }) === secret.metadata.name,
    );
  });
  void every(Math.max(patienceMs, 1000), secrets.signal, async () => {
    for (const secret of sweep()) {
      await secrets.delete(secret).catch((error: unknown) => {
        provider.log.debug(`cannot delete the token Secret ${keyOf(secret.metadata)}: ${messageOf(error)}`);
      });
    }
  });
}
