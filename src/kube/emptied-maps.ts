import { hasCode } from "./errors.ts";
import { isRecord } from "./objects.ts";

/**
 * A JSON patch that sets to `{}` each map that a 422 reports as null. An apply that removes the last key of a custom
 * resource's map leaves null there, which the CRD's schema then rejects.
 */
export function emptyingPatch(error: unknown, applied: unknown): object[] {
  if (!hasCode(error, 422)) return [];
  return (error.status.details?.causes ?? []).flatMap(({ field = "" }) => {
    const steps = field.split(".");
    const value = steps.reduce((part, step) => (isRecord(part) ? part[step] : undefined), applied);
    if (!error.message.includes(`${field}: Invalid value: "null"`) || !isRecord(value)) return [];
    const path = steps.map((step) => `/${step.replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");
    return [{ op: "add", path, value: {} }];
  });
}
