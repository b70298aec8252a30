import { agentRecordOf } from "../api/agent-record.ts";
import { labels, virtualNodeType } from "../api/names.ts";
import { keeperOf } from "../api/pools.ts";
import type { ProviderEndpoint } from "../api/provider-identity.ts";
import type { Client } from "../kube/client.ts";
import { keyOf, selectorOf } from "../kube/objects.ts";
import { nodes, pods } from "../kube/resources.ts";
import type { Node } from "../kube/types.ts";
import { clashBetween, recordedMapping, renamedBy, settleMapping, type WantedMapping } from "../mapping/sharing.ts";
import { nodeLeaseNamespace } from "./lease.ts";
import { isRenewed } from "./ownership.ts";
import { isBeingRemoved, podsOfAgent } from "./virtual-nodes.ts";

/** What tells a node's siblings from the consumer's other virtual nodes. */
export interface NodeIdentity {
  readonly nodeName: string;
  readonly homeId: string;
  readonly providerId: string | undefined;
  readonly endpoint: ProviderEndpoint;
}

/** Whether another agent runs this Node, and puts this consumer's copies on the same provider. */
export function isSibling(node: Node, { nodeName, homeId, providerId, endpoint }: NodeIdentity): boolean {
  if (node.metadata.name === nodeName || keeperOf(node) || isBeingRemoved(node)) return false;
  const { provider, homeId: theirHomeId } = agentRecordOf(node);
  // Agents that get their settings in different ways may know one provider by different IDs.
  const isSameEndpoint = provider?.server === endpoint.server && provider.route === endpoint.route;
  return theirHomeId === homeId && (isSameEndpoint || node.metadata.labels?.[labels.remoteClusterId] === providerId);
}

/** Says why an agent must not start with this mapping: it clashes with a sibling's, or would rename running twins. */
export async function whyMappingRefused(
  home: Client,
  node: Node | undefined,
  identity: NodeIdentity,
  wanted: WantedMapping,
): Promise<string | undefined> {
  const targets = new Set(wanted.namespaces.values());
  const siblings = (await home.list(nodes, { labelSelector: selectorOf({ [labels.nodeType]: virtualNodeType }) }))
    .filter((each) => isSibling(each, identity))
    .map((each) => ({ name: each.metadata.name, mapping: recordedMapping(agentRecordOf(each)) }))
    .filter(({ mapping }) => mapping.targetNamespaces.some((target) => targets.has(target)));
  const record = node ? agentRecordOf(node) : {};
  const isUnrecorded = !!record.twinNamespaces && !record.namespaces;
  if (siblings.length === 0 && wanted.twinNames === "auto" && !isUnrecorded) return undefined;

  const { nodeName } = identity;
  const bound = await (node
    ? podsOfAgent(home, node)
    : home.list(pods, { fieldSelector: `spec.nodeName=${nodeName}` }));
  const history = { earlier: recordedMapping(record), siblings: siblings.map(({ mapping }) => mapping) };
  const mapping = settleMapping(wanted, { ...history, pods: () => bound });

  const [renamed, ...more] = wanted.twinNames === "auto" ? [] : renamedBy(mapping, bound);
  if (renamed) {
    const which = `${keyOf(renamed.metadata)}${more.length > 0 ? ` and ${more.length} more` : ""}`;
    return `--twin-names ${wanted.twinNames} would rename the running twin of ${which}. Without the flag they keep their names. To rename on purpose, run "kubectl drain ${nodeName}" under the present flags first`;
  }
  const isOwnerless = (target: string): boolean =>
    mapping.sharing?.get(target) === "" && !history.earlier.isSharedTarget(target);
  const unknown = isUnrecorded && wanted.twinNames === "auto" && record.twinNamespaces?.find(isOwnerless);
  if (unknown)
    return `node ${nodeName} does not record which namespace has had ${unknown} so far, so its copies would be renamed. Start the agent once with the earlier mapping, or pass --twin-names qualified to rename them`;
  for (const { name, mapping: theirs } of siblings) {
    const clash = clashBetween(mapping, theirs);
    if (!clash) continue;
    // Siblings that change together start one by one, so one that has stopped does not hold up the first.
    const isNewThere = !record.twinNamespaces?.includes(clash.target);
    if (isNewThere || (await isRenewed(home, { namespace: nodeLeaseNamespace, name })))
      return `node ${name} ${clash.cause}. If that node is no longer used, run "twinlet remove ${name}"`;
  }
  return undefined;
}
