import * as z from "zod";
import { Rejection } from "../http/call.ts";
import { Cache } from "../kube/cache.ts";
import { keyOf } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { pour, type Source } from "./feed.ts";
import { concealed } from "./objects.ts";
import { checked } from "./route.ts";
import type { Printer } from "./schemas/columns.ts";
import { followDefinition } from "./schemas/definition.ts";
import type { ListRow } from "./schemas/types.ts";

const scope = z.object({ kind: z.string(), namespace: z.string().optional(), fieldSelector: z.string().optional() });

/** Only rows travel to the page, never whole objects. */
export const listSource: Source<"list"> = async (desk, parameters, feed) => {
  const { kind: id, fieldSelector, ...wanted } = checked(scope, parameters);
  const kind = await desk.catalog.find(id);
  const namespace = (kind.namespaced && wanted.namespace) || undefined;
  if (namespace && !/^[a-z0-9][a-z0-9-]*$/.test(namespace))
    throw new Rejection(400, `${JSON.stringify(namespace)} is not the name of a namespace`);
  const cache = new Cache<KubeObject>(desk, kind, {
    namespace,
    fieldSelector,
    transform: (each) => concealed(kind, each),
  });

  let printers: readonly Printer[] | undefined;
  const row = (object: KubeObject): ListRow => {
    const { name, namespace, uid = "", creationTimestamp: createdAt = "" } = object.metadata;
    const cells = Object.fromEntries((printers ?? []).map((column) => [column.name, column.cell(object)]));
    return { name, namespace, uid, createdAt, cells };
  };
  followDefinition(desk, kind, (described) => {
    const isFirst = !printers;
    printers = described.printers;
    if (isFirst) pour(cache, feed, row);
    else for (const object of cache.list()) feed.put(keyOf(object.metadata), row(object));
  });
};
