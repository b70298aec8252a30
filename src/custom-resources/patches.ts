import { replaced, select, type Match, type Path } from "../api/sync-path.ts";
import type { Patch, Reference, ReferenceRule } from "../api/sync-rules.ts";
import { Untranslatable } from "../kinds/kind.ts";
import { isRecord, omit, type NamespacedRef } from "../kube/objects.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import type { Mapping } from "../mapping/mapping.ts";

/** All that a patch may read besides the object. */
export interface PatchContext {
  readonly direction: "out" | "home";
  /** Of the object that the values come from. */
  readonly namespace: string;
  readonly virtualObject: object | null;
  readonly hostObject: object | null;
  readonly vcluster: { readonly name: string; readonly namespace: string; readonly config: unknown };
  readonly mapping: Mapping;
  /** Where the named object is on the other side. With no answer, going out fails and going home keeps the value. */
  readonly relocate: (reference: Reference) => NamespacedRef | undefined;
  readonly labelKey: (key: string) => string;
  /** The labels that keep a selector to its own namespace's copies. There are none unless the twin namespace is shared. */
  readonly scope: StringMap;
}

/** Each patch sees what those before it made. The result shares what is unchanged with `object`. */
export async function applyPatches<T extends KubeObject>(
  object: T,
  patches: readonly Patch[],
  context: PatchContext,
): Promise<T> {
  let patched = object;
  for (const patch of patches) {
    // Every object has these two maps as far as its user can tell, so a key can always be added to them.
    const matches = select({ ...patched, metadata: { labels: {}, annotations: {}, ...patched.metadata } }, patch.path);
    if (matches.length === 0) continue;
    const changes = (await changesBy(patch, matches, context)).filter(
      ({ value }, index) => value !== matches[index]?.value,
    );
    if (changes.length > 0) patched = withIdentityOf(object, replaced(patched, changes), patch.path);
  }
  return patched;
}

export function referencesIn(object: KubeObject, patches: readonly Patch[]): Reference[] {
  return patches.flatMap((patch) =>
    patch.mode === "reference"
      ? select(object, patch.path).flatMap(
          ({ value }) => referenceAt(value, patch.reference, object.metadata.namespace ?? "") ?? [],
        )
      : [],
  );
}

function failure(path: Path, cause: string): Untranslatable {
  return new Untranslatable(`the patch of ${path.text || "the whole object"} failed: ${cause}`);
}

async function changesBy(patch: Patch, matches: readonly Match[], context: PatchContext): Promise<Match[]> {
  const each = (change: (value: unknown, index: number) => unknown): Match[] =>
    matches.map(({ place, value }, index) => ({ place, value: change(value, index) }));
  if (patch.mode === "labels") return each((value) => relabelled(value, context));
  if (patch.mode === "reference") return each((value) => relocated(value, patch.reference, patch.path, context));

  const source = patch[context.direction];
  if (source === undefined) return each(() => undefined);
  const { evaluate } = await import("./expressions.ts");
  const outcome = await evaluate(source, matches, context);
  if ("error" in outcome) throw failure(patch.path, outcome.error);
  return each((_, index) => outcome.values[index] ?? undefined);
}

function withIdentityOf<T extends KubeObject>(original: T, patched: unknown, path: Path): T {
  if (!isRecord(patched)) throw failure(path, "its result is not an object");
  const metadata = patched.metadata ?? {};
  if (!isRecord(metadata)) throw failure(path, "it leaves metadata that is not an object");
  return replaced(patched, [
    { place: ["apiVersion"], value: original.apiVersion },
    { place: ["kind"], value: original.kind },
    { place: ["metadata", "name"], value: original.metadata.name },
    { place: ["metadata", "namespace"], value: original.metadata.namespace },
  ]) as T;
}

const itself: Path = { text: "", steps: [] };

function textAt(root: unknown, path: Path | undefined): (Match & { value: string }) | undefined {
  const [match] = path ? select(root, path) : [];
  return typeof match?.value === "string" && match.value ? { place: match.place, value: match.value } : undefined;
}

function referenceAt(value: unknown, rule: ReferenceRule, namespace: string): Reference | undefined {
  const name = textAt(value, rule.namePath ?? itself)?.value;
  if (name === undefined) return undefined;
  const apiVersion = textAt(value, rule.apiVersionPath)?.value ?? rule.apiVersion;
  return {
    // Many kinds name a group without a version, as in `issuerRef.group`.
    group: /^v\d+((alpha|beta)\d+)?$/.test(apiVersion) ? "" : apiVersion.replace(/\/.*/s, ""),
    kind: textAt(value, rule.kindPath)?.value ?? rule.kind,
    namespace: textAt(value, rule.namespacePath)?.value ?? namespace,
    name,
  };
}

function relocated(value: unknown, rule: ReferenceRule, path: Path, context: PatchContext): unknown {
  const reference = referenceAt(value, rule, context.namespace);
  if (!reference) return value;
  const target = context.relocate(reference);
  if (!target) {
    if (context.direction === "home") return value;
    const { kind, namespace, name } = reference;
    throw failure(path, `it names the ${kind} ${namespace}/${name}, which has no place on the provider`);
  }
  const [name, namespace] = [textAt(value, rule.namePath ?? itself), textAt(value, rule.namespacePath)];
  return replaced(value, [
    ...(name ? [{ place: name.place, value: target.name }] : []),
    ...(namespace ? [{ place: namespace.place, value: target.namespace }] : []),
  ]);
}

function relabelled(value: unknown, { labelKey, scope, direction }: PatchContext): unknown {
  if (!isRecord(value)) return value;
  const rekeyed = (labels: object): object => {
    const own = Object.fromEntries<unknown>(Object.entries(labels).map(([key, text]) => [labelKey(key), text]));
    return direction === "out" ? { ...own, ...scope } : omit(own, (key) => key in scope);
  };
  // A label's value is text, so a map or a list marks a selector. An empty value is taken for one that selects all.
  const { matchLabels, matchExpressions } = value;
  const isSelector = isRecord(matchLabels) || Array.isArray(matchExpressions) || Object.keys(value).length === 0;
  if (!isSelector) return rekeyed(value);
  const labels = rekeyed(isRecord(matchLabels) ? matchLabels : {});
  return {
    ...value,
    ...((isRecord(matchLabels) || Object.keys(labels).length > 0) && { matchLabels: labels }),
    ...(Array.isArray(matchExpressions) && {
      matchExpressions: matchExpressions.map((term: unknown) =>
        isRecord(term) && typeof term.key === "string" ? { ...term, key: labelKey(term.key) } : term,
      ),
    }),
  };
}
