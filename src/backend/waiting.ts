import type { Cache } from "../kube/cache.ts";
import type { KubeObject } from "../kube/types.ts";
import { messageOf } from "../util/errors.ts";

/** How long a pod waits before its status says for what. A shorter wait is not worth a write. */
export const quietWaitMs = 10_000;

/** Something that a pod needs is not there yet. The message is shown on the pod if the wait lasts. */
export class Waiting extends Error {
  /** When to try again. By default nothing polls, so whoever throws this must wake the pod when the wait is over. */
  readonly requeueAt: number;

  constructor(message: string, requeueAt = Infinity) {
    super(message);
    this.requeueAt = requeueAt;
  }
}

export type Listing = Pick<Cache<KubeObject>, "client" | "resource" | "state" | "failure">;

/** Says that a cache is still loading, with the error that delays it. Undefined if it is not loading. */
export function notListed(cache: Listing, namespace?: string): string | undefined {
  if (cache.state(namespace) !== "loading") return undefined;
  const failure = cache.failure(namespace);
  const kinds = `${cache.resource.kind.replace(/y$/, "ie").replace(/s$/, "se")}s`;
  return `${cache.client.name} has not listed its ${kinds}${failure ? `: ${messageOf(failure)}` : " yet"}`;
}
