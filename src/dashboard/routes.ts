import type { FeedSource } from "./feed.ts";
import { listSource } from "./lists.ts";
import { deleteObject, objectSource, readObject, writeObject } from "./objects.ts";
import { readLog } from "./overview/logs.ts";
import { overviewSources } from "./overview/sources.ts";
import type { Topic } from "./protocol.ts";
import type { Route } from "./request.ts";
import { schemaSource } from "./schemas/source.ts";
import { namesSource } from "./search-names.ts";

// Everything that the page can ask for: feeds over its socket, and calls over HTTP.

export const sources: { readonly [Name in Topic]: FeedSource<Name> } = {
  situation({ connection, signal }, _parameters, feed) {
    connection.follow((value) => feed.put("", value), signal);
    feed.setState("ready");
  },
  kinds: ({ catalog, signal }, _parameters, feed) => catalog.show(feed, signal),
  names: namesSource,
  object: objectSource,
  schema: schemaSource,
  list: listSource,
  ...overviewSources,
};

export const readingRoutes = new Map<string, Route>([
  ["ping", () => Promise.resolve({})],
  ["read", readObject],
  ["log", readLog],
]);

export const writingRoutes = new Map<string, Route>([
  ["create", (context, body) => writeObject(context, body, "POST")],
  ["update", (context, body) => writeObject(context, body, "PUT")],
  ["delete", deleteObject],
]);
