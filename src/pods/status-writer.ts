import { records } from "../api/names.ts";
import { recordOf, withRecord, type TwinRecord } from "../api/twin-record.ts";
import type { Cache } from "../kube/cache.ts";
import { hasCode } from "../kube/errors.ts";
import { hasLabels } from "../kube/objects.ts";
import { putStatus } from "../kube/status.ts";
import type { Pod, PodStatus } from "../kube/types.ts";
import { differs, essentials } from "../translate/status-difference.ts";

/** Whether the pod lacks this status or this record of its twin. */
export function needsWrite(pod: Pod, status: PodStatus, record: TwinRecord | undefined = recordOf(pod)): boolean {
  const [has, wanted] = [pod, withRecord(pod, record)].map(({ metadata }) => metadata.annotations);
  const hasRecord =
    [records.twin, records.twinName].every((key) => has?.[key] === wanted?.[key]) &&
    hasLabels(pod, record?.labels ?? {});
  return !hasRecord || differs(status, pod.status);
}

/** A Job counts a failed pod only if that has this finalizer. A status write can remove it, so both happen at once. */
export function withoutJobFinalizer(pod: Pod): Pod {
  const finalizers = pod.metadata.finalizers?.filter((each) => each !== "batch.kubernetes.io/job-tracking");
  return { ...pod, metadata: { ...pod.metadata, finalizers } };
}

/**
 * Writes a status and a record in one request. Returns the pod as it then is, or undefined if it is gone.
 * The write is bound to the version that was read, so it cannot undo a condition that someone has set since.
 */
export async function writeStatus(
  cache: Cache<Pod>,
  pod: Pod,
  status: PodStatus,
  record: TwinRecord | undefined = recordOf(pod),
): Promise<Pod | undefined> {
  const write = async (body: PodStatus): Promise<Pod | undefined> => {
    const recorded = withRecord(pod, record);
    const written = await putStatus(cache, recorded, body);
    // `putStatus` gives its argument back if the pod is gone.
    return written === recorded ? undefined : written;
  };
  try {
    return await write(status);
  } catch (error) {
    if (!hasCode(error, 422)) throw error;
    // An older API server can reject one of the provider's newer fields.
    const plain = essentials(status);
    return needsWrite(pod, plain, record) ? write(plain) : pod;
  }
}
