import type { KindInfo } from "../../protocol.ts";

export interface Reference {
  /** The target's kind, or undefined if the cluster does not serve it. */
  readonly kind: KindInfo | undefined;
  /** Such as `Workspace`. */
  readonly kindName: string;
  /** Whether the field is a `{name, namespace}` object or a bare name. */
  readonly shape: "object" | "name";
  /** Where the target always is. Otherwise it is where the field says, or beside the object. */
  readonly namespace?: string | undefined;
}

type Rule = readonly [group: string, kindName: string, shape: Reference["shape"], namespace?: string];

const plumber = "plumber.jnytnai0613.github.io";
const cluster: Rule = ["core.liqo.io", "ForeignCluster", "name"];
const detector: Rule = [plumber, "ClusterDetector", "name", "plumber-system"];
const namespace: Rule = ["", "Namespace", "name"];
const secret: Rule = ["", "Secret", "object"];

type Rules = Readonly<Record<string, Readonly<Record<string, Rule>>>>;

/** twinlet's own fields whose target ought to exist. `*` is any index. */
const references: Rules = {
  "foreignclusters.core.liqo.io": { "status.tenantNamespace.local": namespace },
  "identities.authentication.liqo.io": { "status.kubeconfigSecretRef": secret },
  "renews.authentication.liqo.io": { "spec.resourceSliceRef": ["authentication.liqo.io", "ResourceSlice", "object"] },
  [`replicators.${plumber}`]: {
    "spec.targetCluster.*": detector,
    "spec.overrides.*.cluster": detector,
    "status.applied.*.cluster": detector,
    "status.clusters.*.name": detector,
  },
  "resourceslices.authentication.liqo.io": { "spec.providerClusterID": cluster },
  "tenants.authentication.liqo.io": { "status.tenantNamespace": namespace },
  "virtualnodes.offloading.liqo.io": {
    "spec.clusterID": cluster,
    "spec.kubeconfigSecretRef": secret,
    "spec.vkOptionsTemplateRef": ["offloading.liqo.io", "VkOptionsTemplate", "object"],
  },
};

/** Fields whose target may be absent without a fault: it is created later, is on another cluster, or is this cluster. */
const mentions: Rules = {
  "identities.authentication.liqo.io": { "spec.clusterID": cluster },
  pods: {
    "spec.nodeName": ["", "Node", "name"],
    "spec.serviceAccountName": ["", "ServiceAccount", "name"],
    "spec.imagePullSecrets.*": secret,
    "spec.volumes.*.configMap.name": ["", "ConfigMap", "name"],
    "spec.volumes.*.secret.secretName": ["", "Secret", "name"],
    "spec.volumes.*.persistentVolumeClaim.claimName": ["", "PersistentVolumeClaim", "name"],
  },
  "renews.authentication.liqo.io": { "spec.consumerClusterID": cluster },
  [`replicators.${plumber}`]: { "spec.replicationNamespace": namespace, "status.secrets.namespace": namespace },
  "resourceslices.authentication.liqo.io": { "spec.consumerClusterID": cluster },
  "tenants.authentication.liqo.io": { "spec.clusterID": cluster },
  "vkoptionstemplates.offloading.liqo.io": { "spec.imagePullSecrets.*": secret },
};

const conventionalName = /^[^./]+\.([^/]*)\/(\w+)Ref$/;

/** Whether the field at a path is a reference. An array's index is written in digits, or as `*`. */
export function referenceAt(
  kind: KindInfo,
  path: readonly string[],
  kinds: readonly KindInfo[],
): Reference | undefined {
  const steps = patternOf(path);
  const [, group, kindName] = conventionalName.exec(steps.at(steps.at(-1) === "*" ? -2 : -1) ?? "") ?? [];
  const rule = kindName ? ([group ?? "", kindName, "object"] as const) : ruleAt(references, kind, path);
  return rule && resolve(rule, kinds);
}

function patternOf(path: readonly string[]): string[] {
  return path.map((step) => (/^\d+$/.test(step) ? "*" : step));
}

function ruleAt(rules: Rules, { id }: KindInfo, path: readonly string[]): Rule | undefined {
  const pattern = patternOf(path).join(".");
  return Object.entries(rules[id] ?? {}).find(([each]) => each === pattern)?.[1];
}

function resolve([group, kindName, shape, namespace]: Rule, kinds: readonly KindInfo[]): Reference {
  return { kind: kinds.find((each) => each.group === group && each.kind === kindName), kindName, shape, namespace };
}

export interface Target extends Pick<Reference, "kind" | "kindName" | "namespace"> {
  readonly name: string;
  /** If set, an object with this name and another UID is not the target. */
  readonly uid?: string | undefined;
  /** Whether its absence is worth a warning. */
  readonly expected: boolean;
}

interface Holder {
  readonly kind: KindInfo;
  readonly metadata: { readonly namespace?: string; readonly labels?: Readonly<Record<string, string>> };
}

/** Fields that name their target's kind themselves. */
const typed = new Set([
  "metadata.ownerReferences.*",
  "involvedObject",
  "regarding",
  "roleRef",
  "spec.claimRef",
  "spec.scaleTargetRef",
]);

/** The object that a field's value points at. */
export function targetAt(
  { kind, metadata }: Holder,
  path: readonly string[],
  value: unknown,
  kinds: readonly KindInfo[],
): Target | undefined {
  const given = (typeof value === "string" ? { name: value } : (value ?? {})) as Record<string, unknown>;
  const text = (key: string): string | undefined => (typeof given[key] === "string" && given[key]) || undefined;
  const name = text("name");
  if (!name) return undefined;

  const kindName = typed.has(patternOf(path).join(".")) && text("kind");
  const group = text("apiGroup") ?? /^(.*)\//.exec(text("apiVersion") ?? "")?.[1] ?? "";
  const strong = kindName ? resolve([group, kindName, "object"], kinds) : referenceAt(kind, path, kinds);
  const mention = ruleAt(mentions, kind, path);
  const found = strong ?? (mention && resolve(mention, kinds));
  if (!found) return undefined;

  // On a provider, a consumer's request names the provider itself.
  const isOwnId = found.kindName === "ForeignCluster" && metadata.labels?.["liqo.io/replicated"] === "true";
  // A template with no namespace lies in the controller's, which the object does not tell. It is usually this one.
  const guess = found.kindName === "VkOptionsTemplate" && !text("namespace") ? "liqo" : undefined;
  return {
    kind: found.kind,
    kindName: found.kindName,
    name,
    namespace: found.kind?.namespaced
      ? (found.namespace ?? text("namespace") ?? guess ?? metadata.namespace)
      : undefined,
    uid: path[1] === "ownerReferences" ? text("uid") : undefined,
    expected: !!strong && !isOwnId && !guess,
  };
}
