import * as z from "zod";
import { isRecord } from "../../kube/objects.ts";
import { InputError } from "../../util/errors.ts";
import { nearest } from "../../util/spelling.ts";
import { readTextFile } from "../../util/text-file.ts";
import { YamlFields } from "../../util/yaml-fields.ts";
import { defaultsOf, valuesSchema, type Values } from "./values.ts";

// Values as Helm takes them: files, then --set, over the defaults.

type Tree = Record<string, unknown>;

const longestList = 1000;

/** The values that the user has given. Later files win over earlier ones, and the arguments over all files. */
export function readOverrides(files: readonly string[], set: readonly string[], setString: readonly string[]): Tree {
  const trees = files.map((path) => YamlFields.parse(readTextFile(path, "values file"), path, "1.1").all());
  const overrides = trees.reduce(merge, {});
  for (const argument of set) assign(overrides, argument, true);
  for (const argument of setString) assign(overrides, argument, false);
  return overrides;
}

/** Applies one `--set` argument, such as `a.b=1,c[0]=x,d={p,q}`. A backslash protects the next character. */
export function assign(tree: Tree, argument: string, typed: boolean): void {
  const plain = (text: string): string => text.replace(/\\(.)/gs, "$1");
  const scalar = (text: string): unknown => (typed ? typedValue(plain(text)) : plain(text));
  const item = /((?:\\.|[^\\=,])+)=(?:\{((?:\\.|[^\\}])*)\}|((?:\\.|[^\\,])*))(?:,|$)/sy;
  for (let at = 0; at < argument.length; at = item.lastIndex) {
    const [, key, list, single = ""] = item.exec(argument) ?? [];
    if (!key)
      throw new InputError(
        `${JSON.stringify(argument.slice(at).split(/[=,]/)[0])} has no value; write key=value, and \\, for a comma`,
      );
    const steps = [...key.matchAll(/\[(\d+)\]|(?:\\.|[^\\.[])+/gs)].map(([word, index]) =>
      index ? Number(index) : plain(word),
    );
    if (steps.some((step) => step === "__proto__" || (typeof step === "number" && step >= longestList)))
      throw new InputError(`${key} is not a value of the chart`);
    let holder = tree;
    steps.forEach((step, depth) => {
      const next = steps[depth + 1];
      if (next === undefined)
        holder[step] = list === undefined ? scalar(single) : (list.match(/(?:\\.|[^\\,])+/gs) ?? []).map(scalar);
      else {
        const fits = typeof next === "number" ? Array.isArray(holder[step]) : isRecord(holder[step]);
        if (!fits) holder[step] = typeof next === "number" ? [] : {};
        holder = holder[step] as Tree;
      }
    });
  }
}

function typedValue(text: string): unknown {
  return /^(true|false|null|0|-?[1-9]\d{0,14})$/i.test(text) ? JSON.parse(text.toLowerCase()) : text;
}

/** Maps are merged, and anything else is replaced. */
export function merge(under: Tree, over: Tree): Tree {
  const entries = Object.entries(over).map(([key, value]): [string, unknown] => {
    const old = under[key];
    return [key, isRecord(old) && isRecord(value) ? merge(old, value) : value];
  });
  return { ...under, ...Object.fromEntries(entries) };
}

function withoutNulls(tree: Tree): Tree {
  const entries = Object.entries(tree).filter(([, value]) => value !== null);
  return Object.fromEntries(entries.map(([key, value]) => [key, isRecord(value) ? withoutNulls(value) : value]));
}

/** All of the values, or an error that names each wrong one. */
export function completeValues(overrides: Tree): Values {
  const result = valuesSchema.safeParse(withoutNulls(merge(defaultsOf(valuesSchema) as Tree, overrides)));
  if (result.success) return result.data;
  throw new InputError(result.error.issues.flatMap(messagesOf).join("; "));
}

function messagesOf(issue: z.core.$ZodIssue): string[] {
  const path = issue.path.map(String);
  if (issue.code !== "unrecognized_keys")
    return [
      `value ${path.join(".")}: ${issue.message.replace(/^Invalid \w+: /, "").replace("received undefined", "but it is empty")}`,
    ];
  const holder = path.reduce<unknown>(
    (each, key) => (each instanceof z.ZodObject ? each.shape[key] : undefined),
    valuesSchema,
  );
  return issue.keys.map((key) => {
    const meant = holder instanceof z.ZodObject && nearest(key, Object.keys(holder.shape));
    return `there is no value ${[...path, key].join(".")}${meant ? ` (did you mean ${meant}?)` : ""}`;
  });
}
