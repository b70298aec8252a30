import { hasCode } from "./errors.ts";
import { isRecord } from "./objects.ts";

/**
 * An apply that takes the last key out of a custom kind's map leaves null there, which the kind's schema then refuses.
 * Given that refusal, this is the JSON patch that empties those maps instead.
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
