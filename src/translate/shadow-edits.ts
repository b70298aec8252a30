import { holdGate } from "../api/names.ts";
import type { ShadowPod } from "../api/shadows.ts";
import type { Container, Metadata, Pod, PodSpec } from "../kube/types.ts";
import type { Edit } from "./pod-edits.ts";

export interface PodPatch {
  readonly metadata: Partial<Metadata>;
  readonly spec?: Partial<PodSpec> | undefined;
}

/** A Pod's strategic merge patch as a plain one for its ShadowPod, in which a list can only be replaced whole. */
export function shadowPatch({ metadata, spec }: PodPatch, shadow: ShadowPod): object {
  const merged = (present: Container[] | undefined, edits: Container[] | undefined): Container[] | undefined =>
    edits && present?.map((container) => ({ ...container, ...edits.find(({ name }) => name === container.name) }));
  const { uid, resourceVersion } = shadow.metadata;
  const { containers, initContainers } = shadow.spec.pod;
  return {
    metadata: { ...metadata, uid, resourceVersion },
    spec: spec && {
      pod: {
        ...spec,
        containers: merged(containers, spec.containers),
        initContainers: merged(initContainers, spec.initContainers),
      },
    },
  };
}

/** Replaces the scheduling gate with an annotation, for a ShadowPod. Liqo's controller would never remove a gate. */
export function withHoldAnnotated(twin: Pod): Pod {
  const { schedulingGates, ...spec } = twin.spec;
  if (!schedulingGates) return twin;
  return { metadata: { ...twin.metadata, annotations: { ...twin.metadata.annotations, [holdGate]: "false" } }, spec };
}

export function asksForHold({ metadata }: ShadowPod): boolean {
  return metadata.annotations?.[holdGate] === "false";
}

export function shadowRelease(shadow: ShadowPod | undefined): Edit[] {
  return shadow && asksForHold(shadow) ? [{ patch: { metadata: { annotations: { [holdGate]: null } } } }] : [];
}
