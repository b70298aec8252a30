import { isRecord } from "../kube/objects.ts";
import type { ContainerStatus, PodStatus } from "../kube/types.ts";
import { claimStatuses } from "./pod-status.ts";

/** The names of all status fields, at any depth, that every supported API server stores. */
const alwaysStored = new Set(
  `phase conditions message reason hostIP hostIPs podIP podIPs ip startTime qosClass type status lastProbeTime
   lastTransitionTime initContainerStatuses containerStatuses ephemeralContainerStatuses name state lastState ready
   restartCount image imageID containerID started waiting running terminated startedAt finishedAt exitCode signal`.split(
    /\s+/,
  ),
);

/** Newer fields whose keys are resource names. A server that stores one of these stores all that it holds. */
const resourceLists = new Set(["resources", "allocatedResources"]);

/**
 * Whether a status is worth writing. A newer field that is missing at home is not:
 * an older API server drops it, and would do so again.
 */
export function differs(wanted: PodStatus, present: PodStatus = {}): boolean {
  return valuesDiffer(sorted(wanted), sorted(present), false);
}

function sorted(status: PodStatus): PodStatus {
  return { ...status, conditions: status.conditions?.toSorted((a, b) => (a.type < b.type ? -1 : 1)) };
}

function valuesDiffer(wanted: unknown, present: unknown, stored: boolean): boolean {
  if (Array.isArray(wanted) && Array.isArray(present)) {
    return wanted.length !== present.length || wanted.some((item, index) => valuesDiffer(item, present[index], stored));
  }
  if (!isRecord(wanted) || !isRecord(present)) return wanted !== present && !(isEmpty(wanted) && isEmpty(present));
  for (const key in present) if (!(key in wanted) && !isEmpty(present[key])) return true;
  for (const key in wanted) {
    if (present[key] === undefined && !stored && !alwaysStored.has(key)) continue;
    if (valuesDiffer(wanted[key], present[key], stored || resourceLists.has(key))) return true;
  }
  return false;
}

function isEmpty(value: unknown): boolean {
  if (typeof value === "object" && value !== null) return Object.keys(value).length === 0;
  return value === undefined || value === null || value === "";
}

/** For a consumer that rejects some newer field of the provider's: the same status without any of them. */
export function essentials(status: PodStatus): PodStatus {
  return { ...(strip(status) as PodStatus), ...claimStatuses(status) };
}

function strip(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(strip);
  if (!isRecord(value)) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, each]) => (alwaysStored.has(key) ? [[key, strip(each)]] : [])),
  );
}

/** Whether a status says no more than that the pod is on its way. */
export function isJustStarting({ phase, initContainerStatuses = [], containerStatuses = [] }: PodStatus): boolean {
  const starting = ({ state, restartCount }: ContainerStatus): boolean =>
    restartCount === 0 && ["ContainerCreating", "PodInitializing"].includes(state?.waiting?.reason ?? "");
  return phase === "Pending" && initContainerStatuses.every(starting) && containerStatuses.every(starting);
}
