import type { PodDependency } from "../../../src/backend/dependency.ts";
import { Waiting } from "../../../src/backend/waiting.ts";
import { resourceClaim, resourceClaimKind } from "../../../src/kinds/resource-claim.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { resourceClaims } from "../../../src/kube/resources.ts";
import type { Pod, ResourceClaim } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import { staysHome } from "../../../src/translate/pod-checks.ts";
import { deviceClaimNames, unmadeClaim } from "../../../src/translate/pod-devices.ts";
import type { Outgoing, ReflectingKind, RunningKind } from "../dependencies/outgoing.ts";
import { copiedDependency } from "../dependencies/pod-dependencies.ts";

const reservationPollMs = 2000;

/** Copies a ResourceClaim for as long as a pod that has not finished names it. Deleting the copy frees its devices. */
export function reflectClaims(outgoing: Outgoing): RunningKind {
  const { options } = outgoing;
  const namesIn = (pod: Pod): string[] => (isFinished(pod.status) || staysHome(pod) ? [] : deviceClaimNames(pod));
  const running: ReflectingKind<ResourceClaim> = outgoing.reflect(
    resourceClaimKind(({ metadata }) => users.has(metadata)),
    {
      source: outgoing.homeCache(resourceClaims, { optional: true }),
      target: outgoing.twinCache(resourceClaims, { optional: true }),
      workers: options.kinds.resourceclaim.workers,
    },
  );
  const { source, reflection } = running;
  const users = new ReferenceCount(options.homePods, namesIn, (ref) => reflection.enqueue(ref));
  const copy = copiedDependency(options, resourceClaim, running);

  // As under a kubelet, a pod starts only with claims that the scheduler has reserved for it.
  const checkReserved = async ({ metadata: { namespace, uid } }: Pod, name: string): Promise<void> => {
    const isReserved = (claim: ResourceClaim | undefined): boolean =>
      !!claim?.status?.reservedFor?.some((each) => each.uid === uid);
    if (isReserved(source.get({ namespace, name })) || source.state(namespace) !== "ready") return;
    const claim = await ignoreStatus(source.client.get(resourceClaims, { namespace, name }), 403);
    if (isReserved(claim)) return;
    const lack = claim ? "is not reserved for this pod, which only the scheduler does" : "does not exist";
    throw new Waiting(`ResourceClaim ${name} ${lack}`, Date.now() + reservationPollMs);
  };
  const dependency: PodDependency = async (waiter) => {
    const unmade = unmadeClaim(waiter.pod);
    if (unmade) throw new Waiting(`the claim ${unmade} has yet to be created from its template`);
    source.wake(waiter.pod.metadata.namespace ?? "");
    await copy?.(waiter);
    for (const name of deviceClaimNames(waiter.pod)) await checkReserved(waiter.pod, name);
  };
  return { ...running, dependency };
}
