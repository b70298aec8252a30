import type { Source } from "./feed.ts";
import { objectSource } from "./objects.ts";
import type { Topic } from "./protocol.ts";

export const sources: { readonly [Name in Topic]: Source<Name> } = {
  situation({ situation, signal }, _parameters, feed) {
    situation.follow((value) => feed.put("", value), signal);
    feed.setState("ready");
  },
  kinds: ({ catalog, signal }, _parameters, feed) => catalog.show(feed, signal),
  object: objectSource,
};
