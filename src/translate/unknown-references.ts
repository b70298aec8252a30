import { labels } from "../api/names.ts";
import { isRecord, omit } from "../kube/objects.ts";
import { warning, type EventNote } from "../kube/recorder.ts";
import type { KubeObject } from "../kube/types.ts";
import { isDnsSubdomain } from "../kube/validation.ts";
import { recordedSource, recordKeys } from "../mapping/ownership.ts";
import { isQualified, parseQualified, tagsIn } from "../mapping/qualified-names.ts";
import type { TranslationContext } from "./context.ts";
import { rootCaName } from "./data.ts";

// In a shared twin namespace, a name in a field that we do not know is not renamed. It then leads to nothing, or to
// another namespace's copy. So each finished copy is searched for such names.

/** Which parts of a kind's objects the provider may read names from. */
export interface ReferenceSearch {
  /** Annotations with a telling key hold names, as on an Ingress. On a pod they are mostly checksums. */
  readonly inAnnotations?: boolean;
  /** Keys whose values only reach the containers. */
  readonly plainText?: ReadonlySet<string>;
}

interface Leaf {
  readonly path: string;
  readonly key: string;
  readonly parentKey: string;
  readonly parent: Record<string, unknown>;
  readonly value: string;
}

const holdsName = /(secret|config-?map|claim|service|issuer)-?(name|ref|providerclass)?$/i;
const holdsReference = /(secret|configmap|service|issuer|ref)s?$/i;

/** Guesses without asking a cluster, by the way in which such kinds are named. */
export function isClusterScoped(kind: string): boolean {
  return /Cluster[A-Z]|Class$|^(Node|Namespace|PersistentVolume)$/.test(kind);
}

/** Why this copy must not be written, because it could reach another namespace's copies. */
export function referenceRefusal(
  source: KubeObject,
  copy: KubeObject,
  context: TranslationContext,
  search: ReferenceSearch,
): string | undefined {
  const { mapping } = context;
  const { namespace } = source.metadata;
  if (!mapping.isShared(namespace)) return undefined;
  const leaves = leavesOf(copy, search);
  const written = new Set(tagsIn(JSON.stringify({ ...source, status: undefined })));
  const isAnothers = (word: string): boolean =>
    tagsIn(word).some((tag) => written.has(tag)) &&
    (word.length > 253 || parseQualified(word)?.namespace !== namespace);
  const namesAnother = (text: string): boolean => written.size > 0 && text.split(/[^0-9a-z.-]/).some(isAnothers);
  const trespasser = leaves.find(({ key, value }) =>
    key === labels.namespace ? value !== namespace : namesAnother(`${key} ${value}`),
  );
  if (trespasser) return `${trespasser.path} names a copy from another namespace, which shares the twin namespace`;

  const plain = mapping.sharing?.get(copy.metadata.namespace ?? "");
  const [unknown] = plain && plain !== namespace ? unrenamed(leaves, copy, search) : [];
  return (
    unknown &&
    `${unknown} may hold a name, and would then lead to an object of namespace ${plain}, which has plain names in ${copy.metadata.namespace}. Give that path a reference patch in the sync configuration, or run the agent with --twin-names qualified`
  );
}

export function referenceNotices(
  { metadata }: KubeObject,
  copy: KubeObject,
  { mapping }: TranslationContext,
  search: ReferenceSearch,
): EventNote[] {
  const paths = mapping.qualifies(metadata.namespace) ? unrenamed(leavesOf(copy, search), copy, search) : [];
  if (paths.length === 0) return [];
  const message = `Copies have other names in the shared twin namespace, and a name in ${paths.slice(0, 5).join(", ")} is not changed to match. If it names an object of this namespace, give that path a reference patch in the sync configuration`;
  return [warning("ReferenceNotRenamed", message)];
}

function unrenamed(leaves: readonly Leaf[], copy: KubeObject, { inAnnotations }: ReferenceSearch): string[] {
  const isReference = ({ key, parentKey, parent: { kind, namespace } }: Leaf): boolean => {
    if (parentKey === "annotations") return !!inAnnotations && holdsName.test(key) && !/cluster-?issuer$/i.test(key);
    if (key !== "name") return holdsName.test(key) && !/labels$|selector$/i.test(parentKey);
    const isElsewhere = (namespace ?? copy.metadata.namespace) !== copy.metadata.namespace;
    return holdsReference.test(parentKey) && !isElsewhere && !(typeof kind === "string" && isClusterScoped(kind));
  };
  const isName = (value: string): boolean =>
    isDnsSubdomain(value) && !isQualified(value) && ![rootCaName, "true", "false"].includes(value);
  // Some fields take a list, or `namespace/name`.
  const prefixes = [copy.metadata.namespace, recordedSource(copy).namespace].map((each) => `${each}/`);
  const namesIn = (value: string): string[] =>
    value.split(/,\s*/).map((each) => each.slice(prefixes.find((prefix) => each.startsWith(prefix))?.length));
  return leaves.filter((leaf) => isReference(leaf) && namesIn(leaf.value).some(isName)).map(({ path }) => path);
}

function leavesOf({ metadata, apiVersion, kind, ...content }: KubeObject, { plainText }: ReferenceSearch): Leaf[] {
  const leaves: Leaf[] = [];
  const visit = (value: unknown, at: Omit<Leaf, "value">): void => {
    if (typeof value === "string") leaves.push({ ...at, value });
    else if (Array.isArray(value)) for (const item of value) visit(item, { ...at, path: `${at.path}[*]` });
    else if (isRecord(value)) {
      for (const [key, part] of Object.entries(value)) {
        const step = /^\w+$/.test(key) ? `${at.path && "."}${key}` : `[${JSON.stringify(key)}]`;
        if (!plainText?.has(key)) visit(part, { path: at.path + step, key, parentKey: at.key, parent: value });
      }
    }
  };
  const annotations = omit(metadata.annotations, (key) => recordKeys.has(key));
  visit(
    { metadata: { labels: metadata.labels, annotations }, ...content },
    { path: "", key: "", parentKey: "", parent: {} },
  );
  return leaves;
}

export const podSearch: ReferenceSearch = {
  plainText: new Set(["value", "args", "command", "grpc", "hostname", "hostnameOverride", "subdomain"]),
};
export const ingressSearch: ReferenceSearch = { inAnnotations: true };
