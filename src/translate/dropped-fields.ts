import { isRecord } from "../kube/objects.ts";
import { warning, type EventNote } from "../kube/recorder.ts";
import type { Pod } from "../kube/types.ts";

/** Warns of fields that the provider did not store. An API server silently drops those that it does not know. */
export function droppedFieldNotices(sent: Pod, stored: Pod): EventNote[] {
  const dropped = missingPaths(sent.spec, stored.spec, "spec");
  if (dropped.length === 0) return [];
  return [warning("FieldNotReflected", `The provider did not keep ${dropped.join(", ")}; it may be too old for that`)];
}

function missingPaths(sent: unknown, stored: unknown, path: string): string[] {
  if (stored === undefined) return hasValue(sent) ? [path] : [];
  if (isRecord(sent) && isRecord(stored)) {
    return Object.keys(sent).flatMap((key) => missingPaths(sent[key], stored[key], `${path}.${key}`));
  }
  if (!Array.isArray(sent) || !Array.isArray(stored)) return [];
  // Admission adds and reorders items, so only those with a name can be followed.
  return sent.filter(isRecord).flatMap((item) => {
    if (typeof item.name !== "string") return [];
    const namesakes = stored.filter(isRecord).filter(({ name }) => name === item.name);
    return namesakes.length === 1 ? missingPaths(item, namesakes[0], `${path}[${item.name}]`) : [];
  });
}

function hasValue(value: unknown): boolean {
  if (typeof value === "object" && value !== null) return Object.values(value).some(hasValue);
  return value !== undefined && value !== null && value !== "";
}
