import { Rejection } from "../http/call.ts";
import type { Cache } from "../kube/cache.ts";
import { ApiError } from "../kube/errors.ts";
import { keyOf } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { messageOf } from "../util/errors.ts";
import type { FeedMessage, Problem, Topic, Topics } from "./protocol.ts";
import type { RequestContext } from "./request.ts";

export interface Feed<Value> {
  put(key: string, value: Value): void;
  drop(key: string): void;
  setState(state: FeedMessage["state"]): void;
}

/** Fills a feed until the context's signal aborts. The parameters come from the page, unchecked. */
export type FeedSource<Name extends Topic> = (
  context: RequestContext,
  parameters: unknown,
  feed: Feed<Topics[Name][1]>,
) => void | Promise<void>;

export function problemOf(error: unknown): Problem {
  if (error instanceof ApiError)
    return { code: error.code, message: error.message, causes: error.status.details?.causes };
  return { code: error instanceof Rejection ? error.code : 0, message: messageOf(error) };
}

/** Starts a cache, and shows each of its objects in a feed. */
export function showCache<T extends KubeObject, Value>(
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
