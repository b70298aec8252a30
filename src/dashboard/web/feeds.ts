import { useMemo, useSyncExternalStore } from "react";
import type { ConnectionStatus, FeedMessage, PageMessage, Topic, Topics } from "../protocol.ts";
import { call, problemOf, token } from "./api.ts";

interface Snapshot<Value> {
  readonly state: FeedMessage["state"];
  readonly items: readonly Value[];
}

/** The page's link to its own server, which refuses the token of an earlier run. */
export type Connection = "up" | "down" | "refused";

interface Subscription {
  readonly request: Extract<PageMessage, { open: number }>;
  readonly listeners: Set<() => void>;
  values: Map<string, unknown>;
  snapshot: Snapshot<unknown>;
  /** After a lost connection, what is shown stays until the server has sent it all again. */
  resuming: boolean;
}

const loading: Snapshot<never> = { state: "loading", items: [] };
/** Going back to a page within this time finds its feeds still filled. */
const lingerMs = 5000;
const retryMs = 1000;

const subscriptions = new Map<string, Subscription>();
const connectionListeners = new Set<() => void>();
let socket: WebSocket | undefined;
let connection: Connection = "up";
let lastId = 0;

function send(message: PageMessage): void {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

function setConnection(next: Connection): void {
  connection = next;
  for (const listener of connectionListeners) listener();
}

function connect(): void {
  socket = new WebSocket(`ws://${location.host}/api/feeds`, ["twinlet", token() || "none"]);
  socket.onopen = () => {
    setConnection("up");
    for (const { request } of subscriptions.values()) send(request);
  };
  socket.onmessage = ({ data }) => receive(JSON.parse(data as string) as FeedMessage);
  socket.onclose = () => {
    for (const each of subscriptions.values()) Object.assign(each, { values: new Map(), resuming: true });
    if (connection === "up") setConnection("down");
    setTimeout(reconnect, retryMs);
  };
}

/** A socket never says why it was refused, so a call goes first. Another tab may have stored a new token by then. */
function reconnect(): void {
  call("ping", {}).then(connect, (error: unknown) => {
    setConnection(problemOf(error).code === 401 ? "refused" : "down");
    setTimeout(reconnect, retryMs);
  });
}

function receive({ feed, state, put, drop }: FeedMessage): void {
  const subscription = [...subscriptions.values()].find(({ request }) => request.open === feed);
  if (!subscription) return;
  for (const [key, value] of put) subscription.values.set(key, value);
  for (const key of drop) subscription.values.delete(key);
  if (subscription.resuming && state === "loading") return;
  subscription.resuming = false;
  subscription.snapshot = { state, items: [...subscription.values.values()] };
  for (const listener of subscription.listeners) listener();
}

function subscribe(key: string, listener: () => void): () => void {
  let subscription = subscriptions.get(key);
  if (!subscription) {
    const [topic, parameters] = JSON.parse(key) as [Topic, object];
    const request = { open: ++lastId, topic, parameters };
    subscription = { request, listeners: new Set(), values: new Map(), snapshot: loading, resuming: false };
    subscriptions.set(key, subscription);
    if (socket) send(request);
    else connect();
  }
  const { listeners, request } = subscription;
  listeners.add(listener);
  return () => {
    listeners.delete(listener);
    setTimeout(() => {
      if (listeners.size > 0 || subscriptions.get(key)?.request !== request) return;
      subscriptions.delete(key);
      send({ close: request.open });
    }, lingerMs);
  };
}

/** The values of a feed as they change. With no parameters, nothing is watched. */
export function useFeed<Name extends Topic>(
  topic: Name,
  parameters: Topics[Name][0] | undefined,
): Snapshot<Topics[Name][1]> {
  const key = parameters && JSON.stringify([topic, parameters]);
  const join = useMemo(() => (listener: () => void) => (key ? subscribe(key, listener) : () => {}), [key]);
  const read = (): Snapshot<unknown> => subscriptions.get(key ?? "")?.snapshot ?? loading;
  return useSyncExternalStore(join, read) as Snapshot<Topics[Name][1]>;
}

/** Undefined until the server has sent it. */
export function useClusterConnection(): ConnectionStatus | undefined {
  return useFeed("situation", {}).items[0];
}

export function useServerConnection(): Connection {
  return useSyncExternalStore(onConnection, () => connection);
}

function onConnection(listener: () => void): () => void {
  connectionListeners.add(listener);
  return () => void connectionListeners.delete(listener);
}
