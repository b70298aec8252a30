import { peeringAnnotations } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { nodes } from "../../kube/resources.ts";
import type { Node } from "../../kube/types.ts";
import type { Plane } from "../plane.ts";
import { verdictOf } from "../slices/verdict.ts";

export function whyClosed(slice: ResourceSlice): string | undefined {
  const denial = [verdictOf(slice, "Resources"), verdictOf(slice, "Authentication")].find(
    (each) => each?.status === "Denied",
  );
  if (denial) return denial.message ?? "the provider has denied the slice";
  return slice.status?.cordoned ? "the provider has cordoned the slice" : undefined;
}

/** A cordon that someone else has set is theirs to lift. */
export async function cordon({ client }: Plane, { metadata, spec }: Node, reason: string | undefined): Promise<void> {
  const ours = metadata.annotations?.[peeringAnnotations.cordoned];
  if (reason ? spec?.unschedulable && (!ours || ours === reason) : !ours) return;
  const annotations = { [peeringAnnotations.cordoned]: reason ?? null };
  await client.patch(nodes, metadata, "merge", {
    metadata: { uid: metadata.uid, annotations },
    spec: { unschedulable: reason ? true : null },
  });
}
