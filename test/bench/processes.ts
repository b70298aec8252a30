import { pods } from "../../src/kube/resources.ts";
import { isReady } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { PluginAgent } from "../support/plugin.ts";
import { seconds, type Figure } from "./figures.ts";
import { forEach } from "./load.ts";
import { cpuMs, peakMiB } from "./usage.ts";

export async function measure(total = 200): Promise<Figure[]> {
  const agent = new PluginAgent({ flags: [`--capacity=pods=${2 * total}`] });
  try {
    await agent.setUp();
    const { home, nodeName } = agent;
    const watch = await observe(home, pods, `bench=${nodeName}`);
    const options = { labels: { bench: nodeName }, container: { command: ["sleep", "3600"] } };
    const names = Array.from({ length: total }, (_, index) => `pod-${index}`);
    const pids = [agent.process.pid!, agent.plugin.pid!];
    const cpuBefore = pids.map(cpuMs);
    const ready = await seconds(async () => {
      await forEach(names, (name) => home.create(agent.pod(name, options)));
      await watch.count(total, isReady);
    });
    const gone = await seconds(async () => {
      await forEach(names, (name) => home.delete("pods", name));
      await watch.count(0);
    });
    watch.stop();
    return [
      { name: "all Ready", value: ready, unit: "s", atMost: 10 },
      { name: "all gone", value: gone, unit: "s" },
      ...["the agent's", "the plug-in's"].flatMap((whose, index) => [
        { name: `${whose} CPU in a pod's life`, value: (cpuMs(pids[index]) - cpuBefore[index]) / total, unit: "ms" },
        { name: `${whose} resident memory, peak`, value: peakMiB(pids[index]), unit: "MiB" },
      ]),
    ];
  } finally {
    await agent.dispose();
  }
}
