import type { KubeObject } from "../kube/types.ts";

/** Narrows a sweep to some of the objects in a twin namespace that stays in use. */
export type SweepFilter = (object: KubeObject) => boolean;

export interface SweptTwin {
  readonly podNamespace?: string;
  readonly podUid: string;
  readonly finished: boolean;
  stop(graceSeconds: number): Promise<void>;
}

/** Lists and deletes what a node has on a back end, with or without a running agent. */
export interface Sweep {
  twins(): Promise<SweptTwin[]>;
  releaseCopies(): Promise<void>;
}

/** The node's volumes, once no pod uses them any more. */
export interface NodeVolumes {
  /** Names a volume to wait for, because whether its data is kept may still change. */
  awaited(): Promise<string | undefined>;
  /** Keeps or deletes the data of each, and reports which. */
  settle(): Promise<void>;
}
