import type { ShadowPod } from "../api/shadows.ts";
import type { Container, Metadata, PodSpec } from "../kube/types.ts";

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
