import { once } from "node:events";
import { Command } from "commander";
import { exitOnSignals, runMain, stopSignals } from "../bed/main.ts";
import { BedError } from "../bed/report.ts";
import { Demo, heading } from "./demo.ts";
import { givenClusters, newClusters } from "./setting.ts";

interface Flags {
  readonly homeKubeconfig?: string;
  readonly foreignKubeconfig?: string;
  readonly image?: string;
}

async function onNewClusters(): Promise<void> {
  // The bed goes as a whole when this process exits, so nothing needs removing piece by piece.
  exitOnSignals();
  heading("Starting two Kubernetes clusters, the consumer and the provider");
  const never = new AbortController().signal;
  await present(new Demo(await newClusters(), never), never);
}

async function onGivenClusters(home: string, foreign: string, image: string): Promise<number> {
  const setting = await givenClusters(home, foreign, image);
  const interruption = new AbortController();
  for (const signal of stopSignals) process.on(signal, () => interruption.abort());
  const demo = new Demo(setting, interruption.signal);
  let isClean: boolean;
  try {
    await present(demo, interruption.signal);
  } catch (error) {
    if (!interruption.signal.aborted) throw error;
  } finally {
    heading("Removing what the demo made");
    isClean = await demo.leftovers.removeAll();
  }
  return isClean ? 0 : 1;
}

async function present(demo: Demo, interruption: AbortSignal): Promise<void> {
  try {
    await demo.play();
    if (!process.stdout.isTTY || interruption.aborted) return;
    console.log("\nIt all stays up until you press Ctrl-C.");
    await Promise.race([once(interruption, "abort"), demo.agent?.exited]);
    if (!interruption.aborted) demo.agent?.assertRunning();
  } catch (error) {
    if (demo.agent && !interruption.aborted) console.error(`\nThe agent's log ends:\n${demo.agent.recentLog()}`);
    throw error;
  }
}

const { homeKubeconfig, foreignKubeconfig, image } = new Command("npm run demo --")
  .description("Runs a Deployment through a virtual node: between two new clusters, or with all three flags, yours")
  .option("--home-kubeconfig <file>", "the consumer, which gets the virtual node")
  .option("--foreign-kubeconfig <file>", "the provider, which runs the containers")
  .option("--image <name>", "one that the provider can get and that keeps running, such as nginx")
  .parse()
  .opts<Flags>();

await runMain("demo", () => {
  if (homeKubeconfig && foreignKubeconfig && image) return onGivenClusters(homeKubeconfig, foreignKubeconfig, image);
  if ([homeKubeconfig, foreignKubeconfig, image].every((flag) => flag === undefined)) return onNewClusters();
  throw new BedError("to use your own clusters, give all of --home-kubeconfig, --foreign-kubeconfig and --image");
});
