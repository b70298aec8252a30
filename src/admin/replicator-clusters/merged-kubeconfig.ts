import { isDeepStrictEqual } from "node:util";
import { stringify } from "yaml";
import { detectorName, kubeconfigSecret, primaryContext, primaryName } from "../../api/replicator-names.ts";
import { contextsIn, type ContextNames } from "../../kube/config/kubeconfig-context.ts";
import { keyOf } from "../../kube/objects.ts";
import { InputError } from "../../util/errors.ts";
import { YamlFields } from "../../util/yaml-fields.ts";
import { contextList, type Fields, type PortableContext } from "./portable-context.ts";

// Edits of the one kubeconfig that holds every secondary. Entries and fields that are not named stay as they are.

type Kind = "cluster" | "user" | "context";

export interface Edit {
  readonly names: ContextNames;
  readonly outcome: "added" | "updated" | "unchanged" | "removed";
  readonly text: string;
}

export interface AddOptions {
  /** For the context, its cluster and its user alike. */
  readonly name?: string | undefined;
  /** Lets a context that is stored already change its server, or a user that it shares with other servers. */
  readonly replace?: boolean;
}

const origin = `Secret ${keyOf(kubeconfigSecret)}`;
const quoted = (name: string): string => JSON.stringify(name);

export function storedContexts(text: string): ContextNames[] {
  return contextsIn([{ fields: YamlFields.parse(text, origin) }]);
}

export function withContext(text: string, added: PortableContext, options: AddOptions = {}): Edit {
  const fields = YamlFields.parse(text, origin);
  const { name } = options;
  const asked = name ? { context: name, cluster: name, user: name } : added.names;
  // Replicators know a cluster by these names, so a new credential under another user's name must not change them.
  const stored = contextsIn([{ fields }]).find(({ context }) => context === asked.context);
  const names = stored?.cluster && stored.user ? stored : asked;
  const conflict = conflictOf(fields, names, added, !!stored && !!options.replace);
  if (conflict) {
    const canReplace = stored && !options.replace && !isReserved(names);
    const replace = canReplace ? ", or --replace if the stored entry is out of date" : "";
    throw new InputError(
      `${conflict}; pass ${name ? "another --name" : "--name to store it under another name"}${replace}`,
    );
  }

  const put = (kind: Kind, entry: Fields): Fields[] => {
    const items = fields.mappings(`${kind}s`).map((item) => item.all());
    const at = items.findIndex((item) => item.name === names[kind]);
    return at < 0 ? [...items, { name: names[kind], [kind]: entry }] : items.with(at, { ...items[at], [kind]: entry });
  };
  const context = { ...entryOf(fields, "context", names.context)?.all(), cluster: names.cluster, user: names.user };
  const lists = {
    clusters: put("cluster", added.cluster),
    users: put("user", added.user),
    contexts: put("context", context),
  };
  if (isDeepStrictEqual({ ...fields.all(), ...lists }, fields.all())) return { names, outcome: "unchanged", text };
  return { names, outcome: stored ? "updated" : "added", text: serialize(fields, lists) };
}

/** Takes the name of a context, or of its ClusterDetector. */
export function withoutContext(text: string, name: string | undefined): Edit {
  const fields = YamlFields.parse(text, origin);
  const contexts = contextsIn([{ fields }]);
  const names =
    contexts.find(({ context }) => context === name) ?? contexts.find((each) => detectorName(each) === name);
  if (names ? isPrimary(names) : name === primaryContext.context || name === primaryName)
    throw new InputError("the primary cannot be removed: it is the cluster that the controller runs on");
  if (!names) {
    const problem = name ? `there is no context ${quoted(name)}` : "--context is required";
    throw new InputError(`${problem}; ${origin} has ${contextList(contexts.filter((each) => !isPrimary(each)))}`);
  }

  const remaining = (kind: Kind): Fields[] => {
    const isShared = contexts.some((other) => other !== names && other[kind] === names[kind]);
    const items = fields.mappings(`${kind}s`).map((item) => item.all());
    return items.filter((item) => isShared || item.name !== names[kind]);
  };
  const changes = {
    clusters: remaining("cluster"),
    users: remaining("user"),
    contexts: remaining("context"),
    ...(fields.raw("current-context") === names.context && { "current-context": "" }),
  };
  return { names, outcome: "removed", text: serialize(fields, changes) };
}

/** The entry that plumber stores for the cluster that it runs on. */
export function isPrimary(names: ContextNames): boolean {
  return isDeepStrictEqual(names, primaryContext);
}

function isReserved(names: ContextNames): boolean {
  return names.context === primaryContext.context || detectorName(names) === primaryName;
}

function conflictOf(
  fields: YamlFields,
  names: ContextNames,
  added: PortableContext,
  replace: boolean,
): string | undefined {
  const detector = detectorName(names);
  if (isReserved(names))
    return `the name ${detector === primaryName ? detector : quoted(names.context)} is reserved for the primary`;
  if (replace) return undefined;

  const serverOf = (cluster: string): string | undefined => {
    const server = entryOf(fields, "cluster", cluster)?.text("server");
    const url = server && URL.canParse(server) ? new URL(server) : undefined;
    return url?.host ? url.origin + url.pathname.replace(/\/+$/, "") : server;
  };
  if ((serverOf(names.cluster) ?? added.server) !== added.server)
    return `${origin} has a cluster ${quoted(names.cluster)} with another server than ${added.server}`;

  const contexts = contextsIn([{ fields }]);
  const first = contexts.find((other) => detectorName(other) === detector);
  if (first && first.context !== names.context)
    return `${origin} has ${detector} already, as context ${quoted(first.context)}`;

  const user = entryOf(fields, "user", names.user);
  if (!user || isDeepStrictEqual(user.all(), added.user)) return undefined;
  const holders = contexts.filter((other) => other.user === names.user);
  const elsewhere = holders.filter(({ cluster }) => (serverOf(cluster) ?? added.server) !== added.server);
  if (holders.length > 0 && elsewhere.length === 0) return undefined;
  const use = elsewhere.length > 0 ? `, for the server of ${contextList(elsewhere)}` : "";
  return `${origin} has a user ${quoted(names.user)} with another credential${use}`;
}

function entryOf(fields: YamlFields, kind: Kind, name: string): YamlFields | undefined {
  return fields
    .mappings(`${kind}s`)
    .find((item) => item.text("name") === name)
    ?.mapping(kind);
}

function serialize(fields: YamlFields, changes: Fields): string {
  const document = { apiVersion: "v1", kind: "Config", ...fields.all(), ...changes };
  // Kubernetes reads YAML 1.1, and the controller 1.2.
  return stringify(document, { compat: "yaml-1.1", lineWidth: 0, aliasDuplicateObjects: false });
}
