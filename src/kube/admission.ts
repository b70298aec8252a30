import type { Requirement } from "./selector.ts";
import type { KubeObject, LabelSelector, Resource } from "./types.ts";
import { isLabelValue, isQualifiedName } from "./validation.ts";

/** The request is refused, for a reason that its author can act on. */
export class Denial extends Error {}

export interface Review<T> {
  readonly kind: string;
  readonly object: T;
  /** Absent for a create. */
  readonly before: T | undefined;
  readonly user: { readonly username: string; readonly groups?: readonly string[] };
  readonly dryRun: boolean;
  readonly warn: (message: string) => void;
}

/** One admission webhook. It fails closed unless it says otherwise, so each is as narrow as it can be. */
export interface Hook<T extends KubeObject = KubeObject> {
  readonly name: string;
  readonly resources: readonly Resource[];
  readonly subresources?: readonly string[];
  /** Creates and updates, unless it says otherwise. */
  readonly operations?: readonly string[];
  readonly namespaces?: LabelSelector;
  readonly objects?: LabelSelector;
  /** In CEL. The API server calls the hook only if it holds. */
  readonly condition?: string;
  /** The request is admitted when no controller answers. */
  readonly failsOpen?: boolean;
  // Methods, so that hooks of different kinds fit in one list. A hook has one of the two.
  mutate?(review: Review<T>): Promise<T> | T;
  validate?(review: Review<T>): Promise<void> | void;
}

export function deny(field: string, reason: string): never {
  throw new Denial(`${field}: ${reason}`);
}

export function withLabel(key: string): LabelSelector {
  return { matchExpressions: [{ key, operator: "Exists" }] };
}

export const unlessSkipped: LabelSelector = {
  matchExpressions: [{ key: "liqo.io/webhook-skip", operator: "NotIn", values: ["true"] }],
};

export function labelled<T extends KubeObject>(object: T, labels: Record<string, string>): T {
  return { ...object, metadata: { ...object.metadata, labels: { ...object.metadata.labels, ...labels } } };
}

/** Denies a selector requirement that an API server would refuse. */
export function checkExpression({ key, operator, values = [] }: Requirement, field: string): void {
  if (!isQualifiedName(key)) deny(`${field}.key`, `"${key}" is not the key of a label`);
  const bad = values.find((value) => !isLabelValue(value));
  if (bad !== undefined) deny(`${field}.values`, `"${bad}" is not the value of a label`);
  const needs = (what: string, holds: boolean): void => {
    if (!holds) deny(`${field}.values`, `${operator} takes ${what}`);
  };
  if (operator === "In" || operator === "NotIn") needs("at least one value", values.length > 0);
  else if (operator === "Exists" || operator === "DoesNotExist") needs("no values", values.length === 0);
  else if (operator === "Gt" || operator === "Lt") needs("one whole number", /^\d{1,18}$/.test(values.join()));
  else deny(`${field}.operator`, `"${operator}" is none of In, NotIn, Exists, DoesNotExist, Gt and Lt`);
}
