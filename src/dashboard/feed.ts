import { Rejection } from "../http/call.ts";
import type { Cache, Cluster } from "../kube/cache.ts";
import { ApiError } from "../kube/errors.ts";
import { keyOf } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import type { Catalog } from "./catalog.ts";
import type { Survey } from "./overview/survey.ts";
import type { FeedMessage, Problem, Situation, Topic, Topics } from "./protocol.ts";

/** What routes and feeds work with. The signal ends with the request or the feed. */
export interface Desk extends Cluster {
  readonly signal: AbortSignal;
  readonly catalog: Catalog;
  readonly survey: Survey;
  readonly situation: Live<Situation>;
}

export interface Feed<Value> {
  put(key: string, value: Value): void;
  drop(key: string): void;
  setState(state: FeedMessage["state"]): void;
}

/** Fills a feed until the desk's signal aborts. The parameters come from the page, unchecked. */
export type Source<Name extends Topic> = (
  desk: Desk,
  parameters: unknown,
  feed: Feed<Topics[Name][1]>,
) => void | Promise<void>;

export function problemOf(error: unknown): Problem {
  if (error instanceof ApiError)
    return { code: error.code, message: error.message, causes: error.status.details?.causes };
  return { code: error instanceof Rejection ? error.code : 0, message: messageOf(error) };
}

/** Starts a cache, and shows each of its objects in a feed. */
export function pour<T extends KubeObject, Value>(
  cache: Cache<T>,
  feed: Feed<Value>,
  show: (object: T) => Value,
): void {
  cache.onChange(({ object, removed }) =>
    removed ? feed.drop(keyOf(object.metadata)) : feed.put(keyOf(object.metadata), show(object)),
  );
  cache.onState(() => {
    const state = cache.state();
    feed.setState(typeof state === "string" ? state : problemOf(state));
  });
  cache.start();
}
