import { delimiter, resolve } from "node:path";
import { labels } from "../../api/names.ts";
import { defaultCapacity } from "../../kube/capacity.ts";
import type { ClusterConfig } from "../../kube/config/cluster-config.ts";
import { loadCa } from "../../kube/config/material.ts";
import { sha256 } from "../../kube/objects.ts";
import type { Node, StringMap } from "../../kube/types.ts";
import { Live } from "../../util/live.ts";
import type { Settings, SettingsSource } from "./settings.ts";

export interface DirectOptions {
  /** What `providerConfig` reads: a file or a list of them, or else a Secret. */
  readonly from: { readonly path: string } | { readonly secretName: string };
  readonly providerConfig: () => ClusterConfig;
  readonly providerId: string | undefined;
  readonly namespaces: StringMap;
  readonly capacity: StringMap | undefined;
  /** The Node, if an earlier run has registered it. */
  readonly node: Node | undefined;
}

export function directSource(options: DirectOptions): SettingsSource {
  const { from, providerConfig, providerId, namespaces, capacity, node } = options;
  const absolute = (path: string): string =>
    path
      .split(delimiter)
      .flatMap((file) => (file ? resolve(file) : []))
      .join(delimiter);
  return {
    providerConfig,
    providerId: providerId ?? node?.metadata.labels?.[labels.remoteClusterId] ?? derivedId(providerConfig()),
    createNode: true,
    settings: new Live<Settings>({
      namespaces: new Map(Object.entries(namespaces)),
      patch: {},
      classes: {},
      checksNetwork: false,
      kubeconfig: "path" in from ? { path: absolute(from.path), context: providerConfig().context } : from,
      node: {
        labels: {},
        annotations: {},
        taints: [],
        capacity: capacity && { ...defaultCapacity, ...capacity },
      },
    }),
  };
}

/** Rights in one namespace show nothing that names the cluster. Its CA is the same for everyone who connects to it. */
function derivedId({ ca, server, origin }: ClusterConfig): string {
  return `provider-${sha256(ca ? loadCa(ca, origin).trim() : server).slice(0, 10)}`;
}
