import { records } from "../api/names.ts";
import { recordOf, withRecord, type TwinRecord } from "../api/twin-record.ts";
import type { Cache } from "../kube/cache.ts";
import { hasCode, ignoreStatus } from "../kube/errors.ts";
import { hasLabels } from "../kube/objects.ts";
import { pods } from "../kube/resources.ts";
import type { Pod, PodStatus } from "../kube/types.ts";
import { differs, essentials } from "../translate/status-difference.ts";

/**
 * Writes a status and a record in one request, if either has changed, and returns the pod as it then is.
 * The write is bound to the version that was read, so it cannot undo a condition that someone has set since.
 */
export async function writeStatus(
  cache: Cache<Pod>,
  pod: Pod,
  status: PodStatus,
  record: TwinRecord | undefined = recordOf(pod),
): Promise<Pod> {
  const recorded = withRecord(pod, record);
  const sameRecord = recorded.metadata.annotations?.[records.twin] === pod.metadata.annotations?.[records.twin];
  if (sameRecord && hasLabels(pod, record?.labels ?? {}) && !differs(status, pod.status)) return pod;

  const write = async (body: PodStatus): Promise<Pod> => {
    const written = await ignoreStatus(
      cache.client.update(pods, { ...recorded, status: body }, { subresource: "status" }),
      404,
    );
    return written ? cache.assume(written) : pod;
  };
  try {
    return await write(status);
  } catch (error) {
    if (!hasCode(error, 422)) throw error;
    const plain = essentials(status);
    return sameRecord && !differs(plain, pod.status) ? pod : write(plain);
  }
}
