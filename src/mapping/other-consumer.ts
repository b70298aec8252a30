import { labels } from "../api/names.ts";
import type { KubeObject } from "../kube/types.ts";

// A consumer that is rebuilt gets a new cluster ID, so what it left on the provider looks like another consumer's.

/** The ID of the consumer that made this object on the provider, if that is not `homeId`. */
export function otherConsumerOf({ metadata }: KubeObject, homeId: string): string | undefined {
  const origin = metadata.labels?.[labels.origin];
  return origin && origin !== homeId ? origin : undefined;
}

/** Tells the operator of a rebuilt consumer how to take over from the cluster with this ID. */
export function takeBackAdvice(clusterId: string): string {
  return `if this cluster replaces that one, start the agent with --home-cluster-id=${clusterId}`;
}

/** The end of a message about an object that is in the way. Empty unless another consumer made the object. */
export function otherConsumerNote(object: KubeObject, homeId: string): string {
  const owner = otherConsumerOf(object, homeId);
  return owner ? `. It belongs to cluster ID ${owner}; ${takeBackAdvice(owner)}` : "";
}
