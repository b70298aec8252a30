import { agentRecordOf } from "../api/agent-record.ts";
import type { LeadingNode, NodeContext } from "../backend/connection.ts";
import { Handover } from "../mapping/handover.ts";
import { derive, type Live } from "../util/live.ts";
import type { Agent } from "./agent.ts";
import { followMapping } from "./mapping.ts";
import { platformOf, promiseOf, type Platform } from "./platform.ts";
import type { Pools } from "./pools.ts";
import type { ProviderConnection } from "./provider-connection.ts";
import { translationContextOf } from "./translation-context.ts";

/** Puts together what the back end is given for one node, and the platform that the node shows. */
export function nodeContextOf(
  agent: Agent,
  node: LeadingNode & Pick<NodeContext, "homePods" | "virtualNodes">,
  { network, machines }: ProviderConnection,
  { members }: Pools,
  kubeletPort: number,
): { context: NodeContext; platform: Live<Platform> } {
  const { options, source, rules } = agent;
  const { name, stored, virtualNodes } = node;
  const { signal } = node.homePods;
  const { own: mapped, withSiblings } = followMapping(agent, node);
  const translation = derive(
    [mapped, source.settings, network.current, members],
    () =>
      translationContextOf(
        agent,
        { nodeName: name, poolNodes: [...members.value.keys()].sort(), mapping: mapped.value },
        network.current.value,
      ),
    signal,
  );
  const handover = new Handover(translation.value.mapping, options.pods.patienceMs);
  translation.follow(({ mapping }) => handover.update(mapping));

  const platform = derive(
    [machines, translation, source.settings],
    () => {
      const present = virtualNodes.get({ name }) ?? stored;
      return platformOf({
        machines: machines.value,
        patch: translation.value.patch,
        given: { ...options.node.labels, ...source.settings.value.node.labels },
        shown: present?.metadata.labels,
        lastRead: present && agentRecordOf(present).platform,
      });
    },
    signal,
  );
  const openPools = (): NodeContext["pools"]["value"] =>
    new Map([...members.value].flatMap(([each, { pool, isGone }]) => (pool && !isGone ? [[each, pool]] : [])));

  // What is left of a tunnel stays where it is, though the flag may have gone with `--network tunnel`.
  const leftover = !network.current.value.isTunnel && stored && agentRecordOf(stored).tunnel;
  const context: NodeContext = {
    ...node,
    machines,
    pools: derive([members], openPools, signal),
    promiseOf(nodeName) {
      const pool = members.value.get(nodeName)?.pool;
      if (machines.value.state === "loading" || (nodeName !== name && !pool)) return undefined;
      return promiseOf(virtualNodes.get({ name: nodeName })?.metadata.labels ?? {}, platform.value, pool);
    },
    translation,
    relayMapping: withSiblings,
    rules,
    handover,
    hasFixedCapacity: !!source.settings.value.node.capacity,
    tunnel: { ...options.tunnel, ...(leftover && { namespace: leftover.namespace }) },
    kubeletAddress: { address: options.kubelet.address ?? "127.0.0.1", port: kubeletPort },
  };
  return { context, platform };
}
