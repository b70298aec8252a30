import { isDeepStrictEqual } from "node:util";
import { agentRecordOf, type AgentRecord } from "../api/agent-record.ts";
import { warnOnNode } from "../api/node-events.ts";
import { endpointOf } from "../api/provider-identity.ts";
import type { LeadingNode, NodeContext } from "../backend/connection.ts";
import type { Node } from "../kube/types.ts";
import { Mapping } from "../mapping/mapping.ts";
import { recordedMapping, settleMapping, withSiblings } from "../mapping/sharing.ts";
import { clashWith, siblingsAmong, type Sibling } from "../node/siblings.ts";
import { derive, Live } from "../util/live.ts";
import type { Agent } from "./agent.ts";

/** The node's mapping. It follows the settings, and the siblings that use the same twin namespaces. */
export function followMapping(
  { options, source, homeId }: Agent,
  { name, stored, recorder, homePods, virtualNodes }: LeadingNode & Pick<NodeContext, "homePods" | "virtualNodes">,
): { own: Live<Mapping>; withSiblings: Live<Mapping> } {
  const { settings, providerId, providerConfig } = source;
  const { signal } = homePods;
  if (!providerConfig) {
    const own = derive([settings], () => new Mapping(settings.value.namespaces), signal);
    return { own, withSiblings: own };
  }

  const identity = { nodeName: name, homeId, providerId, endpoint: endpointOf(providerConfig()) };
  const read = (): Sibling[] => siblingsAmong(virtualNodes.list(), identity);
  const siblings = new Live(read());
  virtualNodes.onChange(({ object, previous, removed }) => {
    if (removed || !isDeepStrictEqual(object.metadata.annotations, previous?.metadata.annotations))
      siblings.set(read());
  }, signal);

  const recordIn = (node: Node | undefined): Partial<AgentRecord> => (node ? agentRecordOf(node) : {});
  let earlier = recordedMapping(recordIn(stored));
  const settle = (): Mapping => {
    earlier = settleMapping(
      { ...settings.value, twinNames: options.twinNames },
      {
        earlier,
        siblings: siblings.value.map(({ mapping }) => mapping),
        formerlyPlain: recordIn(virtualNodes.get({ name }) ?? stored).formerlyPlain,
        pods: () => homePods.list(),
      },
    );
    for (const sibling of siblings.value) {
      const clash = clashWith(earlier, sibling);
      if (clash) warnOnNode(recorder, name, "MappingClash", `Node ${sibling.name} ${clash.cause}`);
    }
    return earlier;
  };
  const own = derive([settings, siblings], settle, signal);
  const joined = (): Mapping =>
    withSiblings(
      own.value,
      siblings.value.map(({ mapping }) => mapping),
    );
  return { own, withSiblings: derive([own, siblings], joined, signal) };
}
