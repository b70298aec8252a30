import type { Agent } from "./agent.ts";
import { consumer } from "./beds.ts";

/** Returns the Node's Lease once it has been renewed so many more times. Shorten `--node-lease-duration` first. */
export async function renewals(agent: Agent, count: number) {
  const seen = new Set();
  return consumer
    .in("kube-node-lease")
    .waitFor("leases", agent.nodeName, ({ spec }) => seen.add(spec.renewTime).size > count);
}

/** The agent's writes to its Node or the Node's status. */
export async function nodeWrites(agent: Agent, since: Date) {
  const writes = await consumer.audit(agent.user, { writes: true, resource: "nodes", since });
  return writes.map(({ verb, requestURI }) => `${verb} ${requestURI}`);
}
