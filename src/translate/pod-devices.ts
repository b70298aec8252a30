import type { Pod, PodSpec } from "../kube/types.ts";
import { referencesOf } from "../mapping/references.ts";

/**
 * The ResourceClaim of each entry in the pod's `spec.resourceClaims`. A template's claim is named in the pod's status.
 * An entry that is listed there with no claim needs none.
 */
function claimsOf({ spec, status }: Pod): { name: string; claim: string | undefined; isKnown: boolean }[] {
  return (spec.resourceClaims ?? []).map(({ name, resourceClaimName }) => {
    const made = status?.resourceClaimStatuses?.find((each) => each.name === name);
    return { name, claim: resourceClaimName ?? made?.resourceClaimName, isKnown: !!(resourceClaimName ?? made) };
  });
}

export function deviceClaimNames(pod: Pod): string[] {
  const resourceClaims = claimsOf(pod).map(({ name, claim }) => ({ name, resourceClaimName: claim }));
  return [...referencesOf({ containers: [], resourceClaims }).deviceClaims];
}

/** An entry whose claim has yet to be created from its template, if there is one. */
export function unmadeClaim(pod: Pod): string | undefined {
  return claimsOf(pod).find(({ isKnown }) => !isKnown)?.name;
}

/** The pod's spec with each entry naming its claim, so that no template has to be copied. */
export function withClaimsNamed(pod: Pod): PodSpec {
  if (!pod.spec.resourceClaims) return pod.spec;
  return {
    ...pod.spec,
    resourceClaims: claimsOf(pod).map(({ name, claim = name }) => ({ name, resourceClaimName: claim })),
  };
}
