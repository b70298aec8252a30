import type { OffloadingPatch } from "../api/virtual-node.ts";
import type { ProviderClasses, TranslationContext } from "../translate/context.ts";
import type { Network } from "../translate/network.ts";
import type { Agent } from "./agent.ts";
import type { ClassChoice, ClassOptions } from "./options.ts";

/** Puts the options and the present settings together for one node. */
export function translationContextOf(
  agent: Agent,
  nodes: Pick<TranslationContext, "nodeName" | "poolNodes" | "mapping">,
  network: Network,
): TranslationContext {
  const { options, source, homeId, nodeIp } = agent;
  const { patch, classes } = source.settings.value;
  return {
    ...options.translation,
    homeId,
    providerId: source.providerId,
    ...nodes,
    nodeIp,
    patch: twinPatch(options.patch, patch),
    network,
    classes: classesOf(options.classes, classes),
  };
}

/** What the flags and the VirtualNode together give every twin. */
export function twinPatch(flags: OffloadingPatch, patch: OffloadingPatch): OffloadingPatch {
  const { nodeSelector, tolerations, labelsNotReflected = [], annotationsNotReflected = [] } = flags;
  return {
    ...patch,
    nodeSelector: nodeSelector ? { ...nodeSelector, ...patch.nodeSelector } : patch.nodeSelector,
    tolerations: tolerations ? [...tolerations, ...(patch.tolerations ?? [])] : patch.tolerations,
    labelsNotReflected: [...labelsNotReflected, ...(patch.labelsNotReflected ?? [])],
    annotationsNotReflected: [...annotationsNotReflected, ...(patch.annotationsNotReflected ?? [])],
  };
}

/** Naming a class enables it, unless it has been disabled. */
export function classesOf(options: ClassOptions, offered: ProviderClasses = {}): ProviderClasses {
  const chosen = ({ enabled, name }: ClassChoice, fallback: string | undefined): string | undefined =>
    enabled === false ? undefined : name || fallback;
  const storage = chosen(options.storage, offered.storage?.name);
  return {
    ...options,
    ingress: chosen(options.ingress, offered.ingress),
    loadBalancer: chosen(options.loadBalancer, offered.loadBalancer),
    storage: storage || options.storage.enabled ? { name: storage } : undefined,
  };
}
