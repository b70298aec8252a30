import { Refused } from "../../../src/backend/backend.ts";
import type { PodDependency } from "../../../src/backend/dependency.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { secrets } from "../../../src/kube/resources.ts";
import type { KubeObject } from "../../../src/kube/types.ts";
import { referencesOf } from "../../../src/mapping/references.ts";
import { accountTokenType } from "../../../src/translate/data.ts";
import type { ProviderOptions } from "../options.ts";

/**
 * A namespace with plain names can mount what the provider itself keeps in the twin namespace. An account's token there,
 * such as the agent's, would open every other namespace's copies to it.
 */
export function providerTokens(
  { translation, provider }: ProviderOptions,
  copies: Pick<Cache<KubeObject>, "get">,
): PodDependency {
  return async ({ pod: { metadata, spec } }) => {
    const { mapping } = translation.value;
    if (!mapping.isShared(metadata.namespace) || mapping.qualifies(metadata.namespace)) return;
    for (const name of referencesOf(spec).secrets) {
      const ref = mapping.copyOf({ namespace: metadata.namespace, name });
      const found = ref && !copies.get(ref) && (await ignoreStatus(provider.client.get(secrets, ref), 403));
      if (found && found.type === accountTokenType)
        throw new Refused(
          `the provider's Secret ${keyOf(ref)} is an account's token, which no pod may use in a shared twin namespace`,
        );
    }
  };
}
