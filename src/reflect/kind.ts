import type { Notice } from "../kube/recorder.ts";
import type { KubeObject } from "../kube/types.ts";
import type { Peering } from "../translate/peering.ts";

/** All that the engine needs to know about one kind. */
export interface ReflectedKind<T extends KubeObject> {
  /** Whether this object should have a twin. */
  readonly wanted: (source: T) => boolean;
  /** With none, an existing twin is left as it is. */
  readonly twin: (source: T, peering: Peering) => T | undefined;
  /** How the twin will differ from what its source asks for. */
  readonly notices?: (source: T) => Notice[];
  readonly twinName?: (name: string, peering: Peering) => string;
  /** The inverse, for twins that do not record their source. */
  readonly sourceName?: (twinName: string, peering: Peering) => string;
  /** The source cache holds metadata alone, and so does the argument of `wanted`. The rest is read when needed. */
  readonly readOnDemand?: boolean;
  /** Objects that carry our labels, but that another part of the agent looks after. */
  readonly keptElsewhere?: (twin: KubeObject) => boolean;
  /** Whether the change is one that no server allows, so that the twin has to be deleted and made again. */
  readonly mustReplace?: (twin: T, desired: T) => boolean;
  /** Twins expire on their own, and are neither repaired nor deleted. Failures are not reported. */
  readonly disposable?: boolean;
}
