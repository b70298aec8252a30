import { InputError } from "../../util/errors.ts";
import type { YamlFields } from "../../util/yaml-fields.ts";

export interface KubeconfigFile {
  readonly fields: YamlFields;
  /** Its absolute path. Absent for a kubeconfig from a Secret or an upload, which is untrusted and may name no file. */
  readonly file?: string;
}

/** One cluster, user or context, with the file that defined it. */
export type Entry = KubeconfigFile & { readonly name?: string };

export interface Context {
  readonly name: string;
  readonly namespace?: string;
  readonly cluster: Entry;
  readonly user?: Entry;
}

/** Entries to use in place of those that the context names. */
export interface Overrides {
  readonly cluster?: string | undefined;
  readonly user?: string | undefined;
}

const MAX_NAMES_SHOWN = 8;

/** Picks a context from files merged as kubectl merges them: the first file to define a name wins. */
export function selectContext(
  files: readonly KubeconfigFile[],
  origin: string,
  wanted?: string,
  overrides?: Overrides,
): Context {
  const contexts = entries(files, "context");
  if (contexts.size === 0) {
    throw new InputError(
      `${origin}: no contexts are defined; give a kubeconfig, as "kubectl config view --raw" prints`,
    );
  }
  const name = wanted || files.map(({ fields }) => fields.text("current-context")).find(Boolean);
  if (!name) throw new InputError(`${origin}: current-context is not set; set it to one of ${listNames(contexts)}`);

  const find = (kind: string, key: string, defined: Map<string, Entry>): Entry => {
    const entry = defined.get(key);
    if (entry) return entry;
    const alternatives = defined.size > 0 ? `, or use one of ${listNames(defined)}` : "";
    throw new InputError(`${origin}: there is no ${kind} ${JSON.stringify(key)}; add it under ${kind}s${alternatives}`);
  };
  const { fields } = find("context", name, contexts);
  const user = overrides?.user ?? fields.text("user");
  return {
    name,
    namespace: fields.text("namespace"),
    cluster: find("cluster", overrides?.cluster ?? fields.requiredText("cluster"), entries(files, "cluster")),
    user: user === undefined ? undefined : find("user", user, entries(files, "user")),
  };
}

/** The names of a context, and of the cluster and user that it joins. */
export interface ContextNames {
  readonly context: string;
  readonly cluster: string;
  readonly user: string;
}

export function contextsIn(files: readonly KubeconfigFile[]): ContextNames[] {
  return [...entries(files, "context")].map(([context, { fields }]) => ({
    context,
    cluster: fields.text("cluster") ?? "",
    user: fields.text("user") ?? "",
  }));
}

function entries(files: readonly KubeconfigFile[], kind: "cluster" | "user" | "context"): Map<string, Entry> {
  const merged = new Map<string, Entry>();
  for (const { fields, file } of files) {
    const seen = new Set<string>();
    for (const item of fields.mappings(`${kind}s`)) {
      const name = item.text("name") ?? "";
      if (seen.has(name)) throw item.error("name", `repeats ${JSON.stringify(name)}; rename or remove one of the two`);
      seen.add(name);
      if (!merged.has(name)) merged.set(name, { name, fields: item.mapping(kind), file });
    }
  }
  return merged;
}

function listNames(defined: Map<string, Entry>): string {
  const shown = [...defined.keys()].slice(0, MAX_NAMES_SHOWN).map((name) => JSON.stringify(name));
  return shown.join(", ") + (defined.size > MAX_NAMES_SHOWN ? ` or ${defined.size - MAX_NAMES_SHOWN} more` : "");
}
