import type { Readable } from "node:stream";
import type * as z from "zod";
import { Rejection } from "../http/call.ts";
import type { Desk } from "./feed.ts";

/** Answers `POST /api/<name>` with JSON, or with a stream of text. */
export type Route = (desk: Desk, body: unknown) => Promise<object | Readable>;

export function checked<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new Rejection(400, result.error.issues.map(({ path, message }) => `${path.join(".")}: ${message}`).join("; "));
}
