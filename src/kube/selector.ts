import type { LabelSelector, NodeSelectorTerm, StringMap } from "./types.ts";

export interface Requirement {
  readonly key: string;
  readonly operator: string;
  readonly values?: readonly string[] | undefined;
}

/** An empty selector matches everything. */
export function matchesSelector(
  { matchLabels = {}, matchExpressions = [] }: LabelSelector,
  labels: StringMap = {},
): boolean {
  return (
    Object.entries(matchLabels).every(([key, value]) => meets({ key, operator: "In", values: [value] }, labels)) &&
    matchExpressions.every((requirement) => meets(requirement, labels))
  );
}

/** With no terms every node matches. As for the scheduler, an empty term matches none. */
export function matchesNode(terms: readonly NodeSelectorTerm[], name: string, own: StringMap = {}): boolean {
  return (
    terms.length === 0 ||
    terms.some(
      ({ matchExpressions = [], matchFields = [] }) =>
        matchExpressions.length + matchFields.length > 0 &&
        matchExpressions.every((rule) => meets(rule, own)) &&
        matchFields.every((rule) => meets(rule, { "metadata.name": name })),
    )
  );
}

/** Gt and Lt are for node selectors. An operator that is not known matches nothing. */
export function meets({ key, operator, values = [] }: Requirement, labels: StringMap): boolean {
  const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
  const listed = value !== undefined && values.includes(value);
  switch (operator) {
    case "In":
      return listed;
    case "NotIn":
      return !listed;
    case "Exists":
      return value !== undefined;
    case "DoesNotExist":
      return value === undefined;
    case "Gt":
      return integer(value) > integer(values[0]);
    case "Lt":
      return integer(value) < integer(values[0]);
    default:
      return false;
  }
}

/** The term that a node matches if it matches both. */
export function bothTerms(first: NodeSelectorTerm, second: NodeSelectorTerm): NodeSelectorTerm {
  const lists = ["matchExpressions", "matchFields"] as const;
  const joined = lists.map((list) => [list, [...(first[list] ?? []), ...(second[list] ?? [])]] as const);
  return Object.fromEntries(joined.filter(([, rules]) => rules.length > 0));
}

/** As a request's `labelSelector` spells it. */
export function selectorText({ matchLabels = {}, matchExpressions = [] }: LabelSelector): string {
  const rules = matchExpressions.map(({ key, operator, values = [] }) => {
    if (operator === "Exists" || operator === "DoesNotExist") return operator === "Exists" ? key : `!${key}`;
    return `${key} ${operator.toLowerCase()} (${values.join(",")})`;
  });
  return [...Object.entries(matchLabels).map(([key, value]) => `${key}=${value}`), ...rules].join(",");
}

export function keysOf({ matchLabels = {}, matchExpressions = [] }: LabelSelector): string[] {
  return [...Object.keys(matchLabels), ...matchExpressions.map(({ key }) => key)];
}

function integer(text = ""): number {
  return /^[+-]?\d+$/.test(text) ? Number(text) : NaN;
}
