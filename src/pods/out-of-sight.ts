import { expectsTwin, recordOf } from "../api/twin-record.ts";
import { graceSeconds, needsConfirmedEnd } from "../backend/pod-rules.ts";
import type { Pass } from "./pass.ts";

// Pods whose twins, if they have any, are not among those that the provider shows.

export const stopUnconfirmed = "the provider has not confirmed that the twin has stopped";

/** The pod's namespace is not mapped, or is now mapped to another place than the one where its twin runs. */
export async function syncDisplaced(pass: Pass, place: string | undefined): Promise<void> {
  const { provider, patienceMs, translation } = pass.context;
  const { pod } = pass;
  const unmapped = `namespace ${pass.ref.namespace} is not offloaded to node ${translation.value.nodeName}`;
  if (!expectsTwin(pod) && pod.status?.phase !== "Running") return pass.holdBack(unmapped);

  // A mapping that is gone for a moment, or mistyped for one start, must cost no pod.
  const actAt = (pass.notes.displacedAt ??= pass.now) + patienceMs;
  if (!pass.deleting && pass.finished) return;
  const cause = place ? `the twin namespace has changed to ${place}` : unmapped;
  if (!pass.deleting && !pass.hasCome(actAt)) return pass.wait({ message: cause, lookAgainAt: actAt });

  const record = recordOf(pod);
  const end = !record ? "unknown" : record.id ? await provider.retire(pod, record.place) : "gone";
  const aborted = { reason: "OffloadingAborted", message: cause };
  const waitedEnough = end === "unknown" || pass.now > actAt + graceSeconds(pod) * 1000 + patienceMs;
  if (end !== "gone" && (needsConfirmedEnd(pod) || !waitedEnough)) {
    const lookAgainAt = pass.now + (end === "stopping" ? 1000 : 10_000);
    pass.wait({ message: `${cause}, and ${stopUnconfirmed}`, lookAgainAt });
    return pass.markUnready(aborted);
  }
  if (place === undefined || end !== "gone" || pass.deleting) return pass.end(aborted);
  await pass.loseTwin(place, `The pod's twin in ${record?.place} has been stopped`);
}

/** The provider will not show what runs in the pod's place. */
export async function syncUnavailable(pass: Pass, message: string): Promise<void> {
  const { pod } = pass;
  if (!expectsTwin(pod)) return pass.holdBack(message);
  const cause = { reason: "ProviderUnavailable", message };
  if (pod.metadata.deletionTimestamp && !needsConfirmedEnd(pod)) {
    const overdueAt = Date.parse(pod.metadata.deletionTimestamp) + pass.context.patienceMs;
    if (pass.hasCome(overdueAt)) return pass.end(cause);
  }
  pass.wait({ message, lookAgainAt: Infinity });
  return pass.markUnready(cause);
}
