import { shadowPods } from "../../../src/api/resources.ts";
import { recordOf } from "../../../src/api/twin-record.ts";
import type { Location } from "../../../src/backend/backend.ts";
import { hasCode, ignoreStatus } from "../../../src/kube/errors.ts";
import { nodes, pods } from "../../../src/kube/resources.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { isMadeFor } from "../../../src/mapping/ownership.ts";
import type { ProviderOptions } from "../options.ts";
import { namespacesEverOf } from "../storage/reclaim.ts";
import type { TwinPods } from "./twin-pods.ts";

/** Finds the pod's twin or ShadowPod in one twin namespace, or else in any that the node has ever used. */
export async function locateTwin(
  options: ProviderOptions,
  twins: TwinPods,
  pod: Pod,
  only: string | undefined,
): Promise<Location | undefined> {
  const { home, provider, translation } = options;
  const { mapping, nodeName } = translation.value;
  const holdsTwin = async (namespace: string): Promise<boolean> => {
    const ref = mapping.copyIn(namespace, pod.metadata);
    const found =
      twins.cache.state(namespace) === "ready" && twins.shadows.state(namespace) !== "loading"
        ? [twins.shadows.get(ref), twins.cache.get(ref)]
        : [await ignoreStatus(provider.client.get(shadowPods, ref), 403), await provider.client.get(pods, ref)];
    return found.some((object) => object && isMadeFor(twins.identified(object), pod));
  };

  const own = only ? [only] : [mapping.twinNamespace(pod.metadata.namespace) ?? [], recordOf(pod)?.place ?? []].flat();
  const node = only ? undefined : await home.client.get(nodes, { name: nodeName });
  for (const place of new Set([...own, ...(node ? namespacesEverOf(node) : [])])) {
    try {
      if (await holdsTwin(place)) return { place };
    } catch (error) {
      if (!hasCode(error, 403)) throw error;
      // The right to a former namespace is often gone for good, and nothing links this pod to that one.
      if (own.includes(place)) return { place, refusal: error.message };
    }
  }
  return undefined;
}
