import { classAnnotation, pinningFields, type ClaimRules } from "../../api/claim-class.ts";
import { virtualNodeTaint } from "../../api/names.ts";
import { allowedNodes, virtualNodeToleration, type PlacementRules } from "../../api/placement-rules.ts";
import { isRecord } from "../../kube/objects.ts";
import type { Requirement } from "../../kube/selector.ts";
import type { NodeSelectorTerm } from "../../kube/types.ts";

// `placed` and `withVirtualClass` in CEL. Each expression gives a JSON patch, since an apply configuration may not
// change an atomic list, and tolerations and terms are such lists. They use nothing that is newer than Kubernetes 1.32.

/** A value as a CEL literal. Every value enters an expression through this, so that it stays data. */
export function literal(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
  if (!isRecord(value)) return JSON.stringify(value);
  // The values of a map must be of one type.
  const entries = Object.entries(value).map(([key, each]) => `${literal(key)}: dyn(${literal(each)})`);
  return `{${entries.join(", ")}}`;
}

/** A patch that sets one field to the value of an expression. */
export function add(path: string, value: string): string {
  return `[JSONPatch{op: "add", path: ${literal(path)}, value: ${value}}]`;
}

/** The patch if all the conditions hold, and otherwise an empty one. */
export function when(conditions: readonly string[], patch: string): string {
  return `${conditions.join("\n&& ")}\n? ${patch}\n: []`;
}

export const isPod = 'request.kind.kind == "Pod"';
const required = "requiredDuringSchedulingIgnoredDuringExecution";
const lists = ["matchExpressions", "matchFields"] as const;

/** What the pod's mutations read. The API server computes a variable only when an expression uses it. */
export function podVariables(rules: PlacementRules): { name: string; expression: string }[] {
  const allowed = termsLiteral(allowedNodes(rules));
  // An empty term matches no node. A copy of a pod has the rules already, and would otherwise multiply them.
  const isEmpty = lists.map((list) => `size(t.?${list}.orValue([])) == 0`);
  const includes = lists.map(
    (list) => `i.${list}.all(r, t.?${list}.orValue([]).exists(o,
    o.key == r.key && o.operator == r.operator && o.?values.orValue([]) == r.values))`,
  );
  const variables = {
    hasRuntimeClass: `object.spec.?runtimeClassName.orValue("") == ${literal(rules.runtimeClass)}`,
    tolerates: `object.spec.?tolerations.orValue([]).exists(t,
  t.?effect.orValue("") in ${literal(["", virtualNodeTaint.effect])}
  && t.?key.orValue("") in ${literal(["", virtualNodeTaint.key])}
  && (t.?operator.orValue("") == "Exists" || t.?value.orValue("") == ${literal(virtualNodeTaint.value)}))`,
    imposed: `variables.hasRuntimeClass
? ${termsLiteral(rules.selector)}
: ${rules.strategy === "Local" ? `variables.tolerates ? ${allowed} : []` : allowed}`,
    own: `object.spec.?affinity.?nodeAffinity.?${required}.?nodeSelectorTerms.orValue([])`,
    obeying: `variables.own.filter(t, ${isEmpty.join(" && ")}
|| variables.imposed.exists(i,
  ${includes.join("\n  && ")}))`,
    others: "variables.own.filter(t, !(t in variables.obeying))",
  };
  return Object.entries(variables).map(([name, expression]) => ({ name, expression }));
}

/** With every list present, so that no expression has to ask. */
function termsLiteral(terms: readonly NodeSelectorTerm[]): string {
  const full = (rules: readonly Requirement[] = []): Requirement[] =>
    rules.map(({ key, operator, values = [] }) => ({ key, operator, values }));
  return literal(terms.map((term) => Object.fromEntries(lists.map((list) => [list, full(term[list])]))));
}

export function podMutations(rules: PlacementRules): string[] {
  const mostTerms = Math.max(allowedNodes(rules).length, rules.selector.length);
  return [...(rules.strategy === "Local" ? [] : [tolerate()]), ...(mostTerms > 0 ? [requireNodes(mostTerms)] : [])];
}

function tolerate(): string {
  const toleration = literal(virtualNodeToleration);
  return when(
    [isPod, "!variables.hasRuntimeClass", "!variables.tolerates"],
    `(has(object.spec.tolerations)
  ? ${add("/spec/tolerations/-", toleration)}
  : ${add("/spec/tolerations", `[${toleration}]`)})`,
  );
}

/** Joins the imposed terms with the pod's own. Terms are alternatives, so both lists hold only in some pair of theirs. */
function requireNodes(mostTerms: number): string {
  // CEL cannot flatten a list of lists, so each imposed term has a part of its own.
  const pairs = Array.from({ length: mostTerms }, (_, index) => {
    const both = lists.map((list) => `"${list}": t.?${list}.orValue([]) + variables.imposed[${index}].${list}`);
    return `variables.others.map(t, size(variables.imposed) > ${index}, dyn({${both.join(", ")}}))`;
  });
  const terms = `size(variables.own) == 0 ? dyn(variables.imposed) : dyn(${["variables.obeying", ...pairs].join("\n    + ")})`;
  return when(
    [isPod, "size(variables.imposed) > 0"],
    `(has(object.spec.affinity) ? [] : ${add("/spec/affinity", "{}")})
  + (object.spec.?affinity.?nodeAffinity.hasValue() ? [] : ${add("/spec/affinity/nodeAffinity", "{}")})
  + ${add(`/spec/affinity/nodeAffinity/${required}`, `{"nodeSelectorTerms":\n    ${terms}}`)}`,
  );
}

export function claimMutation({ storageClass, defaults }: ClaimRules): string {
  return when(
    [
      'request.kind.kind == "PersistentVolumeClaim"',
      `(!has(object.spec.storageClassName) || object.spec.storageClassName in ${literal(defaults)})`,
      `!(${literal(classAnnotation)} in object.metadata.?annotations.orValue({}))`,
      ...pinningFields.map((field) => `dyn(object.spec.?${field}.orValue("")) == ""`),
    ],
    add("/spec/storageClassName", literal(storageClass)),
  );
}
