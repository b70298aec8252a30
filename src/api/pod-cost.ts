import { amountsOf, larger, podRequests, quantitiesOf, total, type Amounts, type Quantities } from "../kube/amounts.ts";
import { fitName, sha256 } from "../kube/objects.ts";
import { parseQuantity } from "../kube/quantity.ts";
import type { Container, PodSpec, PodStatus } from "../kube/types.ts";
import type { Enforcement } from "./quota.ts";

/** A user's name as a label's value. */
export function creatorLabel(user: string): string {
  const escaped = user.replace(/[^\w.-]/g, "-");
  const trimmed = escaped.replace(/^[_.-]+|[_.-]+$/g, "");
  return fitName(trimmed === escaped ? escaped : `${trimmed || "user"}-${sha256(user).slice(0, 10)}`, 63);
}

/** An API server gives a Pod its limits as requests where it has none, but leaves a ShadowPod as it is. */
function defaulted<T extends Pick<Container, "resources">>(part: T): T {
  const { limits, requests } = part.resources ?? {};
  return limits ? { ...part, resources: { ...part.resources, requests: { ...limits, ...requests } } } : part;
}

/** The resources that the scheduler counts for a pod, plus `pods: 1`. Throws if a quantity cannot be read. */
export function costOf(spec: PodSpec, status?: PodStatus): Amounts {
  const statuses = [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])];
  // After a resize, a container holds what it had until its kubelet has taken that away.
  const holding = (container: Container): Container => {
    const own = statuses.find(({ name }) => name === container.name);
    const requests = mostOf(
      defaulted(container).resources?.requests,
      own?.allocatedResources,
      own?.resources?.requests,
    );
    return { ...container, resources: { requests: quantitiesOf(requests) } };
  };
  const ofContainers = podRequests({
    containers: (spec.containers ?? []).map(holding),
    initContainers: spec.initContainers?.map(holding),
  });
  // A limit of the whole pod stands in only for what nothing requests.
  const limits = Object.entries(spec.resources?.limits ?? {}).filter(([name]) => !ofContainers.has(name));
  const ofPod = amountsOf({ ...Object.fromEntries(limits), ...spec.resources?.requests });
  // Never less than the containers', since a server without pod-level resources drops those from a ShadowPod's Pod.
  return larger(total(larger(ofContainers, ofPod), amountsOf(spec.overhead)), new Map([["pods", 1000n]]));
}

function mostOf(...all: (Quantities | undefined)[]): Amounts {
  return larger(...all.map((each) => amountsOf(each)));
}

/** Says which request or limit the enforcement mode requires and the pod lacks, if any. */
export function unmetDemand(spec: PodSpec, mode: Enforcement = "Soft"): string | undefined {
  if (mode === "None") return undefined;
  for (const { name, resources } of [...(spec.initContainers ?? []), ...(spec.containers ?? [])].map(defaulted)) {
    const { requests = {}, limits = {} } = resources ?? {};
    const missing = ["cpu", "memory"].find((resource) => requests[resource] === undefined);
    if (missing) return `container ${name} must request ${missing}, because the provider's enforcement is ${mode}`;
    if (mode === "Soft") continue;
    const loose = Object.entries(requests).find(([resource, amount]) => {
      const limit = limits[resource];
      return (
        limit === undefined ||
        parseQuantity(limit) !== parseQuantity(amount) ||
        (parseQuantity(limit) === 0n && !resource.includes("/"))
      );
    });
    if (loose)
      return `container ${name} must have a limit for ${loose[0]} that equals its request and is not zero, because the provider's enforcement is Hard`;
  }
  return undefined;
}
