import { delimiter, resolve } from "node:path";
import { agentRecordOf, type KubeconfigLocation } from "../../api/agent-record.ts";
import { labels } from "../../api/names.ts";
import { Cache, type Cluster } from "../../kube/cache.ts";
import { defaultCapacity } from "../../kube/capacity.ts";
import type { ClusterConfig } from "../../kube/config/cluster-config.ts";
import { loadCa } from "../../kube/config/material.ts";
import { SecretKubeconfig } from "../../kube/config/secret-kubeconfig.ts";
import { sha256 } from "../../kube/objects.ts";
import type { Recorder } from "../../kube/recorder.ts";
import { namespaces as namespaceKind } from "../../kube/resources.ts";
import type { KubeObject, Namespace, Node } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import { Live } from "../../util/live.ts";
import type { AgentOptions, NamespaceSelection } from "../options.ts";
import type { Settings, SettingsSource } from "./settings.ts";

interface DirectContext {
  /** The Node, if an earlier run has registered it. */
  readonly node: Node | undefined;
  readonly recorder: Recorder;
  /** Reads the provider's kubeconfig, if that is in a file. */
  readonly fileConfig: (() => ClusterConfig) | undefined;
}

/** Settings from the agent's options alone, for a cluster or a plug-in. */
export async function directSource(
  home: Cluster,
  options: AgentOptions,
  context: DirectContext,
): Promise<SettingsSource> {
  const { node } = context;
  const { capacity } = options.node;
  const kubeconfig = await findKubeconfig(home, options, context);
  const selected = options.selected && (await watchSelected(home, options.selected));
  const mapped = (): Map<string, string> => directMapping(options, selected?.list() ?? []);
  const settings = new Live<Settings>({
    namespaces: options.namespaces ? mapped() : sameNames((node && agentRecordOf(node).twinNamespaces) ?? []),
    sharedNamespaces: options.selected && [options.selected.twinNamespace],
    patch: {},
    classes: {},
    checksNetwork: false,
    kubeconfig: kubeconfig?.location,
    node: { labels: {}, annotations: {}, taints: [], capacity: capacity && { ...defaultCapacity, ...capacity } },
  });
  selected?.onChange(({ previous, removed }) => {
    if (removed || !previous) settings.set({ ...settings.value, namespaces: mapped() });
  });
  return {
    settings,
    providerConfig: kubeconfig?.read,
    providerId: directProviderId(options, node, kubeconfig?.read()),
    createNode: true,
    // With no --map, the namespaces are those of the last run until the plug-in names its own.
    adoptNamespaces(names) {
      if (options.namespaces) return;
      if (names.length > 0) settings.set({ ...settings.value, namespaces: sameNames(names) });
      else home.log.warn("the plug-in names no namespaces, so no pod can run; list them with --map");
    },
  };
}

/** The mapping of `--map`, given the namespaces that its selector matches. An entry by name outranks the selector. */
export function directMapping(
  { namespaces: named = {}, selected }: Pick<AgentOptions, "namespaces" | "selected">,
  matching: readonly KubeObject[],
): Map<string, string> {
  const chosen = selected ? matching.map(({ metadata }) => [metadata.name, selected.twinNamespace] as const) : [];
  return new Map([...chosen, ...Object.entries(named)]);
}

/** Resolves once they are listed, since an empty cache would unmap them all. */
async function watchSelected(home: Cluster, { labelSelector }: NamespaceSelection): Promise<Cache<Namespace>> {
  const cache = new Cache(home, namespaceKind, { labelSelector, metadataOnly: true }).start();
  const state = await cache.settled();
  if (typeof state === "object")
    throw new InputError(`--map with *: ${state.message}; grant the rights in manifests/rbac/agent-consumer.yaml`);
  if (cache.list().length === 0) home.log.info(`no namespace matches ${labelSelector} yet`);
  return cache;
}

/** A plug-in has none. */
async function findKubeconfig(
  home: Cluster,
  { kubeconfigPath, secretName, tenantNamespace, allowedCommands }: AgentOptions,
  { fileConfig, recorder }: DirectContext,
): Promise<{ location: KubeconfigLocation; read: () => ClusterConfig } | undefined> {
  if (kubeconfigPath && fileConfig) {
    const files = kubeconfigPath.split(delimiter).flatMap((file) => (file ? resolve(file) : []));
    return { location: { path: files.join(delimiter), context: fileConfig().context }, read: fileConfig };
  }
  if (!secretName) return undefined;
  const secret = new SecretKubeconfig(home, recorder, allowedCommands);
  await secret.follow({ namespace: tenantNamespace, name: secretName });
  return { location: { secretName }, read: () => secret.config };
}

function sameNames(namespaces: readonly string[]): Map<string, string> {
  return new Map(namespaces.map((name) => [name, name]));
}

/** `config` is absent for a plug-in. */
export function directProviderId(
  options: AgentOptions,
  node: Node | undefined,
  config: ClusterConfig | undefined,
): string {
  const known = options.providerId ?? node?.metadata.labels?.[labels.remoteClusterId];
  return known ?? (config ? derivedId(config) : `plugin-${sha256(options.nodeName).slice(0, 10)}`);
}

/** Rights in one namespace show nothing that names the cluster. Its CA is the same for everyone who connects to it. */
function derivedId({ ca, server, origin }: ClusterConfig): string {
  return `provider-${sha256(ca ? loadCa(ca, origin).trim() : server).slice(0, 10)}`;
}
