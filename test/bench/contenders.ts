import { Agent, provider, type Cluster } from "../support/index.ts";
import { namespaceCount, podCount } from "./pods-plan.ts";

/** One way to get a pod onto the provider. */
export interface Contender {
  /** Where the load creates its pods. */
  readonly namespaces: Cluster[];
  readonly node?: string;
  /** Whose writes count, in both audit logs. */
  readonly user?: string;
  /** By name. Their CPU and memory count. */
  readonly pids: () => Record<string, number>;
  /** Kills the agent outright and starts it again as the same replica, as a kubelet would. */
  readonly crash?: () => Promise<void>;
}

export const capacity = { cpu: 1000, memory: "4Ti", pods: 2 * podCount + 200 };

export async function direct(): Promise<Contender> {
  const namespaces = await Promise.all(Array.from({ length: namespaceCount }, () => provider.createNamespace()));
  return { namespaces, pids: () => ({}) };
}

export async function twinlet(): Promise<Contender> {
  const flags = [`--capacity=cpu=${capacity.cpu},memory=${capacity.memory},pods=${capacity.pods}`];
  const agent = new Agent({ namespaces: namespaceCount, flags, defaultElection: true });
  await agent.setUp();
  return {
    namespaces: agent.namespaces.map(({ home }) => home),
    node: agent.nodeName,
    user: agent.user,
    pids: () => ({ agent: agent.process.pid! }),
    async crash() {
      await agent.kill();
      await agent.start({ wait: false });
    },
  };
}
