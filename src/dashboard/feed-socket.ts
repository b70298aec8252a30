import type { WebSocket } from "ws";
import * as z from "zod";
import { Rejection } from "../http/call.ts";
import { childOf } from "../util/signals.ts";
import { backoffMs, pause } from "../util/time.ts";
import { problemOf, type Feed } from "./feed.ts";
import type { FeedMessage, Topic } from "./protocol.ts";
import type { RequestContext } from "./request.ts";
import { sources } from "./routes.ts";

const mostFeeds = 200;
/** Changes within this time travel together. */
const batchMs = 50;
const fullBytes = 1 << 20;

const pageMessage = z.union([
  z.object({ open: z.int(), topic: z.string(), parameters: z.unknown() }),
  z.object({ close: z.int() }),
]);

/** Serves all feeds of one page over one socket, since a browser allows a host only six requests at a time. */
export function serveFeeds(socket: WebSocket, context: RequestContext): void {
  const life = childOf(context.signal);
  const openFeeds = new Map<number, AbortController>();
  socket.on("error", () => {}).on("close", () => life.abort());
  socket.on("message", (data: Buffer) => {
    const message = parse(data);
    if (!message) return socket.close(1008, "not a request for a feed");
    const id = "open" in message ? message.open : message.close;
    openFeeds.get(id)?.abort();
    openFeeds.delete(id);
    if (!("open" in message)) return;
    const own = childOf(life.signal);
    openFeeds.set(id, own);
    const feed = socketFeed(socket, id, own.signal);
    if (openFeeds.size > mostFeeds)
      feed.setState({ code: 429, message: `a page may watch ${mostFeeds} things at once` });
    else if (!Object.hasOwn(sources, message.topic)) feed.setState({ code: 404, message: "there is no such topic" });
    else void fill(message.topic as Topic, { ...context, signal: own.signal }, message.parameters, feed);
  });
}

/** Tries until the source has started, since a lost cluster may return and a missing kind may be installed. */
async function fill(topic: Topic, context: RequestContext, parameters: unknown, feed: Feed<unknown>): Promise<void> {
  for (let failures = 1; !context.signal.aborted; failures++) {
    const attempt = childOf(context.signal);
    try {
      return await sources[topic]({ ...context, signal: attempt.signal }, parameters, feed);
    } catch (error) {
      attempt.abort();
      feed.setState(problemOf(error));
      if (error instanceof Rejection && error.code === 400) return;
    }
    await pause(backoffMs(failures, 500, 10_000), context.signal);
  }
}

function parse(data: Buffer): z.infer<typeof pageMessage> | undefined {
  try {
    return pageMessage.parse(JSON.parse(data.toString()));
  } catch {
    return undefined;
  }
}

/** A feed that sends its changes in batches. A page that reads slowly gets only the latest value of each key. */
function socketFeed(socket: WebSocket, id: number, signal: AbortSignal): Feed<unknown> {
  const pending = new Map<string, unknown>();
  let state: FeedMessage["state"] = "loading";
  let timer: NodeJS.Timeout | undefined;
  const flush = (): void => {
    timer = undefined;
    if (signal.aborted) return;
    if (socket.bufferedAmount > fullBytes) return schedule();
    const changes = [...pending];
    pending.clear();
    const put = changes.filter(([, value]) => value !== undefined);
    const drop = changes.flatMap(([key, value]) => (value === undefined ? [key] : []));
    socket.send(JSON.stringify({ feed: id, state, put, drop } satisfies FeedMessage));
  };
  const schedule = (): void => void (timer ??= setTimeout(flush, batchMs));
  const put = (key: string, value: unknown): void => {
    pending.set(key, value);
    schedule();
  };
  return {
    put,
    drop: (key) => put(key, undefined),
    setState(next) {
      state = next;
      schedule();
    },
  };
}
