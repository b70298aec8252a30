import * as z from "zod";
import { Cache, type CacheState } from "../kube/cache.ts";
import { hasCode } from "../kube/errors.ts";
import { keyOf } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { problemOf, type FeedSource } from "./feed.ts";
import type { KindInfo } from "./protocol.ts";
import { checked } from "./request.ts";

const wanted = z.object({ kinds: z.array(z.string()).max(50) });

const transform = ({ metadata: { name, namespace, uid, resourceVersion } }: KubeObject): KubeObject => ({
  metadata: { name, namespace, uid, resourceVersion },
});

/** For search: the names of all objects of some kinds that the credential may list. */
export const namesSource: FeedSource<"names"> = async (context, parameters, feed) => {
  const kinds = await Promise.all(checked(wanted, parameters).kinds.map((id) => context.catalog.find(id)));

  async function watch(kind: KindInfo, namespace?: string): Promise<CacheState> {
    const cache = new Cache<KubeObject>(context, kind, { namespace, metadataOnly: true, transform, optional: true });
    cache.onChange(({ object: { metadata }, removed }) => {
      const key = `${kind.id}/${keyOf(metadata)}`;
      if (removed) feed.drop(key);
      else feed.put(key, { kind: kind.id, namespace: metadata.namespace, name: metadata.name });
    });
    const state = await cache.start().settled();
    if (!hasCode(state, 403) || namespace || !kind.namespaced) return state;
    cache.stop();
    return watch(kind, context.connection.value.namespace ?? "default");
  }

  const states = await Promise.all(kinds.map((kind) => watch(kind)));
  const [first] = states;
  feed.setState(!first || states.includes("ready") ? "ready" : problemOf(first));
};
