import {
  nameOf,
  noRules,
  type BuiltInRule,
  type ImportRule,
  type KindRule,
  type ImportMapping,
  type SyncRules,
} from "../api/sync-rules.ts";
import { isDnsLabel, isDnsSubdomain } from "../kube/validation.ts";
import { readDeclarations } from "./config-declarations.ts";
import { Field } from "./config-field.ts";
import { readPatches, type PatchSection } from "./config-patches.ts";
import { checkShape } from "./config-shape.ts";
import { byPrecedence, parseMapping, targetOf } from "./import-mappings.ts";
import { builtInExports, builtInImports, configShape } from "./schema.ts";

type KindName = Pick<KindRule, "group" | "plural" | "version">;

/** Groups with a dot that the API server serves itself. A group without one can never have a CRD. */
const servedGroups = `admissionregistration apiextensions apiregistration authentication authorization certificates
  coordination discovery events flowcontrol.apiserver internal.apiserver networking node rbac.authorization resource
  scheduling storage storagemigration`
  .split(/\s+/)
  .map((name) => `${name}.k8s.io`);

const MAX_LISTED = 40;

/** Reads a `sync:` block or a whole vcluster.yaml. Entries that are disabled are checked too, and then left out. */
export async function loadRules(text: string, origin: string): Promise<{ rules: SyncRules; notices: string[] }> {
  const [root, second] = Field.parse(text, origin);
  if (!root) return { rules: noRules, notices: [] };
  if (second) throw second.error("starts a second YAML document; keep one");
  if (root.at("apiVersion").exists && root.at("kind").exists)
    throw root.error('is a Kubernetes object; a configuration starts with "sync:"');

  const unused = checkShape(root, configShape);
  const more = unused.length > MAX_LISTED ? ` and ${unused.length - MAX_LISTED} more` : "";
  const notices =
    unused.length > 0 ? [`${origin}: these do not apply here: ${unused.slice(0, MAX_LISTED).join(", ")}${more}`] : [];

  const [toHost, fromHost] = [root.at("sync").at("toHost"), root.at("sync").at("fromHost")];
  const groups = enabledGroups([...customEntries(toHost), ...customEntries(fromHost)]);
  const sectionOf = (role: PatchSection["role"], enabled: boolean): PatchSection => ({
    role,
    groups,
    notice: enabled ? (notice) => notices.push(notice) : () => {},
  });

  const builtIn: Record<string, BuiltInRule> = {};
  for (const entry of builtInEntries(toHost, builtInExports)) {
    const enabled = entry.at("enabled").flag ?? true;
    if (!enabled && ["pods", "persistentVolumeClaims"].includes(entry.key))
      throw entry.at("enabled").error("cannot be false, since the node's pods could not run; remove it");
    const patches = await readPatches(entry, sectionOf("built-in", enabled));
    builtIn[entry.key.toLowerCase()] = { enabled, all: entry.at("all").flag ?? false, patches };
  }

  const exports: KindRule[] = [];
  for (const entry of customEntries(toHost)) {
    const rule = await readKind(entry, sectionOf("export", isEnabled(entry)));
    if (isEnabled(entry)) exports.push(rule);
  }

  const imports: ImportRule[] = [];
  for (const entry of [...customEntries(fromHost), ...builtInEntries(fromHost, builtInImports)]) {
    const section = sectionOf("import", isEnabled(entry));
    const rule = { ...(await readKind(entry, section)), mappings: readMappings(entry, section.notice) };
    if (isEnabled(entry)) imports.push(rule);
    else if (rule.mappings.length > 0 && !entry.at("enabled").exists)
      throw entry.at("enabled").error("is missing; add it");
  }
  return { rules: { builtIn, exports, imports, declared: readDeclarations(root), document: root.plain() }, notices };
}

const isEnabled = (entry: Field): boolean => entry.at("enabled").flag ?? false;
const isBuiltInImport = ({ key }: Field): boolean => Object.hasOwn(builtInImports, key);

function builtInEntries(direction: Field, kinds: object): Field[] {
  return direction.fields().filter(({ key, exists }) => exists && Object.hasOwn(kinds, key));
}

function customEntries(direction: Field): Field[] {
  return ["customResources", "customResourceDefinitions"].flatMap((key) => direction.at(key).fields());
}

/** Checks the names of all custom kinds, and that none is synced twice. */
function enabledGroups(entries: readonly Field[]): Set<string> {
  const seen = new Map<string, Field>();
  const groups = new Set<string>();
  for (const entry of entries) {
    const name = readKindName(entry);
    if (!entry.exists) throw entry.error('is empty; put "enabled: true" under it');
    if (!isEnabled(entry)) continue;
    const first = seen.get(nameOf(name));
    if (first)
      throw entry.error(`is the same kind as ${first.path} on line ${first.line}; a kind goes one way, in one version`);
    seen.set(nameOf(name), entry);
    groups.add(name.group);
  }
  return groups;
}

function readKindName(entry: Field): KindName {
  const [, plural = "", group = "", version] = /^([^./]*)\.([^/]*)(?:\/(.*))?$/.exec(entry.key) ?? [];
  if (!isDnsLabel(plural) || !isDnsSubdomain(group) || !isDnsLabel(version ?? "v1"))
    throw entry.error("is not PLURAL.GROUP or PLURAL.GROUP/VERSION; write it like certificates.cert-manager.io");
  if (!group.includes(".") || servedGroups.includes(group))
    throw entry.error(`is not a custom kind, since the group ${group} cannot have a CRD`);
  if (`.${group}`.endsWith(".liqo.io")) throw entry.error("cannot be synced, since its group runs the peering itself");
  return { group, plural, version };
}

async function readKind(entry: Field, section: PatchSection): Promise<KindRule> {
  return {
    ...(isBuiltInImport(entry) ? { group: "", plural: entry.key.toLowerCase(), version: "v1" } : readKindName(entry)),
    patches: await readPatches(entry, section),
    useExistingDefinition: entry.at("useExistingDefinition").flag ?? false,
  };
}

function readMappings(entry: Field, notice: PatchSection["notice"]): ImportMapping[] {
  const byName = entry.at("mappings").at("byName");
  const byTarget = new Map<string, { field: Field; mapping: ImportMapping }>();
  for (const field of byName.fields()) {
    const mapping = field.read(() => parseMapping(field.key, field.text));
    const first = byTarget.get(targetOf(mapping));
    if (first) throw field.error(`shares the target ${targetOf(mapping)} with line ${first.field.line}; change one`);
    byTarget.set(targetOf(mapping), { field, mapping });
  }
  for (const { field, mapping } of byTarget.values()) {
    const whole = mapping.to.name !== undefined && byTarget.get(`${mapping.to.namespace}/*`);
    if (whole && (whole.mapping.from.namespace !== mapping.from.namespace || mapping.from.name !== mapping.to.name))
      notice(field.remark(`takes ${targetOf(mapping)}, so line ${whole.field.line} imports nothing of that name`));
  }

  const scope = isBuiltInImport(entry) ? "Namespaced" : entry.at("scope").text;
  if (scope === "Cluster" && byTarget.size > 0) throw byName.error("cannot be used with scope Cluster; remove one");
  if (scope === "Namespaced" && byTarget.size === 0 && isEnabled(entry))
    throw byName.error('is missing, so nothing would be imported; add a mapping like "shared/*": "team/*"');
  return byPrecedence([...byTarget.values()].map(({ mapping }) => mapping));
}
