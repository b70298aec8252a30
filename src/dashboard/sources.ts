import type { Source } from "./feed.ts";
import { listSource } from "./lists.ts";
import { namesSource } from "./names.ts";
import { objectSource } from "./objects.ts";
import { overviewSources } from "./overview/sources.ts";
import type { Topic } from "./protocol.ts";
import { schemaSource } from "./schemas/source.ts";

export const sources: { readonly [Name in Topic]: Source<Name> } = {
  situation({ situation, signal }, _parameters, feed) {
    situation.follow((value) => feed.put("", value), signal);
    feed.setState("ready");
  },
  kinds: ({ catalog, signal }, _parameters, feed) => catalog.show(feed, signal),
  names: namesSource,
  object: objectSource,
  schema: schemaSource,
  list: listSource,
  ...overviewSources,
};
