import { peeringAnnotations } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { nodes } from "../../kube/resources.ts";
import type { Node } from "../../kube/types.ts";
import type { PeeringContext } from "../context.ts";
import { sliceCondition } from "../slices/decision.ts";

export function cordonReason(slice: ResourceSlice): string | undefined {
  const denial = [sliceCondition(slice, "Resources"), sliceCondition(slice, "Authentication")].find(
    (each) => each?.status === "Denied",
  );
  if (denial) return denial.message ?? "the provider has denied the slice";
  return slice.status?.cordoned ? "the provider has cordoned the slice" : undefined;
}

/** Cordons the Node if there is a reason, and uncordons it if not. Someone else's cordon is left as it is. */
export async function cordon(
  { client }: PeeringContext,
  { metadata, spec }: Node,
  reason: string | undefined,
): Promise<void> {
  const ours = metadata.annotations?.[peeringAnnotations.cordoned];
  if (reason ? spec?.unschedulable && (!ours || ours === reason) : !ours) return;
  const annotations = { [peeringAnnotations.cordoned]: reason ?? null };
  await client.patch(nodes, metadata, "merge", {
    metadata: { uid: metadata.uid, annotations },
    spec: { unschedulable: reason ? true : null },
  });
}
