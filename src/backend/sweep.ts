export interface SweptTwin {
  readonly podUid: string;
  readonly finished: boolean;
  stop(graceSeconds: number): Promise<void>;
}

/** A back end as removal needs it, with or without a running agent. */
export interface Sweep {
  twins(): Promise<SweptTwin[]>;
  releaseCopies(): Promise<void>;
}

/** The node's volumes, once no pod uses them any more. */
export interface NodeVolumes {
  /** Names a volume whose fate is about to change. */
  awaited(): Promise<string | undefined>;
  /** Keeps or deletes the data of each, and says which. */
  settle(): Promise<void>;
}
