import { digest, isRecord } from "../kube/objects.ts";

/**
 * A hash of the wanted fields and of the values that an object has in them. A server respells values and admission
 * changes them, so only a change from what was stored is drift.
 */
export function fingerprint(wanted: unknown, actual: unknown): string {
  return digest([wanted, projection(wanted, actual)]);
}

/** Whether every wanted field has its value, spelt the same way. */
export function isAsWanted(wanted: unknown, actual: unknown): boolean {
  return digest(projection(wanted, actual)) === digest(wanted);
}

function projection(shape: unknown, value: unknown): unknown {
  if (Array.isArray(shape) && Array.isArray(value)) return value.map((item, index) => projection(shape[index], item));
  if (!isRecord(shape) || !isRecord(value)) return value;
  const stated = Object.keys(shape).filter((key) => shape[key] !== undefined);
  // One more label in a selector leaves a Service with no pods.
  const part = (key: string): unknown => (key === "selector" ? value[key] : projection(shape[key], value[key]));
  return Object.fromEntries(stated.map((key) => [key, part(key)]));
}

export interface Replacement {
  readonly op: "replace";
  readonly path: string;
  readonly value: unknown;
}

/** The keys by which an apply merges the lists in a pod or Service. The first that an item has is its own. */
const mergeKeys = ["mountPath", "devicePath", "containerPort", "port", "ip", "topologyKey", "name"];

function identity(item: unknown): string | undefined {
  if (!isRecord(item)) return undefined;
  const key = mergeKeys.find((each) => each in item);
  return key && JSON.stringify([item[key], item.protocol ?? "TCP"]);
}

/** An apply leaves what others have added to our lists, such as a port in place of ours. This patch removes it. */
export function extraItemsPatch(wanted: unknown, actual: unknown, path = ""): Replacement[] {
  if (isRecord(wanted) && isRecord(actual)) {
    return Object.keys(wanted).flatMap((key) =>
      extraItemsPatch(wanted[key], actual[key], `${path}/${key.replaceAll("~", "~0").replaceAll("/", "~1")}`),
    );
  }
  if (!Array.isArray(wanted) || !Array.isArray(actual) || !wanted.every(identity)) return [];
  const counterpart = (item: unknown, list: unknown[]): unknown =>
    list.find((other) => identity(other) === identity(item));
  const ours = actual.filter((item) => counterpart(item, wanted));
  const inner = actual.flatMap((item, index) => extraItemsPatch(counterpart(item, wanted), item, `${path}/${index}`));
  if (ours.length === actual.length) return inner;
  const intact = inner.length === 0 && ours.length === wanted.length;
  return [{ op: "replace", path, value: intact ? ours : wanted }];
}
