import type { NetworkMode } from "../api/names.ts";
import { machinePermissions, type EnabledFeatures, type PermissionGroup } from "../api/permissions.ts";
import { agentPermissions, kindTable, type SettingsByKind } from "../kinds/table.ts";
import type { ProviderClasses } from "../translate/context.ts";
import { networkModeOf } from "./network.ts";
import type { AgentOptions } from "./options.ts";
import { classesOf } from "./translation-context.ts";

/** What the options leave to the VirtualNode or to the provider's answers. */
interface Found {
  readonly createNode?: boolean;
  readonly classes?: ProviderClasses;
  readonly network?: NetworkMode | undefined;
  readonly isShared?: boolean | undefined;
  readonly usesShadows: boolean;
}

/** The permissions of the kinds and features that an agent with these options uses. */
export function permissionsInUse(options: AgentOptions, kinds: SettingsByKind, found: Found): PermissionGroup[] {
  const { plugin, isDirect, node, network, homeApi, kubelet } = options;
  const mode = networkModeOf(network, found);
  const endpoints = kinds.service.workers > 0 && network.reflectsAddresses && mode === "routed";
  const createNode = node.create ?? found.createNode ?? true;
  const tokens = options.translation.apiServerSupport;
  const sharedDns = !!found.isShared && options.tunnel.servesSharedDns;
  const relay = mode === "tunnel" || sharedDns;
  const enabled: EnabledFeatures = {
    virtualNode: !isDirect,
    createNode,
    clusterId: !options.homeId,
    endpoints,
    storage: !!classesOf(options.classes, found.classes).storage,
    pods: !found.usesShadows,
    shadows: found.usesShadows,
    slices: endpoints && !found.usesShadows,
    exposedAddresses: endpoints && network.localRemaps.length > 0,
    tokens,
    publishedAddress: tokens && mode !== "tunnel" && !homeApi.host,
    liqoAlias: tokens && !homeApi.host && !!homeApi.liqoNamespace,
    signedCertificate: !kubelet.certFile && kubelet.certificateType !== "self-signed",
    pools: !!node.poolKey,
    tunnel: mode === "tunnel",
    relay,
    sharedDns,
    namespaceSelector: !!options.selected,
    relayDeployments: relay && isDirect && !found.usesShadows,
    quotaCapacity: !plugin && isDirect && createNode && !node.capacity,
  };
  const copied = kindTable.filter(({ name, servesPlugins }) => kinds[name]?.workers && (!plugin || servesPlugins));
  return [...agentPermissions(copied), machinePermissions].filter(({ when }) => !when || enabled[when]);
}
