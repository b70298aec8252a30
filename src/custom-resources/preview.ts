import { nameOf, type KindRule, type ImportMapping, type SyncRules } from "../api/sync-rules.ts";
import { Untranslatable, type Kind } from "../kinds/kind.ts";
import { kindTable } from "../kinds/table.ts";
import { keyOf } from "../kube/objects.ts";
import { pods } from "../kube/resources.ts";
import type { KubeObject, Pod } from "../kube/types.ts";
import { twinPod } from "../translate/pod.ts";
import {
  ingressSearch,
  podSearch,
  referenceNotices,
  referenceRefusal,
  type ReferenceSearch,
} from "../translate/unknown-references.ts";
import { InputError } from "../util/errors.ts";
import { readTextFile } from "../util/text-file.ts";
import { Field } from "./config-field.ts";
import { checkShape } from "./config-shape.ts";
import { homeRefOf } from "./import-mappings.ts";
import type { Shape } from "./schema.ts";
import {
  exported,
  imported,
  isPluralOf,
  patchedBuiltIn,
  statusAtHome,
  type Custom,
  type SyncContext,
} from "./translate.ts";

// What a configuration would do, worked out with no cluster.

export function summaryLines({ builtIn, exports, imports, declared }: SyncRules): string[] {
  const count = ({ length }: readonly unknown[]): string =>
    length ? `, ${length} patch${length > 1 ? "es" : ""}` : "";
  const kind = (rule: KindRule): string =>
    `${nameOf(rule)}${rule.group && rule.version ? `/${rule.version}` : ""}${count(rule.patches)}`;
  const side = ({ namespace, name = "*" }: ImportMapping["from"]): string =>
    `${namespace || "(own namespace)"}/${name}`;
  return [
    ...Object.entries(builtIn).map(([plural, rule]) =>
      rule?.enabled
        ? `to the provider: ${plural}${rule.all ? " (all)" : ""}${count(rule.patches)}`
        : `not to the provider: ${plural}`,
    ),
    ...exports.map((rule) => `to the provider: ${kind(rule)}`),
    ...imports.flatMap((rule) => [
      `from the provider: ${kind(rule)}`,
      ...rule.mappings.map(({ from, to }) => `  ${side(from)} -> ${side(to)}`),
    ]),
    ...(declared?.pools ?? []).map(({ value }) => `declared pool: ${value}`),
    ...(declared?.devices ?? []).map(
      ({ count: many, className, pool }) => `declared devices: ${many} of ${className}${pool ? ` in ${pool}` : ""}`,
    ),
  ];
}

export type Sample = Custom & { apiVersion: string; kind: string };

const text: Shape = { type: "string" };
const texts: Shape = { type: "object", additionalProperties: text };
const sampleShape: Shape = {
  type: "object",
  required: ["apiVersion", "kind", "metadata"],
  additionalProperties: {},
  properties: {
    apiVersion: text,
    kind: text,
    metadata: {
      type: "object",
      required: ["name"],
      additionalProperties: {},
      properties: { name: text, namespace: text, labels: texts, annotations: texts },
    },
  },
};

function readSample(field: Field): Sample {
  checkShape(field, sampleShape);
  return field.plain() as Sample;
}

export interface PreviewOptions {
  /** Where the object is. By default that is the provider if the configuration imports it. */
  readonly from: "home" | "provider" | undefined;
  readonly plural: string | undefined;
  /** Hears what an agent would put in a warning on the object. */
  readonly onNotice?: (message: string) => void;
}

/** Each object in these files as the other side would get it, once for each context. `namespace` is for those that name none. */
export async function previewFiles(
  files: readonly string[],
  contextsFor: (namespace: string) => SyncContext[],
  options: PreviewOptions & { readonly namespace: string },
): Promise<object[]> {
  const results: object[] = [];
  for (const field of files.flatMap(objectsIn)) {
    const sample = readSample(field);
    const namespace = sample.metadata.namespace || options.namespace;
    const object = { ...sample, metadata: { ...sample.metadata, namespace } };
    try {
      for (const context of contextsFor(namespace)) results.push(await preview(object, context, options));
    } catch (error) {
      if (!(error instanceof InputError || error instanceof Untranslatable)) throw error;
      throw new InputError(`${field.place}: ${object.kind} ${object.metadata.name}: ${error.message}`);
    }
  }
  return results;
}

function objectsIn(file: string): Field[] {
  const documents = Field.parse(readTextFile(file, "object file"), file, "yaml-1.1");
  const objects = documents.flatMap((each) => (each.at("kind").text === "List" ? each.at("items").items() : [each]));
  if (objects.length === 0) throw new InputError(`${file} holds no object`);
  return objects;
}

/** The object as the other side would get it. Its namespace is ignored if its kind has none. */
export async function preview(
  object: Sample,
  context: SyncContext,
  { from, plural, onNotice }: PreviewOptions,
): Promise<object> {
  const { apiVersion, kind } = object;
  const { namespace = "", name } = object.metadata;
  const [version, group = ""] = apiVersion.split("/").reverse();
  const ruleIn = <Rule extends KindRule>(rules: readonly Rule[]): Rule | undefined => {
    const rule = rules.find(
      (each) => each.group === group && (each.plural === plural || isPluralOf(kind, each.plural)),
    );
    if (rule?.version && rule.version !== version)
      throw new InputError(`its version is ${version}, and the configuration syncs ${rule.version}`);
    return rule;
  };

  const [importRule, exportRule] = [ruleIn(context.rules.imports), ruleIn(context.rules.exports)];
  if (importRule && from !== "home") {
    const { mappings } = importRule;
    const to = mappings.length === 0 ? { name } : homeRefOf(mappings, { namespace, name }, context.ownNamespace);
    if (to)
      return imported(
        { ...object, metadata: { ...object.metadata, ...(!mappings.length && { namespace: "" }) } },
        to,
        importRule,
        context,
      );
    if (group || from) throw new InputError(`no mapping imports ${keyOf(object.metadata)}`);
  }
  if (importRule && group) throw new InputError("its kind only comes from the provider");

  if (from === "provider") {
    const home = context.mapping.sourceOf(object.metadata);
    if (!exportRule) throw new InputError("the configuration does not import its kind");
    if (!home)
      throw new InputError(
        context.mapping.isSharedTarget(namespace)
          ? "its name and annotations lead to no namespace of --map"
          : `--map has no twin namespace ${namespace}`,
      );
    const source = { apiVersion, kind, metadata: { name: home.name, namespace: home.namespace } };
    return { ...source, status: await statusAtHome(source, object, exportRule, context) };
  }
  if (exportRule) checkMapped(object, context);
  const copy = exportRule ? await exported(object, exportRule, context) : await builtInPreview(object, context);
  const search = exportRule ? {} : builtInSearches[kind];
  if (!search) return copy;
  const refusal = referenceRefusal(object, copy, context, search);
  if (refusal) throw new InputError(refusal);
  for (const { message } of referenceNotices(object, copy, context, search)) onNotice?.(`${kind} ${name}: ${message}`);
  return copy;
}

function checkMapped({ metadata: { namespace = "" } }: Sample, { mapping }: SyncContext): void {
  if (!mapping.has(namespace)) throw new InputError(`--map has no namespace ${namespace}`);
}

const builtInSearches: Partial<Record<string, ReferenceSearch>> = { Pod: podSearch, Ingress: ingressSearch };

const syncedKinds: readonly Pick<Kind, "resource" | "translation" | "preview">[] = [
  { resource: pods, preview: (pod, context) => twinPod(pod as Pod, context) },
  ...kindTable.filter(({ sync }) => sync),
];

async function builtInPreview(object: Sample, context: SyncContext): Promise<KubeObject> {
  const { apiVersion, kind } = object;
  const found = syncedKinds.find(({ resource }) => resource.apiVersion === apiVersion && resource.kind === kind);
  if (!found) throw new InputError("no enabled entry has its kind; if its plural is unusual, give --plural");
  const twinOf = found.translation?.("DenyList").twin ?? found.preview;
  if (!twinOf) throw new InputError("its twin depends on the state of both clusters, and cannot be shown");
  checkMapped(object, context);
  const { plural } = found.resource;
  if (context.rules.builtIn[plural]?.enabled === false) throw new InputError("the configuration disables its kind");
  let twin: KubeObject | undefined;
  try {
    twin = await twinOf(object, context);
  } catch (error) {
    // Translation trusts its input, which has otherwise been through an API server.
    throw error instanceof TypeError ? new InputError(`it is not a valid ${kind}; check its spec`) : error;
  }
  if (!twin) throw new InputError("it gets no copy");
  return { apiVersion, kind, ...(await patchedBuiltIn(plural, object, twin, context)) };
}
