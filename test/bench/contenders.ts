import { fileURLToPath } from "node:url";
import { flags } from "../bed/commands.ts";
import { Agent, bed, isReady, provider, type Cluster } from "../support/index.ts";
import { namespaceCount, podCount } from "./pods-plan.ts";

/** One way to get a pod onto the provider. */
export interface Contender {
  /** Where the load creates its pods. */
  readonly namespaces: Cluster[];
  readonly node?: string;
  /** Whose writes count, in both audit logs. */
  readonly user?: string;
  /** Those of the bed's processes whose CPU and memory count. */
  readonly processes: string[];
}

const built = fileURLToPath(new URL("../../dist/twinlet.js", import.meta.url));
export const capacity = { cpu: 1000, memory: "4Ti", pods: 2 * podCount + 200 };
export const pidOf = (name: string) => bed.processes.identity(name)!.pid;

export async function direct(): Promise<Contender> {
  const namespaces = await Promise.all(Array.from({ length: namespaceCount }, () => provider.createNamespace()));
  return { namespaces, processes: [] };
}

export async function twinlet(bundle = built): Promise<Contender> {
  const agent = new Agent({ namespaces: namespaceCount, start: false });
  await agent.setUp();
  const settings = flags({
    nodename: agent.nodeName,
    "node-ip": bed.hostAddress,
    "listen-port": agent.port,
    "home-kubeconfig": agent.kubeconfigs.consumer,
    "foreign-kubeconfig": agent.kubeconfigs.provider,
    map: agent.namespaces.map(({ home, twin }) => `${home.namespace}=${twin.namespace}`).join(","),
    capacity: `cpu=${capacity.cpu},memory=${capacity.memory},pods=${capacity.pods}`,
  });
  // Linux shares the cores out by session. So every agent is a process of the bed, and none a child of the load.
  bed.processes.launch("agent", [process.execPath, bundle, "agent", ...settings]);
  return onceReady(agent, ["agent"]);
}

export async function onceReady(agent: Agent, processes: string[]): Promise<Contender> {
  await bed.waitFor("the virtual node", async () => isReady(await agent.node()));
  return { namespaces: agent.namespaces.map(({ home }) => home), node: agent.nodeName, user: agent.user, processes };
}
