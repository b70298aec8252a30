/** 30 for "v1.30.4-eks-a737599". NaN, which fails every comparison, for anything that is not a Kubernetes version. */
export function minorVersion(gitVersion: string): number {
  return Number(/^v1\.(\d+)/.exec(gitVersion)?.[1]);
}
