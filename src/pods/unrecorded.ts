import { expectsTwin } from "../api/twin-record.ts";
import type { Place } from "../backend/backend.ts";
import { needsConfirmedEnd, runsOnce } from "../backend/pod-rules.ts";
import type { Pass } from "./pass.ts";

// A new twin is held until its pod records it. Two kinds of twin can still run with no record: one that an earlier
// release made without a hold, and one that the provider's controller makes again from a ShadowPod.

/** Whether this pod must not run twice, and may have a twin that it has no record of. */
export function mayRunUnrecorded({ pod, notes, finished }: Pass): boolean {
  return !!notes.searchIn && !finished && !expectsTwin(pod) && needsConfirmedEnd(pod) && !runsOnce(pod);
}

/**
 * Looks for such a twin, and keeps the pod from ending or getting another while one may run out of sight.
 * Returns whether the pod has to wait for that.
 */
export async function awaitUnrecorded(pass: Pass, place: Place): Promise<boolean> {
  const { provider, patienceMs } = pass.context;
  const found = await provider.locate(pass.pod, pass.notes.searchIn?.place);
  if (!found) pass.notes.searchIn = undefined;
  if (!found || (place.state === "ready" && found.place === place.name)) return false;

  // As for a recorded twin, a mapping that is mistyped for one start must stop nothing.
  const isDisplaced = place.state !== "unavailable" && pass.hasCome((pass.notes.displacedAt ??= pass.now) + patienceMs);
  if (!found.refusal && (pass.deleting || isDisplaced)) await provider.retire(pass.pod, found.place);
  const message = found.refusal
    ? `the pod may have a twin in ${found.place}, where the provider refuses to look: ${found.refusal}`
    : `the pod waits until its twin in ${found.place} has stopped, or can be watched again`;
  await pass.markUnready({
    reason: place.state === "unavailable" ? "ProviderUnavailable" : "OffloadingAborted",
    message,
  });
  pass.wait({ message });
  return true;
}
