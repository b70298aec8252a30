import type { KubeObject } from "./types.ts";

// They are over half of an object's memory and parsing time, and the server keeps them when a write leaves them out.

/** Outside its strings, the list holds no other brackets. */
const listInJson = /,"managedFields":\[\{"manager":[^"[\]]*(?:"[^"\\]*(?:\\.[^"\\]*)*"[^"[\]]*)*\]/g;

/** Cuts them out before parsing. Only in the core group can no user's field look the same. */
export function cutManagedFields(json: string, path: string): string {
  return path.startsWith("/api/") ? json.replace(listInJson, "") : json;
}

export function dropManagedFields<T extends KubeObject>(object: T): T {
  // `delete` would turn the object into a slower and larger dictionary.
  if (object.metadata.managedFields) object.metadata.managedFields = undefined;
  return object;
}
