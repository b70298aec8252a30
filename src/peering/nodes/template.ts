import type { AgentTemplate } from "../../api/options-template.ts";
import { names } from "../../api/peering-names.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import type { Ref } from "../../kube/objects.ts";
import type { PeeringContext } from "../context.ts";

export function templateRef({ spec }: VirtualNode, namespace: string): Ref {
  const named = spec?.vkOptionsTemplateRef;
  return { namespace: named?.namespace || namespace, name: named?.name || names.defaultOptions };
}

/** Undefined if the VirtualNode names one that does not exist or may not be used. */
export function templateOf(
  { caches, settings }: PeeringContext,
  node: VirtualNode,
): Partial<AgentTemplate> | undefined {
  const ref = templateRef(node, settings.namespace);
  if (ref.namespace !== settings.namespace && !settings.allowsAgentImage) return undefined;
  const found = caches.templates.get(ref);
  return found || ref.name === names.defaultOptions ? { ...settings.agentDefaults, ...found?.spec } : undefined;
}
