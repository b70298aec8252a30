import { nameOf, type KindRule, type Mapping, type SyncRules } from "../api/sync-rules.ts";
import { ingressKind } from "../kinds/built-in.ts";
import { keyOf } from "../kube/objects.ts";
import type { Ingress, KubeObject } from "../kube/types.ts";
import type { TranslationContext } from "../translate/context.ts";
import { twinConfigMap, twinSecret } from "../translate/data.ts";
import { twinIngress } from "../translate/ingress.ts";
import { twinPolicy } from "../translate/network-policy.ts";
import { twinPod } from "../translate/pod.ts";
import { twinService } from "../translate/service.ts";
import { InputError } from "../util/errors.ts";
import type { Field } from "./config-field.ts";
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

export function summaryLines({ builtIn, exports, imports }: SyncRules): string[] {
  const count = ({ length }: readonly unknown[]): string =>
    length ? `, ${length} patch${length > 1 ? "es" : ""}` : "";
  const kind = (rule: KindRule): string =>
    `${nameOf(rule)}${rule.group && rule.version ? `/${rule.version}` : ""}${count(rule.patches)}`;
  const side = ({ namespace, name = "*" }: Mapping["from"]): string => `${namespace || "(own namespace)"}/${name}`;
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

export function readSample(field: Field): Sample {
  checkShape(field, sampleShape);
  return field.plain() as Sample;
}

export interface PreviewOptions {
  /** Where the object is. By default that is the provider if the configuration imports it. */
  readonly from: "home" | "provider" | undefined;
  readonly plural: string | undefined;
}

/** The object as the other side would get it. Its namespace is ignored if its kind has none. */
export async function preview(object: Sample, context: SyncContext, { from, plural }: PreviewOptions): Promise<object> {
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
    if (!home) throw new InputError(`--map has no twin namespace ${namespace}`);
    const source = { apiVersion, kind, metadata: { name: home.name, namespace: home.namespace } };
    return { ...source, status: await statusAtHome(source, object, exportRule, context) };
  }
  if (!exportRule && !Object.hasOwn(builtInTwins, `${apiVersion} ${kind}`))
    throw new InputError(
      ["EndpointSlice", "PersistentVolumeClaim"].includes(kind)
        ? "its twin depends on the state of both clusters, and cannot be shown"
        : "no enabled entry has its kind; if its plural is unusual, give --plural",
    );
  if (!context.mapping.has(namespace)) throw new InputError(`--map has no namespace ${namespace}`);
  return exportRule ? exported(object, exportRule, context) : builtInPreview(object, context);
}

function ingressPreview(source: Ingress, context: TranslationContext): Ingress {
  const withheld = ingressKind("DenyList", context.classes).whyWithheld(source);
  if (withheld) throw new InputError(withheld.message);
  return twinIngress(source, context);
}

const builtInTwins: Record<string, [plural: string, twin: (source: never, context: TranslationContext) => KubeObject]> =
  {
    "v1 Pod": ["pods", twinPod],
    "v1 Service": ["services", twinService],
    "v1 ConfigMap": ["configmaps", twinConfigMap],
    "v1 Secret": ["secrets", twinSecret],
    "networking.k8s.io/v1 Ingress": ["ingresses", ingressPreview],
    "networking.k8s.io/v1 NetworkPolicy": [
      "networkpolicies",
      (source, context) => twinPolicy(source, () => undefined, context).twin,
    ],
  };

async function builtInPreview(object: Sample, context: SyncContext): Promise<object> {
  const { apiVersion, kind } = object;
  const [plural, twinOf] = builtInTwins[`${apiVersion} ${kind}`]!;
  if (context.rules.builtIn[plural]?.enabled === false) throw new InputError("the configuration disables its kind");
  let twin: KubeObject;
  try {
    twin = twinOf(object as never, context);
  } catch (error) {
    // Translation trusts its input, which has otherwise been through an API server.
    throw error instanceof TypeError ? new InputError(`it is not a valid ${kind}; check its spec`) : error;
  }
  return { apiVersion, kind, ...(await patchedBuiltIn(plural, object, twin, context)) };
}
