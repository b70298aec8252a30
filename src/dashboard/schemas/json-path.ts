import { isRecord } from "../../kube/objects.ts";

// Kubernetes' own dialect. The libraries speak RFC 9535, in which `.labels.liqo\.io/type` is an error.

type Step = (value: unknown) => unknown[];

const token = /\.(?=\.[^.[])|\.((?:\\.|[^.[\\])*)|\[((?:"[^"]*"|'[^']*'|\[[^\]]*\]|[^\]"'[])*)\]/gy;
const comparison = /^@((?:"[^"]*"|'[^']*'|[^=!<>"'])*?)\s*(?:(==|!=|<=|>=|<|>)\s*(.+))?$/;

/** Returns a function that finds all matches. A path that cannot be read matches nothing. */
export function jsonPath(path: string): Step {
  const tokens = [...path.matchAll(token)];
  if (tokens.map(([text]) => text).join("") !== path) return () => [];
  const steps = tokens.map(([, name, inside]) => {
    if (inside !== undefined) return bracket(inside.trim());
    if (name === undefined) return descendants;
    return name === "*" ? children : field(name.replace(/\\(.)/g, "$1"));
  });
  return (root) => steps.reduce((values, step) => values.flatMap(step), [root]);
}

function field(name: string): Step {
  return (value) => (name === "" ? [value] : isRecord(value) && Object.hasOwn(value, name) ? [value[name]] : []);
}

function children(value: unknown): unknown[] {
  return typeof value === "object" && value ? Object.values(value) : [];
}

function descendants(value: unknown): unknown[] {
  return [value, ...children(value).flatMap(descendants)];
}

function itemsOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

function bracket(inside: string): Step {
  if (inside === "*") return itemsOf;
  if (/^['"]/.test(inside)) return field(inside.slice(1, -1).replace(/\\(.)/g, "$1"));
  if (inside.startsWith("?(")) return filter(inside.slice(2, -1).trim());
  if (inside.includes(":")) {
    const [from, to] = inside.split(":").map((bound) => (bound ? Number(bound) : undefined));
    return (value) => itemsOf(value).slice(from, to);
  }
  const indexes = inside.split(",").map(Number).filter(Number.isInteger);
  return (value) => indexes.map((index) => itemsOf(value).at(index)).filter((item) => item !== undefined);
}

function filter(test: string): Step {
  const [, left, operator, right = ""] = comparison.exec(test) ?? [];
  if (left === undefined) return () => [];
  const [subject, other] = [jsonPath(left), operand(right)];
  return (value) =>
    itemsOf(value).filter((item) => {
      const [found] = subject(item);
      return found !== undefined && (!operator || holds(found, operator, other(item)[0]));
    });
}

function operand(text: string): Step {
  if (text.startsWith("@")) return jsonPath(text.slice(1));
  if (/^['"]/.test(text)) return () => [text.slice(1, -1)];
  return () => [text === "true" || (text !== "false" && Number(text))];
}

function holds(left: unknown, operator: string, right: unknown): boolean {
  if (typeof left !== typeof right) return false;
  if (left === right) return ["==", "<=", ">="].includes(operator);
  return operator === "!=" || operator.startsWith((left as number) < (right as number) ? "<" : ">");
}
