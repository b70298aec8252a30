import type { Readable } from "node:stream";
import type * as z from "zod";
import { Rejection } from "../http/call.ts";
import type { Cluster } from "../kube/cache.ts";
import type { Live } from "../util/live.ts";
import type { Catalog } from "./catalog.ts";
import type { OverviewCache } from "./overview/cache.ts";
import type { ConnectionStatus } from "./protocol.ts";

/** What routes and feeds work with. The signal ends with the request or the feed. */
export interface RequestContext extends Cluster {
  readonly signal: AbortSignal;
  readonly catalog: Catalog;
  readonly overview: OverviewCache;
  readonly connection: Live<ConnectionStatus>;
}

/** Answers `POST /api/<name>` with JSON, or with a stream of text. */
export type Route = (context: RequestContext, body: unknown) => Promise<object | Readable>;

export function checked<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new Rejection(400, result.error.issues.map(({ path, message }) => `${path.join(".")}: ${message}`).join("; "));
}

/** Leaves out fields with no value, and escapes the others, since a name may hold a comma. */
export function fieldSelectorOf(fields: Record<string, string | undefined>): string {
  return Object.entries(fields)
    .flatMap(([field, value]) => (value === undefined ? [] : `${field}=${value.replace(/[\\,=]/g, "\\$&")}`))
    .join(",");
}
