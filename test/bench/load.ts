import { eventually, type Cluster } from "../support/index.ts";

/** Does the work for each item, 16 at a time. */
export async function forEach<T>(items: readonly T[], work: (item: T) => Promise<unknown>): Promise<void> {
  const left = items.values();
  const worker = async () => {
    for (const item of left) await work(item);
  };
  await Promise.all(Array.from({ length: 16 }, worker));
}

/** Waits for some heartbeats, by which time the agent has done all that its start or the last load asked of it. */
export async function heartbeats(consumer: Cluster, nodeName: string, count: number): Promise<void> {
  const seen = new Set();
  await eventually(async () => {
    seen.add((await consumer.in("kube-node-lease").get("leases", nodeName)).spec.renewTime);
    return seen.size > count;
  });
}
