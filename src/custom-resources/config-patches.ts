import { canonical, hasWildcard, isUnder, parsePath, type Path } from "../api/sync-path.ts";
import type { Patch, ReferenceRule } from "../api/sync-rules.ts";
import type { Field } from "./config-field.ts";

export interface PatchSection {
  readonly role: "built-in" | "export" | "import";
  /** The API groups of the custom kinds that are synced. */
  readonly groups: ReadonlySet<string>;
  readonly notice: (text: string) => void;
}

/** Reads the patches of one kind's entry, in either spelling. */
export async function readPatches(entry: Field, section: PatchSection): Promise<Patch[]> {
  const [current, older] = [entry.at("patches"), entry.at("translate")];
  if (current.exists && older.exists) throw older.error("is another name for patches; keep one of them");

  const patches: Patch[] = [];
  const lines = new Map<string, number>();
  for (const item of (older.exists ? older : current).items()) {
    const field = item.at("path");
    if (!field.exists) throw field.error("is missing; add it");
    const path = readPath(field);
    const identity = canonical(path);
    if (lines.has(identity)) throw field.error(`is also patched on line ${lines.get(identity)}; keep one patch`);
    lines.set(identity, field.line);
    if (fixedPaths.includes(identity)) throw field.error("cannot be patched, since it says which object this is");
    if (section.role === "built-in" && isUnder(path, "status"))
      throw field.error("is in the status of a built-in kind, which cannot be patched");
    patches.push(await readPatch(item, path, section));
  }
  return patches;
}

const fixedPaths = ["apiVersion", "kind", "metadata.name", "metadata.namespace"];

function readPath(field: Field): Path {
  return field.read(() => parsePath(field.text), "is not valid: ");
}

async function readPatch(item: Field, path: Path, section: PatchSection): Promise<Patch> {
  const [expression, reverse] = [item.at("expression"), item.at("reverseExpression")];
  const isNested = expression.type === "object";
  if (isNested && reverse.text) throw reverse.error("mixes two spellings; write it as expression.fromHost");
  const [out, home] = isNested ? [expression.at("toHost"), expression.at("fromHost")] : [expression, reverse];

  const [reference, labels] = [item.at("reference"), item.at("labels")];
  const modes = [out.text || home.text, reference.exists, labels.exists].filter(Boolean).length;
  if (modes !== 1)
    throw item.error(
      `${modes ? "does more than one thing" : "does nothing"}; give it one of: expressions, reference, "labels: {}"`,
    );
  if (labels.exists) return { path, mode: "labels" };
  if (reference.exists) return { path, mode: "reference", reference: readReference(reference, section) };

  checkDirections(path, out, home, section);
  // QuickJS is loaded only for a configuration that needs it.
  const { checkExpression } = await import("./expressions.ts");
  for (const field of [out, home].filter(({ text }) => text)) {
    const fault = await checkExpression(field.text);
    if (fault) throw field.error(`is not valid JavaScript: ${fault}`);
  }
  return { path, mode: "expression", out: out.text || undefined, home: home.text || undefined };
}

function checkDirections(path: Path, out: Field, home: Field, { role, notice }: PatchSection): void {
  if (role === "import") {
    if (!home.text) throw out.error(`runs towards the provider, where an import never goes; write ${home.key}`);
    if (out.text) notice(out.remark("has no effect, since an import never goes to the provider"));
  } else if (isUnder(path, "status")) {
    if (!home.text)
      notice(out.remark(`never runs, as status only comes home; without ${home.key} the field is dropped`));
  } else if (!out.text) {
    notice(home.remark(`never runs, as only status comes home; without ${out.key} the field is dropped`));
  }
}

function readReference(field: Field, { role, groups, notice }: PatchSection): ReferenceRule {
  const [apiVersion, kind] = [field.at("apiVersion").text, field.at("kind").text];
  if (!/^([a-z0-9.-]+\/)?[a-z][a-z0-9-]*$/.test(apiVersion))
    throw field.at("apiVersion").error("is not an API version; write one like v1 or cert-manager.io/v1");
  if (!/^[A-Z][A-Za-z0-9-]*$/.test(kind)) throw field.at("kind").error("is not a kind; write one like Secret");

  const subPath = (key: string): Path | undefined => {
    const each = field.at(key);
    if (!each.text) return undefined;
    if (!field.at("namePath").text) throw each.error("needs namePath beside it; add that");
    const path = readPath(each);
    if (hasWildcard(path)) throw each.error("must lead to one value; move the wildcard to the patch's path");
    return path;
  };
  const group = apiVersion.slice(0, Math.max(apiVersion.indexOf("/"), 0));
  if (role !== "import" && !(group ? groups.has(group) : ["Secret", "ConfigMap"].includes(kind)))
    notice(field.remark(`names a ${kind}, which does not come home: only Secrets, ConfigMaps and configured kinds do`));
  return {
    apiVersion,
    kind,
    apiVersionPath: subPath("apiVersionPath"),
    kindPath: subPath("kindPath"),
    namePath: subPath("namePath"),
    namespacePath: subPath("namespacePath"),
  };
}
