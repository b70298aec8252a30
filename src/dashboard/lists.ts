import * as z from "zod";
import { Rejection } from "../http/call.ts";
import { Cache } from "../kube/cache.ts";
import { keyOf } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { showCache, type FeedSource } from "./feed.ts";
import { redacted } from "./objects.ts";
import { checked } from "./request.ts";
import type { Printer } from "./schemas/columns.ts";
import { followDefinition } from "./schemas/definition.ts";
import type { ListRow } from "./schemas/types.ts";

const scope = z.object({ kind: z.string(), namespace: z.string().optional(), fieldSelector: z.string().optional() });

/** Only rows travel to the page, never whole objects. */
export const listSource: FeedSource<"list"> = async (context, parameters, feed) => {
  const { kind: id, fieldSelector, ...wanted } = checked(scope, parameters);
  const kind = await context.catalog.find(id);
  const namespace = (kind.namespaced && wanted.namespace) || undefined;
  if (namespace && !/^[a-z0-9][a-z0-9-]*$/.test(namespace))
    throw new Rejection(400, `${JSON.stringify(namespace)} is not the name of a namespace`);
  const cache = new Cache<KubeObject>(context, kind, {
    namespace,
    fieldSelector,
    transform: (each) => redacted(kind, each),
  });

  let printers: readonly Printer[] | undefined;
  const row = (object: KubeObject): ListRow => {
    const { name, namespace, uid = "", creationTimestamp: createdAt = "" } = object.metadata;
    const cells = Object.fromEntries((printers ?? []).map((column) => [column.name, column.cell(object)]));
    return { name, namespace, uid, createdAt, cells };
  };
  followDefinition(context, kind, (definition) => {
    const isFirst = !printers;
    printers = definition.printers;
    if (isFirst) showCache(cache, feed, row);
    else for (const object of cache.list()) feed.put(keyOf(object.metadata), row(object));
  });
};
