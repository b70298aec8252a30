import type { WebSocket } from "ws";
import * as z from "zod";
import { Rejection } from "../http/call.ts";
import { childOf } from "../util/signals.ts";
import { backoffMs, pause } from "../util/time.ts";
import { problemOf, type Desk, type Feed } from "./feed.ts";
import type { FeedMessage, Topic } from "./protocol.ts";
import { sources } from "./sources.ts";

const mostFeeds = 200;
/** Changes within this time travel together. */
const gatherMs = 50;
const fullBytes = 1 << 20;

const pageMessage = z.union([
  z.object({ open: z.int(), topic: z.string(), parameters: z.unknown() }),
  z.object({ close: z.int() }),
]);

/** Serves all feeds of one page over one socket, since a browser allows a host only six requests at a time. */
export function serveFeeds(socket: WebSocket, desk: Desk): void {
  const life = childOf(desk.signal);
  const lives = new Map<number, AbortController>();
  socket.on("error", () => {}).on("close", () => life.abort());
  socket.on("message", (data: Buffer) => {
    const message = parse(data);
    if (!message) return socket.close(1008, "not a request for a feed");
    const id = "open" in message ? message.open : message.close;
    lives.get(id)?.abort();
    lives.delete(id);
    if (!("open" in message)) return;
    const own = childOf(life.signal);
    lives.set(id, own);
    const feed = sending(socket, id, own.signal);
    if (lives.size > mostFeeds) feed.setState({ code: 429, message: `a page may watch ${mostFeeds} things at once` });
    else if (!Object.hasOwn(sources, message.topic)) feed.setState({ code: 404, message: "there is no such topic" });
    else void fill(message.topic as Topic, { ...desk, signal: own.signal }, message.parameters, feed);
  });
}

/** Tries until the source has started, since a lost cluster may return and a missing kind may be installed. */
async function fill(topic: Topic, desk: Desk, parameters: unknown, feed: Feed<unknown>): Promise<void> {
  for (let failures = 1; !desk.signal.aborted; failures++) {
    const attempt = childOf(desk.signal);
    try {
      return await sources[topic]({ ...desk, signal: attempt.signal }, parameters, feed);
    } catch (error) {
      attempt.abort();
      feed.setState(problemOf(error));
      if (error instanceof Rejection && error.code === 400) return;
    }
    await pause(backoffMs(failures, 500, 10_000), desk.signal);
  }
}

function parse(data: Buffer): z.infer<typeof pageMessage> | undefined {
  try {
    return pageMessage.parse(JSON.parse(data.toString()));
  } catch {
    return undefined;
  }
}

/** A page that reads slowly gets the latest value of each key, and none of those between. */
function sending(socket: WebSocket, id: number, signal: AbortSignal): Feed<unknown> {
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
  const schedule = (): void => void (timer ??= setTimeout(flush, gatherMs));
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
