import { isIP } from "node:net";
import { isVirtualNodesOwn } from "../../src/api/names.ts";
import { checkAmount } from "../../src/kube/capacity.ts";
import { taintEffects } from "../../src/kube/taints.ts";
import type { StringMap, Toleration } from "../../src/kube/types.ts";
import { isDnsLabel, isDnsSubdomain, isLabelValue, isQualifiedName } from "../../src/kube/validation.ts";
import { parseDuration } from "../../src/util/duration.ts";
import { InputError } from "../../src/util/errors.ts";

/** Reads one occurrence of a flag. `before` is what earlier occurrences gave, never the default. */
export type Parser<T> = ((text: string, before?: T) => T) & { readonly choices?: readonly string[] | undefined };

function checked(test: (text: string) => boolean, expectation: string): (text: string) => string {
  return (text) => {
    if (!test(text)) throw new InputError(`${JSON.stringify(text)} is not ${expectation}`);
    return text;
  };
}

export const text = (value: string): string => value;
export const file = checked((value) => value !== "", "a file; give its path");
export const namespaceName = checked(isDnsLabel, 'a namespace name; use up to 63 lower-case letters, digits and "-"');
export const objectName = checked(isDnsSubdomain, 'a valid name; use lower-case letters, digits, "-" and "."');
export const clusterId = checked(isDnsLabel, 'a cluster ID; use up to 63 lower-case letters, digits and "-"');
export const labelKey = checked(isQualifiedName, "a valid key; write one like team or example.com/team");
export const labelValue = checked(isLabelValue, 'a label value; use up to 63 letters, digits, "-", "_" and "."');
export const ipAddress = checked((value) => isIP(value) !== 0, "an IP address; write one like 10.0.0.7");
export const host = checked(
  (value) => isIP(value) !== 0 || isDnsSubdomain(value.toLowerCase()),
  "a host; give a name or an address, with no scheme or port",
);

export const poolKey = (value: string): string =>
  checked(
    (key) => !isVirtualNodesOwn(key),
    "a label that pools can have, since a virtual node has its own; name another",
  )(labelKey(value));

/** As `kubectl taint` spells a taint. With no value it matches any, and so with no effect. */
export function toleration(written: string): Toleration {
  const [, key = "", value, effect] = /^([^=:]*)(?:=([^:]*))?(?::(.*))?$/s.exec(written) ?? [];
  return {
    key: labelKey(key),
    ...(value === undefined
      ? { operator: "Exists" }
      : { operator: "Equal", ...(value && { value: labelValue(value) }) }),
    ...(effect !== undefined && { effect: oneOf(...taintEffects)(effect) }),
  };
}

export const image = checked((value) => /^\S+$/.test(value), "an image; write one like node:22-alpine");
export const servicePattern = checked((value) => {
  const [namespace = "", name = "", ...rest] = value.split("/");
  return rest.length === 0 && isDnsLabel(namespace) && (name === "*" || isDnsLabel(name));
}, "a Service; write NAMESPACE/NAME, or NAMESPACE/* for all of a namespace");

/** Go programs are often given an empty value to mean that a flag is not set. */
export function orEmpty<T>(parse: (text: string) => T): Parser<T | undefined> {
  return (value) => (value === "" ? undefined : parse(value));
}

export function boolean(value: string): boolean {
  return /^(1|t)/i.test(
    checked((each) => /^(1|t|T|true|TRUE|True|0|f|F|false|FALSE|False)$/.test(each), "true or false")(value),
  );
}

export function count(value: string): number {
  return Number(checked((each) => /^\d{1,9}$/.test(each), "a whole number of 0 or more")(value));
}

export function rate(value: string): number {
  return Number(checked((each) => /^\d{1,9}(\.\d+)?$/.test(each), "a number of 0 or more")(value));
}

export function port(value: string): number {
  return Number(
    checked((each) => /^\d{1,5}$/.test(each) && +each >= 1 && +each <= 65535, "a port from 1 to 65535")(value),
  );
}

export function listenAddress(value: string): { host: string | undefined; port: number } {
  const colon = checked(
    (each) => each.includes(":"),
    "an address; write one like :8082 or 127.0.0.1:8082",
  )(value).lastIndexOf(":");
  return { host: orEmpty(host)(value.slice(0, colon).replace(/^\[|\]$/g, "")), port: port(value.slice(colon + 1)) };
}

export function duration(value: string): number {
  return parseDuration(checked((each) => parseDuration(each) >= 0, "a duration of 0 or more")(value));
}

export function interval(value: string): number {
  return parseDuration(checked((each) => parseDuration(each) >= 100, "a duration of 100ms or more")(value));
}

export function oneOf<const T extends string>(...choices: T[]): Parser<T> {
  const parse = checked((each) => choices.includes(each as T), `one of ${choices.join(", ")}`);
  return Object.assign((value: string) => parse(value) as T, { choices });
}

export function listOf<T>(parse: Parser<T>): Parser<T[]> {
  const parseList: Parser<T[]> = (value, before = []) => [...before, ...itemsOf(value).map((item) => parse(item))];
  return Object.assign(parseList, { choices: parse.choices });
}

/** Takes one item from each occurrence of the flag, commas and all. */
export function repeated(parse: (text: string) => string): Parser<string[]> {
  return (value, before = []) => [...before, parse(value)];
}

export function mapOf(
  parseKey: (text: string) => string,
  parseValue: (text: string, key: string) => string,
): Parser<StringMap> {
  return (value, before) => {
    const entries = itemsOf(value).map((item): [string, string] => {
      const equals = checked((each) => each.includes("="), "of the form key=value")(item).indexOf("=");
      const key = parseKey(item.slice(0, equals).trim());
      return [key, parseValue(item.slice(equals + 1).trim(), key)];
    });
    return { ...before, ...Object.fromEntries(entries) };
  };
}

/** Splits at commas. As in pflag, an item in double quotes may hold them. */
function itemsOf(value: string): string[] {
  const items = [...value.matchAll(/\s*"((?:[^"]|"")*)"\s*(?=,|$)|[^,]+/g)];
  return items.map(([whole, quoted]) => quoted?.replaceAll('""', '"') ?? whole.trim()).filter(Boolean);
}

export const namespaceMap: Parser<StringMap> = (value, before = {}) => {
  const map = new Map(Object.entries(before));
  for (const item of itemsOf(value)) {
    const sides = checked(
      (each) => each.split("=").length === 2,
      "a mapping; write HOME_NAMESPACE=TWIN_NAMESPACE",
    )(item);
    const [from = "", to = ""] = sides.split("=").map((side) => side.trim());
    const [home, twin] = [from === "*" ? from : namespaceName(from), namespaceName(to)];
    if ((map.get(home) ?? twin) !== twin)
      throw new InputError(`${home}=${map.get(home)} and ${home}=${twin} give one namespace two twins; drop one`);
    map.set(home, twin);
  }
  if (map.size === 0) throw new InputError("it is empty; write HOME_NAMESPACE=TWIN_NAMESPACE");
  return Object.fromEntries(map);
};

const resourceName = checked(
  (name) =>
    /^(cpu|memory|pods|ephemeral-storage|hugepages-\w+)$/.test(name) || (name.includes("/") && isQualifiedName(name)),
  "a node's resource; use cpu, memory, pods, ephemeral-storage or a name like nvidia.com/gpu",
);

export function amount(value: string, resource: string): string {
  checkAmount(resource, value);
  return value;
}

export const resources = mapOf(resourceName, amount);

export const classMap = mapOf(
  (name) => (name === "*" ? name : objectName(name)),
  (name) => name && objectName(name),
);

/** A load balancer's class, and an Ingress's in its annotation, may have a prefix: `service.k8s.aws/nlb`. */
export const qualifiedClassMap = mapOf(
  (name) => (name === "*" ? name : labelKey(name)),
  (name) => name && labelKey(name),
);
