import { shadowPods } from "../../../src/api/resources.ts";
import { recordOf } from "../../../src/api/twin-record.ts";
import type { SearchOptions, Sighting } from "../../../src/backend/backend.ts";
import { graceSeconds } from "../../../src/backend/pod-rules.ts";
import type { Client } from "../../../src/kube/client.ts";
import { hasCode, ignoreStatus } from "../../../src/kube/errors.ts";
import type { Ref } from "../../../src/kube/objects.ts";
import { nodes, pods } from "../../../src/kube/resources.ts";
import type { Pod } from "../../../src/kube/types.ts";
import type { Mapping } from "../../../src/mapping/mapping.ts";
import { isMadeFor } from "../../../src/mapping/ownership.ts";
import { qualifiedName } from "../../../src/mapping/qualified-names.ts";
import type { ProviderOptions } from "../options.ts";
import { namespacesEverOf } from "../storage/reclaim.ts";
import { shadowOwning, type TwinPods } from "./twin-pods.ts";

/** Finds the pod's twin or ShadowPod in one twin namespace, or else in any that the node has ever used. */
export async function searchTwin(
  { home, provider, translation }: ProviderOptions,
  twins: TwinPods,
  pod: Pod,
  { twinNamespace: only, stop }: SearchOptions,
): Promise<Sighting | undefined> {
  const { mapping, nodeName } = translation.value;
  const holdsTwin = async (ref: Ref): Promise<boolean> => {
    const found =
      twins.cache.state(ref.namespace) === "ready" && twins.shadows.state(ref.namespace) !== "loading"
        ? [twins.shadows.get(ref), twins.cache.get(ref)]
        : [await ignoreStatus(provider.client.get(shadowPods, ref), 403), await provider.client.get(pods, ref)];
    return found.some((object) => object && isMadeFor(twins.withSourceRecords(object), pod));
  };

  const own = only
    ? [only]
    : [mapping.twinNamespace(pod.metadata.namespace) ?? [], recordOf(pod)?.twinNamespace ?? []].flat();
  const node = only ? undefined : await home.client.get(nodes, { name: nodeName });
  for (const twinNamespace of new Set([...own, ...(node ? namespacesEverOf(node) : [])])) {
    try {
      for (const name of namesIn(twinNamespace, pod, mapping)) {
        const ref = { namespace: twinNamespace, name };
        if (await (stop ? stopTwin(provider.client, pod, ref) : holdsTwin(ref))) return { twinNamespace };
      }
    } catch (error) {
      if (!hasCode(error, 403)) throw error;
      // The permission for a former namespace is often gone for good, and nothing links this pod to that one.
      if (own.includes(twinNamespace)) return { twinNamespace, refusal: error.message };
    }
  }
  return undefined;
}

/** The names that the pod's twin may have there. After a change of the mapping, it may have had either form. */
function namesIn(twinNamespace: string, pod: Pod, mapping: Mapping): string[] {
  const [{ metadata }, record] = [pod, recordOf(pod)];
  const copy = mapping.copyOf(metadata);
  const isRenamed = !!record?.id && (record.name ?? metadata.name) !== copy?.name;
  if (copy?.namespace === twinNamespace && !isRenamed) return [copy.name];
  const forms = [metadata.name, qualifiedName(metadata)];
  return record?.name ? forms.toReversed() : forms;
}

/** Deletes the pod's ShadowPod or twin under this name. Returns whether the twin is still there. */
async function stopTwin(client: Client, pod: Pod, ref: Ref): Promise<boolean> {
  const shadow = await ignoreStatus(client.get(shadowPods, ref), 403);
  if (shadow && isMadeFor(shadow, pod)) await client.delete(shadowPods, shadow);
  const twin = await client.get(pods, ref);
  if (!twin || !(isMadeFor(twin, pod) || twin.metadata.uid === recordOf(pod)?.id)) return false;
  const isStopping = twin.metadata.deletionTimestamp ?? shadowOwning(twin);
  if (!isStopping) await client.delete(pods, twin, { gracePeriodSeconds: graceSeconds(pod) });
  return true;
}
