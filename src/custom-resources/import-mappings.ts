import type { ImportMapping } from "../api/sync-rules.ts";
import { keyOf, type NamespacedRef } from "../kube/objects.ts";
import { isDnsLabel, isDnsSubdomain } from "../kube/validation.ts";
import { InputError } from "../util/errors.ts";

/** Reads one entry of `mappings.byName`: the key names the provider's side, and the value names home's. */
export function parseMapping(key: string, value: string): ImportMapping {
  if (key === "/*") throw new InputError(`is not a key; write "" for all of the provider kubeconfig's namespace`);
  const from = key === "" ? { namespace: "" } : parseSide(key);
  const to = parseSide(key === "" && !value.includes("/") ? `${value}/*` : value);
  if (to.namespace === "") throw new InputError("names no namespace at home; write a value like team/*");
  if (from.name === undefined && to.name !== undefined)
    throw new InputError(`maps a whole namespace to one name; write "${to.namespace}/*"`);
  return { from, to: from.name === undefined ? to : { namespace: to.namespace, name: to.name ?? from.name } };
}

function parseSide(text: string): ImportMapping["from"] {
  const [namespace = "", name, ...more] = text.split("/");
  const refuse = (complaint: string): InputError => new InputError(`has ${JSON.stringify(text)}, ${complaint}`);
  if (name === undefined || more.length > 0) throw refuse("which is neither NAMESPACE/NAME nor NAMESPACE/*");
  if (namespace.includes("*")) throw refuse("but namespaces take no wildcard; name each one");
  if (namespace !== "" && !isDnsLabel(namespace))
    throw refuse('whose namespace is not valid; use up to 63 lower-case letters, digits and "-"');
  if (name === "")
    throw refuse(
      namespace ? `which matches nothing; write it with an asterisk, as "${namespace}/*"` : "which names nothing",
    );
  if (name === "*") return { namespace };
  if (!isDnsSubdomain(name))
    throw refuse('whose name is not valid; write * alone, or lower-case letters, digits, "-" and "."');
  return { namespace, name };
}

/** Two mappings with the same target would write the same objects at home. */
export function targetOf({ to }: ImportMapping): string {
  return `${to.namespace}/${to.name ?? "*"}`;
}

/** A namespace that is spelled out outranks the kubeconfig's, and then a name outranks a wildcard. */
export function byPrecedence(mappings: readonly ImportMapping[]): ImportMapping[] {
  const rank = ({ from }: ImportMapping): number => (from.namespace === "" ? 2 : 0) + (from.name === undefined ? 1 : 0);
  return mappings.toSorted((a, b) => rank(a) - rank(b));
}

export function providerNamespaceOf({ from }: ImportMapping, ownNamespace: string): string {
  return from.namespace || ownNamespace;
}

export function mappingFor(
  mappings: readonly ImportMapping[],
  source: NamespacedRef,
  ownNamespace: string,
): ImportMapping | undefined {
  return mappings.find(
    (mapping) =>
      providerNamespaceOf(mapping, ownNamespace) === source.namespace &&
      (mapping.from.name ?? source.name) === source.name,
  );
}

/** Undefined if nothing maps the source, or if a mapping by name gives its name at home to another object. */
export function homeRefOf(
  mappings: readonly ImportMapping[],
  source: NamespacedRef,
  ownNamespace: string,
): NamespacedRef | undefined {
  const mapping = mappingFor(mappings, source, ownNamespace);
  if (!mapping) return undefined;
  const home = { namespace: mapping.to.namespace, name: mapping.to.name ?? source.name };
  const holder = providerRefOf(mappings, home, ownNamespace);
  return holder && keyOf(holder) === keyOf(source) ? home : undefined;
}

/** The exact inverse of `homeRefOf`. */
export function providerRefOf(
  mappings: readonly ImportMapping[],
  home: NamespacedRef,
  ownNamespace: string,
): NamespacedRef | undefined {
  for (const name of [home.name, undefined]) {
    const mapping = mappings.find(({ to }) => to.namespace === home.namespace && to.name === name);
    if (!mapping) continue;
    const source = { namespace: providerNamespaceOf(mapping, ownNamespace), name: mapping.from.name ?? home.name };
    if (mappingFor(mappings, source, ownNamespace) === mapping) return source;
  }
  return undefined;
}
