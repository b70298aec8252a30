import type { Pod, PodSpec } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";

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
  return claimsOf(pod).flatMap(({ claim }) => claim ?? []);
}

/** An entry whose claim has yet to be created from its template, if there is one. */
export function unmadeClaim(pod: Pod): string | undefined {
  return claimsOf(pod).find(({ isKnown }) => !isKnown)?.name;
}

/** The twin names the copy of each claim, so that no template has to be copied. */
export function twinDeviceClaims(pod: Pod, { mapping }: TranslationContext): PodSpec["resourceClaims"] {
  if (!pod.spec.resourceClaims) return undefined;
  const { namespace } = pod.metadata;
  return claimsOf(pod).map(({ name, claim = name }) => ({
    name,
    resourceClaimName: mapping.copyName({ namespace, name: claim }),
  }));
}
