export interface KnownFailure {
  /** Part of a test's name. */
  readonly name: string;
  readonly reason: string;
}

/** Only tests that the real kubelet fails on the bed too, as `--real-kubelet` shows. */
export const knownFailures: readonly KnownFailure[] = [];
