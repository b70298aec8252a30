import type { Enforcement } from "../../api/quota.ts";
import { fitName } from "../../kube/objects.ts";
import { parseQuantity, podRequests } from "../../kube/quantity.ts";
import type { Container, PodSpec } from "../../kube/types.ts";
import { larger, type Amounts } from "../amounts.ts";

/** A user's name as a label's value. */
export function creatorLabel(user: string): string {
  return fitName(user.replace(/[^\w.-]/g, "-"), 63);
}

/** An API server gives a Pod its limits as requests where it has none, but leaves a ShadowPod as it is. */
function defaulted<T extends Pick<Container, "resources">>(part: T): T {
  const { limits, requests } = part.resources ?? {};
  return limits ? { ...part, resources: { ...part.resources, requests: { ...limits, ...requests } } } : part;
}

/** What the scheduler charges a node, and one pod. Throws if a quantity cannot be read. */
export function costOf(spec: PodSpec): Amounts {
  const parts = {
    ...spec,
    containers: (spec.containers ?? []).map(defaulted),
    initContainers: spec.initContainers?.map(defaulted),
  };
  const ofContainers = podRequests({ ...parts, resources: undefined });
  // A limit of the whole pod stands in only for what nothing requests.
  const limits = Object.entries(spec.resources?.limits ?? {}).filter(([name]) => !ofContainers.get(name));
  const resources = { requests: { ...Object.fromEntries(limits), ...spec.resources?.requests } };
  return larger(podRequests({ ...parts, resources }), new Map([["pods", 1000n]]));
}

/** What this mode demands and the pod lacks. */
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
