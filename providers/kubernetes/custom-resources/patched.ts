import { records } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { patchedBuiltIn, type SyncContext } from "../../../src/custom-resources/translate.ts";
import { Untranslatable } from "../../../src/kinds/kind.ts";
import { digest, isRecord, omit, type NamespacedRef } from "../../../src/kube/objects.ts";
import { pods, volumeClaims } from "../../../src/kube/resources.ts";
import type { KubeObject, Pod, Resource, VolumeClaim } from "../../../src/kube/types.ts";
import { isQualified } from "../../../src/mapping/qualified-names.ts";
import { isNeverCopied } from "../../../src/translate/metadata.ts";
import { twinContainer } from "../../../src/translate/pod-identity.ts";
import { twinPod, twinPodMetadata } from "../../../src/translate/pod.ts";
import { podSearch, referenceRefusal } from "../../../src/translate/unknown-references.ts";
import { twinClaim } from "../../../src/translate/volume.ts";

// The sync configuration's patches, for the two kinds that do not go through the reflection engine.

function hasPatches({ plural }: Resource, { rules }: SyncContext): boolean {
  return !!rules.builtIn[plural]?.patches.length;
}

async function patched<T extends KubeObject>(
  { plural }: Resource<T>,
  source: T,
  twin: T,
  context: SyncContext,
  current?: T,
): Promise<T> {
  try {
    const result = await patchedBuiltIn(plural, source, twin, context, current);
    if ("spec" in result && isRecord(result.spec)) return result;
    throw new Refused("its patches leave it without a spec");
  } catch (error) {
    throw error instanceof Untranslatable ? new Refused(error.message) : error;
  }
}

export async function patchedPod(pod: Pod, twin: Pod, context: SyncContext, current?: Pod): Promise<Pod> {
  const result = await patched(pods, pod, twin, context, current);
  const { containers, initContainers = [], ephemeralContainers = [], tolerations = [] } = result.spec;
  if (
    [containers, initContainers, ephemeralContainers, tolerations].every(
      (list) => Array.isArray(list) && list.every(isRecord),
    )
  )
    return result;
  throw new Refused("its patches leave containers or tolerations that are not a list of objects");
}

/** What a twin that exists should become, or why it must not follow its pod. Nothing is computed if pods have no patches. */
export async function patchedEdit(pod: Pod, current: Pod, context: SyncContext): Promise<Pod | Refused | undefined> {
  const { labels, annotations } = pod.metadata;
  const mayNameCopy =
    context.mapping.isShared(pod.metadata.namespace) &&
    isQualified(JSON.stringify([labels, omit(annotations, isNeverCopied)]));
  const refusal = mayNameCopy && referenceRefusal(pod, { metadata: twinPodMetadata(pod, context) }, context, podSearch);
  if (refusal) return new Refused(refusal);
  if (!hasPatches(pods, context)) return undefined;
  const twin = twinPod(pod, context);
  twin.spec.ephemeralContainers = pod.spec.ephemeralContainers?.map((each) => twinContainer(each, pod, context));
  return patchedPod(pod, twin, context, current).catch((error: unknown) => {
    if (error instanceof Refused) return error;
    throw error;
  });
}

export async function patchedClaim(
  claim: VolumeClaim,
  volume: string,
  twinRef: NamespacedRef,
  context: SyncContext,
  current?: VolumeClaim,
): Promise<VolumeClaim> {
  const twin = twinClaim(claim, volume, twinRef, context);
  if (!hasPatches(volumeClaims, context)) return twin;
  const { metadata, ...rest } = await patched(volumeClaims, claim, twin, context, current);
  // The hash decides whether an edit is passed on, so it must cover what the patches made.
  const hash = digest([metadata.labels, omit(metadata.annotations, (key) => key === records.sourceVersion)]);
  return { ...rest, metadata: { ...metadata, annotations: { ...metadata.annotations, [records.hash]: hash } } };
}
