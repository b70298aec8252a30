import { isDeepStrictEqual } from "node:util";
import { agentRecordOf } from "../api/agent-record.ts";
import { warnOnNode } from "../api/node-events.ts";
import { endpointOf } from "../api/provider-identity.ts";
import type { LeadingNode, NodeContext } from "../backend/connection.ts";
import type { Node } from "../kube/types.ts";
import { Mapping } from "../mapping/mapping.ts";
import { clashBetween, recordedMapping, settleMapping } from "../mapping/sharing.ts";
import { isSibling } from "../node/siblings.ts";
import { derive, Live } from "../util/live.ts";
import type { Agent } from "./agent.ts";

/** The node's mapping. It follows the settings, and the siblings that use the same twin namespaces. */
export function followMapping(
  { options, source, homeId }: Agent,
  { name, stored, recorder, homePods, virtualNodes }: LeadingNode & Pick<NodeContext, "homePods" | "virtualNodes">,
): Live<Mapping> {
  const { settings, providerId, providerConfig } = source;
  const { signal } = homePods;
  if (!providerConfig) return derive([settings], () => new Mapping(settings.value.namespaces), signal);

  const identity = { nodeName: name, homeId, providerId, endpoint: endpointOf(providerConfig()) };
  const mappingOf = (node: Node | undefined): Mapping | undefined =>
    node && isSibling(node, identity) ? recordedMapping(agentRecordOf(node)) : undefined;
  const read = (): Map<string, Mapping> =>
    new Map(
      virtualNodes.list().flatMap((node) => {
        const theirs = mappingOf(node);
        return theirs ? [[node.metadata.name, theirs] as const] : [];
      }),
    );
  const siblings = new Live(read());
  virtualNodes.onChange(({ object, previous, removed }) => {
    if (removed || !isDeepStrictEqual(object.metadata.annotations, previous?.metadata.annotations))
      siblings.set(read());
  }, signal);

  let earlier = recordedMapping(stored ? agentRecordOf(stored) : {});
  const settle = (): Mapping => {
    const history = { earlier, siblings: [...siblings.value.values()], pods: () => homePods.list() };
    earlier = settleMapping({ ...settings.value, twinNames: options.twinNames }, history);
    for (const [sibling, theirs] of siblings.value) {
      const clash = clashBetween(earlier, theirs);
      if (clash) warnOnNode(recorder, name, "MappingClash", `Node ${sibling} ${clash.cause}`);
    }
    return earlier;
  };
  return derive([settings, siblings], settle, signal);
}
