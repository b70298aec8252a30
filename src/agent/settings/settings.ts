import type { KubeconfigLocation } from "../../api/agent-record.ts";
import type { NetworkMode } from "../../api/names.ts";
import type { NamespaceShares } from "../../api/namespace-shares.ts";
import type { OffloadingPatch } from "../../api/virtual-node.ts";
import type { ClusterConfig } from "../../kube/config/cluster-config.ts";
import type { NamespacedRef } from "../../kube/objects.ts";
import type { NodeSettings } from "../../node/node-settings.ts";
import type { ProviderClasses } from "../../translate/context.ts";
import type { Live } from "../../util/live.ts";

/** What can change while the agent runs. Nothing that reads it knows whether it comes from flags or from objects. */
export interface Settings {
  /** Consumer namespace to twin namespace. */
  readonly namespaces: ReadonlyMap<string, string>;
  /** Twin namespaces that are shared even while only one namespace is mapped to them. */
  readonly sharedNamespaces?: readonly string[] | undefined;
  readonly shares?: NamespaceShares | undefined;
  readonly patch: OffloadingPatch;
  readonly kubeconfig?: KubeconfigLocation | undefined;
  readonly classes: ProviderClasses;
  /** The ConfigMap with the sync configuration, if the VirtualNode names one. */
  readonly syncConfig?: NamespacedRef | undefined;
  readonly checksNetwork: boolean;
  readonly network?: NetworkMode | undefined;
  readonly node: NodeSettings;
}

export interface SettingsSource {
  readonly settings: Live<Settings>;
  readonly providerId: string;
  /** The provider's latest good kubeconfig. A plug-in has none. */
  readonly providerConfig?: (() => ClusterConfig) | undefined;
  readonly createNode: boolean;
  /** Called when the back end names the namespaces that it offers to serve. */
  readonly adoptNamespaces?: (names: readonly string[]) => void;
  readonly virtualNodeUid?: string | undefined;
}
