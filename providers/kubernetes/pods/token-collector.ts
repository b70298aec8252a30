import { records } from "../../../src/api/names.ts";
import { isTokenSecret } from "../../../src/kinds/secret.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { startController, watch } from "../../../src/kube/controller.ts";
import { hasLabels, type NamespacedRef } from "../../../src/kube/objects.ts";
import type { Secret } from "../../../src/kube/types.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import { qualifiedName } from "../../../src/mapping/qualified-names.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { nodeOwnerLabels } from "../../../src/translate/pod.ts";
import { liqoTokenSecretName, tokenSecretRef } from "../../../src/translate/tokens.ts";
import type { ProviderOptions } from "../options.ts";

/**
 * Deletes the token Secrets of pods that are gone. One that Liqo's agent left has no owner, and is deleted at once.
 * Any other is left to the provider's garbage collector for a while, which can miss a Secret that was created just
 * before its API server restarted.
 */
export function startTokenCollector(
  { homePods, translation, patienceMs, provider }: ProviderOptions,
  secrets: Cache<Secret>,
): void {
  const podOf = (secret: Secret): TokenPod | undefined => podOfTokens(secret, translation.value);
  const byPod = new ReferenceCount(secrets, (secret) => [podOf(secret) ?? []].flat());
  /** By version, so a Secret that changes starts its wait again. */
  const deleteAt = new WeakMap<Secret, number>();
  startController(provider, {
    name: "token secrets",
    for: secrets,
    watches: [
      watch(
        homePods,
        (pod) => byPod.referrers(pod.metadata),
        (pod) => pod.metadata.uid,
      ),
    ],
    async reconcile(ref) {
      const secret = secrets.get(ref);
      const pod = secret && podOf(secret);
      if (!secret || !pod) return;
      if (homePods.get(pod)?.metadata.uid === pod.uid) return void deleteAt.delete(secret);
      const dueAt = deleteAt.get(secret) ?? Date.now() + (pod.isLiqos ? 0 : Math.max(patienceMs, 1000));
      deleteAt.set(secret, dueAt);
      return Date.now() < dueAt ? dueAt : secrets.delete(secret);
    },
  });
}

interface TokenPod extends NamespacedRef {
  readonly uid: string | undefined;
  /** Liqo's agent created the Secret, and no twin has adopted it. */
  readonly isLiqos?: boolean;
}

/** The pod whose tokens a Secret holds, if it is one of this node's. Sibling nodes use the same namespaces. */
function podOfTokens(secret: Secret, context: TranslationContext): TokenPod | undefined {
  if (!isTokenSecret(secret) || !hasLabels(secret, nodeOwnerLabels(context))) return undefined;
  const { namespace, name, annotations, ownerReferences } = secret.metadata;
  const twin = { namespace, name: name.replace(/-token$/, "") };
  const liqoPod = !ownerReferences && twin.name !== name && context.mapping.sourceOf(twin);
  // A duplicate that someone has made of a token Secret has another name, and is left alone.
  if (liqoPod && liqoPod.name === annotations?.[records.tokenPodName])
    return { ...liqoPod, uid: annotations[records.tokenPodUid], isLiqos: true };
  const pod = recordedSource(secret);
  const own = tokenSecretRef({ metadata: pod });
  const names = [own.name, qualifiedName(own), liqoTokenSecretName({ metadata: pod })];
  return pod.name && names.includes(name) ? pod : undefined;
}
