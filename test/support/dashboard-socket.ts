import { once } from "node:events";
import { WebSocket } from "ws";
import { afterTest } from "./after-test.ts";
import type { Dashboard } from "./dashboard.ts";

/** The page's socket without a page, for the current test. */
export async function openFeeds({ port, token }: Dashboard) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/api/feeds`, ["twinlet", token]);
  afterTest(() => socket.terminate());
  const feeds = [];
  /** Every message, as it came. */
  const heard: string[] = [];
  socket.on("message", (data: Buffer) => {
    heard.push(data.toString());
    const { feed, state, put, drop } = JSON.parse(data.toString());
    feeds[feed].state = state;
    for (const [key, value] of put) feeds[feed].values.set(key, value);
    for (const key of drop) feeds[feed].values.delete(key);
  });
  await once(socket, "open");
  return {
    socket,
    heard,
    /** The result stays current. */
    watch: (topic: string, parameters = {}) => {
      socket.send(JSON.stringify({ open: feeds.length, topic, parameters }));
      feeds.push({ state: "loading", values: new Map() });
      return feeds.at(-1);
    },
  };
}
