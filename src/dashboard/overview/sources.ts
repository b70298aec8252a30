import { isDeepStrictEqual } from "node:util";
import * as z from "zod";
import { Cache } from "../../kube/cache.ts";
import { keyOf } from "../../kube/objects.ts";
import { events, pods } from "../../kube/resources.ts";
import type { Event } from "../../kube/types.ts";
import { pour, problemOf, type Desk, type Feed, type Source } from "../feed.ts";
import type { FeedMessage } from "../protocol.ts";
import { checked } from "../route.ts";
import type { Facts } from "./facts.ts";
import { overviewOf } from "./model.ts";
import { nodeViews } from "./nodes.ts";
import { podView, type PodDigest } from "./pods.ts";
import type { EventView, OverviewTopics } from "./views.ts";

const text = z.string().min(1);

function fieldSelectorOf(fields: Record<string, string | undefined>): string {
  return Object.entries(fields)
    .flatMap(([field, value]) => (value === undefined ? [] : `${field}=${value.replace(/[\\,=]/g, "\\$&")}`))
    .join(",");
}

/** Keeps a feed's one value current, and sends only news. */
function compute<Value>(
  { survey, signal }: Desk,
  feed: Feed<Value>,
  from: (facts: Facts) => { value: Value | undefined; state?: FeedMessage["state"] | undefined },
): void {
  let sent: unknown;
  const attempt = (): ReturnType<typeof from> => {
    try {
      return survey.state() === "ready" ? from(survey.facts()) : { value: undefined, state: survey.state() };
    } catch (error) {
      return { value: undefined, state: { ...problemOf(error), code: 500 } };
    }
  };
  survey.follow(() => {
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

export const overviewSources: { readonly [Name in keyof OverviewTopics]: Source<Name> } = {
  overview: (desk, _parameters, feed) => compute(desk, feed, (facts) => ({ value: overviewOf(facts) })),

  node(desk, parameters, feed) {
    const wanted = checked(z.object({ name: text }), parameters);
    compute(desk, feed, (facts) => {
      const [value] = nodeViews(facts, (name) => name === wanted.name);
      const refusal = value ? undefined : facts.missing.find(({ what }) => what === "Nodes");
      return { value, state: refusal && { code: 403, message: refusal.message } };
    });
  },

  pods({ survey, signal }, parameters, feed) {
    const { node } = checked(z.object({ node: text.optional() }), parameters);
    const shown = new Set<string>();
    const show = ({ metadata, row }: PodDigest, removed = false): void => {
      const key = keyOf(metadata);
      if (!removed && (!node || row.node === node)) {
        shown.add(key);
        feed.put(key, row);
      } else if (shown.delete(key)) feed.drop(key);
    };
    let before: ReturnType<typeof survey.pods> | undefined;
    survey.onPod(({ object, removed }) => before?.state === "ready" && show(object, removed), signal);
    survey.follow(() => {
      const now = survey.pods();
      if (now.cache === before?.cache && isDeepStrictEqual(now.state, before.state)) return;
      before = now;
      for (const key of shown) feed.drop(key);
      shown.clear();
      if (now.state === "ready") for (const pod of now.cache.list()) show(pod);
      feed.setState(now.state);
    }, signal);
  },

  pod(desk, parameters, feed) {
    const { namespace, name } = checked(z.object({ namespace: text, name: text }), parameters);
    pour(
      new Cache(desk, pods, { namespace, fieldSelector: fieldSelectorOf({ "metadata.name": name }) }),
      feed,
      podView,
    );
  },

  events(desk, parameters, feed) {
    const about = z.object({ kind: text, name: text, namespace: text.optional(), uid: text.optional() });
    const { kind, name, namespace, uid } = checked(about, parameters);
    const fields = { "involvedObject.kind": kind, "involvedObject.name": name, "involvedObject.uid": uid };
    pour(new Cache(desk, events, { namespace, fieldSelector: fieldSelectorOf(fields) }), feed, eventView);
  },
};
