export interface KnownFailure {
  /** Part of a test's name. */
  readonly name: string;
  readonly reason: string;
}

/** Only tests that the real kubelet fails on the bed too, as `--real-kubelet` shows. */
export const knownFailures: readonly KnownFailure[] = [
  { name: "ImageVolume should succeed with pod and pull policy of Always", reason: "The bed can pull no image." },
  {
    name: "Kubectl events should show event when pod is created",
    reason: "The kubelet warns that the bed has no DNS.",
  },
  { name: "should handle in-cluster config", reason: "The bed has no DNS." },
  { name: "should support OIDC discovery of service account issuer", reason: "The bed has no DNS." },
  { name: "Mount propagation should propagate mounts", reason: "A command that it runs on the node fails in the bed." },
  { name: "PrivilegedPod should enable privileged commands", reason: "It needs a kernel with dummy network links." },
];
