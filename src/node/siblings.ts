import { isDeepStrictEqual } from "node:util";
import { agentRecordOf, type AgentRecord } from "../api/agent-record.ts";
import { labels, virtualNodeType } from "../api/names.ts";
import { keeperOf } from "../api/pools.ts";
import type { ProviderEndpoint } from "../api/provider-identity.ts";
import type { Client } from "../kube/client.ts";
import { keyOf, selectorOf } from "../kube/objects.ts";
import { nodes, pods } from "../kube/resources.ts";
import type { Node, Pod } from "../kube/types.ts";
import type { Mapping } from "../mapping/mapping.ts";
import {
  clashBetween,
  freshMapping,
  recordedMapping,
  renamedBy,
  settleMapping,
  type Clash,
  type WantedMapping,
} from "../mapping/sharing.ts";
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

/** A node whose agent puts the same consumer's copies on the same provider. */
export interface Sibling {
  readonly name: string;
  readonly mapping: Mapping;
  /** Its twin namespaces for which it does not say whose they are, as under an earlier release. */
  readonly unexplained: readonly string[];
}

export function siblingsAmong(
  all: readonly Node[],
  { nodeName, homeId, providerId, endpoint }: NodeIdentity,
): Sibling[] {
  return all.flatMap((node) => {
    const { name, labels: own } = node.metadata;
    if (name === nodeName || keeperOf(node) || isBeingRemoved(node)) return [];
    const record = agentRecordOf(node);
    // Agents that get their settings in different ways may know one provider by different IDs.
    const isSameEndpoint = record.provider?.server === endpoint.server && record.provider.route === endpoint.route;
    if (record.homeId !== homeId || !(isSameEndpoint || own?.[labels.remoteClusterId] === providerId)) return [];
    return [{ name, mapping: recordedMapping(record), unexplained: unexplainedIn(record) }];
  });
}

function unexplainedIn({ namespaces, twinNamespaces = [], shared = {} }: Partial<AgentRecord>): string[] {
  return namespaces ? [] : twinNamespaces.filter((each) => !Object.hasOwn(shared, each));
}

export function clashWith(own: Mapping, { mapping, unexplained }: Sibling): Clash | undefined {
  const target = unexplained.find((each) => own.isSharedTarget(each));
  if (!target) return clashBetween(own, mapping);
  return { target, cause: `uses ${target} too, and its agent cannot share it. Upgrade that agent first` };
}

/** Says why an agent must not start with this mapping: it would rename running twins, or clashes with a sibling's. */
export async function whyMappingRefused(
  home: Client,
  node: Node | undefined,
  identity: NodeIdentity,
  wanted: WantedMapping,
): Promise<string | undefined> {
  const { nodeName } = identity;
  const targets = new Set(wanted.namespaces.values());
  const virtualNodes = await home.list(nodes, { labelSelector: selectorOf({ [labels.nodeType]: virtualNodeType }) });
  const siblings = siblingsAmong(virtualNodes, identity).filter(({ mapping, unexplained }) =>
    [...mapping.targetNamespaces, ...unexplained].some((target) => targets.has(target)),
  );
  const record = node ? agentRecordOf(node) : {};
  const earlier = recordedMapping(record);
  // The usual start keeps every name, and so need not list the node's pods.
  const isUnchanged = isDeepStrictEqual(new Map(earlier.pairs), new Map(wanted.namespaces));
  const isOneToOne = !record.shared && !freshMapping(wanted).sharing?.size;
  if (wanted.twinNames === "auto" && siblings.length === 0 && (isUnchanged || isOneToOne)) return undefined;

  const bound = await (node
    ? podsOfAgent(home, node)
    : home.list(pods, { fieldSelector: `spec.nodeName=${nodeName}` }));
  const history = { earlier, siblings: siblings.map(({ mapping }) => mapping), formerlyPlain: record.formerlyPlain };
  const mapping = settleMapping(wanted, { ...history, pods: () => bound });
  const renaming = whyRenames(renamedBy(mapping, earlier, bound), nodeName, wanted);
  if (renaming) return renaming;

  const unknown = unexplainedIn(record).find((target) => mapping.sharing?.get(target) === "");
  if (unknown && wanted.twinNames === "auto")
    return `node ${nodeName} does not record which namespace has had ${unknown} so far, so its copies would be renamed. Start the agent once with the earlier mapping, or pass --twin-names qualified to rename them`;

  for (const sibling of siblings) {
    const [{ name }, clash] = [sibling, clashWith(mapping, sibling)];
    if (!clash) continue;
    // Siblings that change together start one by one, so one that has stopped does not hold up the first.
    const isNewThere = !record.twinNamespaces?.includes(clash.target);
    if (isNewThere || (await isRenewed(home, { namespace: nodeLeaseNamespace, name })))
      return `node ${name} ${clash.cause}. If that node is no longer used, run "twinlet remove ${name}"`;
  }
  return undefined;
}

function whyRenames(
  [first, ...more]: readonly Pod[],
  nodeName: string,
  { twinNames }: WantedMapping,
): string | undefined {
  if (!first) return undefined;
  const which = `${keyOf(first.metadata)}${more.length > 0 ? ` and ${more.length} more` : ""}`;
  const cause = twinNames === "auto" ? "this mapping" : `--twin-names ${twinNames}`;
  return `${cause} would rename the running twin of ${which}. To do that on purpose, run "kubectl drain ${nodeName}" while the agent runs with its earlier flags, and then start it with these`;
}
