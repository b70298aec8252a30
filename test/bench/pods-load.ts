import { setTimeout as sleep } from "node:timers/promises";
import { pods } from "../../src/kube/resources.ts";
import { aPod, bed, eventually, isReady, provider } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { pidOf, type Contender } from "./contenders.ts";
import { median, seconds } from "./figures.ts";
import { forEach } from "./load.ts";
import { cpuMs } from "./usage.ts";

const labels = { bench: "pods" };
const nameOf = (index: number) => `pod-${index}`;

export const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

/** The same pods, and the same watch of them, for every contender. */
export async function podLoad({ namespaces, node, processes }: Contender) {
  const watch = await observe(namespaces[0], pods, "bench=pods");
  const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);
  const placeOf = (index: number) => namespaces[index % namespaces.length];
  // No name is used twice, so that nothing waits for what an earlier pod has left.
  let [first, next] = [0, 0];

  /** Seconds until these new pods are Ready, whatever becomes of the others. */
  const add = (count: number) =>
    seconds(async () => {
      const indexes = range(next, (next += count));
      const names = new Set(indexes.map(nameOf));
      await forEach(indexes, (index) => placeOf(index).create(aPod(nameOf(index), { node, labels })));
      await watch.count(count, (pod) => names.has(pod.metadata.name) && isReady(pod));
    });

  /** Seconds until all are gone. */
  const clear = () =>
    seconds(async () => {
      await forEach(range(first, (first = next)), (index) => placeOf(index).delete("pods", nameOf(index)));
      await watch.count(0);
    });

  /** KWOK does not wait for a pod's token. This does, and for all other work that the contender has put off. */
  async function settle() {
    const used = () => sum(processes.map(pidOf).map(cpuMs));
    const isSettled = async () => {
      const before = used();
      await sleep(1000);
      bed.processes.assertNoneCrashed();
      if (used() - before > 20) return false;
      const tokens = (await provider.list("secrets")).filter(({ metadata }) => metadata.name.startsWith("pod-"));
      return tokens.length === (node ? next - first : 0);
    };
    await eventually(isSettled, { timeoutMs: 600_000 });
  }

  /** The median of the seconds until Ready. */
  async function alone() {
    const times = [];
    for (let run = 0; run < 61; run++) {
      times.push(await add(1));
      await clear();
      // What follows a pod's end must not count against the next.
      await sleep(100);
    }
    return median(times);
  }

  return { add, clear, settle, alone };
}
