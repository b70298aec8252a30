import { hash } from "node:crypto";
import type { KubeObject, StringMap } from "./types.ts";

export interface Ref {
  readonly namespace?: string | undefined;
  readonly name: string;
}

export interface NamespacedRef extends Ref {
  readonly namespace: string;
}

export function keyOf({ namespace = "", name }: Ref): string {
  return `${namespace}/${name}`;
}

export function refOf(key: string): NamespacedRef {
  const slash = key.indexOf("/");
  return { namespace: key.slice(0, Math.max(slash, 0)), name: key.slice(slash + 1) };
}

/** Resource versions of one kind in one cluster are decimal numbers that only grow. */
export function isLater(version: string | undefined = "", than: string | undefined = ""): boolean {
  return version.length === than.length ? version > than : version.length > than.length;
}

export function sha256(text: string): string {
  return hash("sha256", text);
}

/** A short hash that does not depend on the order of keys. */
export function digest(value: unknown): string {
  return sha256(JSON.stringify(value ?? null, typeof value === "object" ? sortKeys : undefined)).slice(0, 16);
}

function sortKeys(_key: string, value: unknown): unknown {
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Shortens a name to the limit, keeping it valid and distinct from others that start the same way. */
export function fitName(name: string, limit: number): string {
  if (name.length <= limit) return name;
  return `${name.slice(0, limit - 11).replace(/[^a-zA-Z0-9]+$/, "")}-${sha256(name).slice(0, 10)}`;
}

/** Whether every field of `part` has the same value in `whole`, which may hold defaults and others' fields too. */
export function isContained(part: unknown, whole: unknown): boolean {
  if (part === undefined || part === null) return true;
  if (Array.isArray(part)) {
    const items: unknown[] = Array.isArray(whole) ? whole : [];
    return part.length === items.length && part.every((item, index) => isContained(item, items[index]));
  }
  if (!isRecord(part)) return part === whole;
  return Object.entries(part).every(([key, value]) => isContained(value, isRecord(whole) ? whole[key] : undefined));
}

export function hasLabels({ metadata }: KubeObject, labels: StringMap): boolean {
  return isContained(labels, metadata.labels);
}

export function selectorOf(labels: StringMap): string {
  return Object.entries(labels)
    .map(([key, value]) => `${key}=${value}`)
    .join(",");
}

export function omit<Value>(
  map: Readonly<Record<string, Value>> | undefined,
  unwanted: (key: string) => boolean,
): Record<string, Value> {
  return Object.fromEntries(Object.entries(map ?? {}).filter(([key]) => !unwanted(key)));
}

/** Reads JSON that we stored in an annotation. Anyone may have edited it since, so a broken one counts as absent. */
export function jsonAnnotation<T>({ metadata }: KubeObject, key: string): Partial<T> {
  try {
    const value: unknown = JSON.parse(metadata.annotations?.[key] ?? "{}");
    return isRecord(value) ? (value as Partial<T>) : {};
  } catch {
    return {};
  }
}
