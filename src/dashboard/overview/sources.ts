import { isDeepStrictEqual } from "node:util";
import * as z from "zod";
import { Cache } from "../../kube/cache.ts";
import { keyOf } from "../../kube/objects.ts";
import { events, pods } from "../../kube/resources.ts";
import type { Event } from "../../kube/types.ts";
import { showCache, problemOf, type Feed, type FeedSource } from "../feed.ts";
import type { FeedMessage } from "../protocol.ts";
import { checked, fieldSelectorOf, type RequestContext } from "../request.ts";
import { overviewOf } from "./model.ts";
import { nodeViews } from "./nodes.ts";
import { podView, type PodSummary } from "./pods.ts";
import { nodesDenial, type Snapshot } from "./snapshot.ts";
import type { EventView, OverviewTopics } from "./views.ts";

const text = z.string().min(1);

/** Computes a feed's only value after each change of the caches, and sends it if it differs. */
function compute<Value>(
  { overview, signal }: RequestContext,
  feed: Feed<Value>,
  from: (snapshot: Snapshot) => { value: Value | undefined; state?: FeedMessage["state"] | undefined },
): void {
  let sent: unknown;
  const attempt = (): ReturnType<typeof from> => {
    try {
      return overview.state() === "ready" ? from(overview.snapshot()) : { value: undefined, state: overview.state() };
    } catch (error) {
      return { value: undefined, state: { ...problemOf(error), code: 500 } };
    }
  };
  overview.follow(() => {
    const next = attempt();
    if (isDeepStrictEqual(next, sent)) return;
    sent = next;
    if (next.value === undefined) feed.drop("");
    else feed.put("", next.value);
    feed.setState(next.state ?? "ready");
  }, signal);
}

function eventView({ metadata, type, reason = "", message = "", ...event }: Event): EventView {
  const at = event.series?.lastObservedTime ?? event.lastTimestamp ?? event.eventTime ?? metadata.creationTimestamp;
  const count = event.series?.count ?? event.count ?? 1;
  return { uid: metadata.uid ?? metadata.name, warning: type === "Warning", reason, message, count, at };
}

export const overviewSources: { readonly [Name in keyof OverviewTopics]: FeedSource<Name> } = {
  overview: (context, _parameters, feed) => compute(context, feed, (snapshot) => ({ value: overviewOf(snapshot) })),

  node(context, parameters, feed) {
    const wanted = checked(z.object({ name: text }), parameters);
    compute(context, feed, (snapshot) => {
      const [value] = nodeViews(snapshot, (name) => name === wanted.name);
      const refusal = value ? undefined : nodesDenial(snapshot);
      return { value, state: refusal && { code: 403, message: refusal.message } };
    });
  },

  pods({ overview, signal }, parameters, feed) {
    const { node } = checked(z.object({ node: text.optional() }), parameters);
    const shown = new Set<string>();
    const show = ({ metadata, row }: PodSummary, removed = false): void => {
      const key = keyOf(metadata);
      if (!removed && (!node || row.node === node)) {
        shown.add(key);
        feed.put(key, row);
      } else if (shown.delete(key)) feed.drop(key);
    };
    let before: ReturnType<typeof overview.pods> | undefined;
    overview.onPod(({ object, removed }) => before?.state === "ready" && show(object, removed), signal);
    overview.follow(() => {
      const now = overview.pods();
      if (now.cache === before?.cache && isDeepStrictEqual(now.state, before.state)) return;
      before = now;
      for (const key of shown) feed.drop(key);
      shown.clear();
      if (now.state === "ready") for (const pod of now.cache.list()) show(pod);
      feed.setState(now.state);
    }, signal);
  },

  pod(context, parameters, feed) {
    const { namespace, name } = checked(z.object({ namespace: text, name: text }), parameters);
    const fieldSelector = fieldSelectorOf({ "metadata.name": name });
    showCache(new Cache(context, pods, { namespace, fieldSelector }), feed, podView);
  },

  events(context, parameters, feed) {
    const about = z.object({ kind: text, name: text, namespace: text.optional(), uid: text.optional() });
    const { kind, name, namespace, uid } = checked(about, parameters);
    const fields = { "involvedObject.kind": kind, "involvedObject.name": name, "involvedObject.uid": uid };
    showCache(new Cache(context, events, { namespace, fieldSelector: fieldSelectorOf(fields) }), feed, eventView);
  },
};
