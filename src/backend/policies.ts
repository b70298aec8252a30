import { warnOnNode } from "../api/node-events.ts";
import { selects } from "../kinds/network-policy.ts";
import type { Cache } from "../kube/cache.ts";
import type { Recorder } from "../kube/recorder.ts";
import type { NetworkPolicy, Pod } from "../kube/types.ts";
import { Refused } from "./backend.ts";
import { notListed, Waiting } from "./waiting.ts";

// Which of the consumer's NetworkPolicies apply to a pod. Every back end asks this before it starts one.

/** The policies that select the pod. Throws while they are loading, and under "refuse" if they cannot be read. */
export function loadedPolicies(cache: Cache<NetworkPolicy>, pod: Pod, unprotected: "warn" | "refuse"): NetworkPolicy[] {
  const namespace = pod.metadata.namespace ?? "";
  const loading = notListed(cache, namespace);
  if (loading) throw new Waiting(loading);
  const state = cache.state(namespace);
  if (state instanceof Error && unprotected === "refuse") {
    cache.wake(namespace);
    throw new Refused(`the pod's NetworkPolicies cannot be read: ${state.message}`);
  }
  return cache.list(namespace).filter((policy) => selects(policy, pod));
}

/** Says once, on the Node, if the agent may not read the policies. */
export function warnIfUnreadable(cache: Cache<NetworkPolicy>, recorder: Recorder, nodeName: string): void {
  let told = false;
  cache.onState((namespace) => {
    if (told || !(cache.state(namespace) instanceof Error)) return;
    told = true;
    const message = "The agent may not read this cluster's NetworkPolicies, so none applies to pods on this node";
    warnOnNode(recorder, nodeName, "PolicyNotEnforced", message);
  });
}
