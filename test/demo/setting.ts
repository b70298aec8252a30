import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { isInstalled, type Command } from "../bed/commands.ts";
import { loadImage, relayImageNames } from "../bed/images.ts";
import { busyboxImage } from "../bed/layout.ts";
import { BedError } from "../bed/report.ts";
import { startBed } from "../bed/start.ts";
import { Kubectl } from "./kubectl.ts";

/** The clusters that the demo plays on. */
export interface Setting {
  readonly consumer: Kubectl;
  readonly provider: Kubectl;
  readonly image: string;
  readonly runsContainers: boolean;
  /** The clusters have no route between them, the consumer has a real node, and the image is busybox. */
  readonly hasTunnel?: boolean;
  /** What the agent is given, which may differ from what works in the user's shell. */
  readonly agentFlags: readonly string[];
  /** Makes a command run where the agent belongs. */
  readonly place: (command: Command) => Command;
  /** Has the process end with the clusters, if those are ours. */
  readonly adopt?: (name: string, pid: number) => void;
}

export async function newClusters(): Promise<Setting> {
  const { bed } = await startBed({ shape: "apart" });
  if (bed.apart) await loadImage(bed, relayImageNames, "node");
  return {
    consumer: new Kubectl(bed.binary("kubectl"), bed.kubeconfig("consumer", "outside")),
    provider: new Kubectl(bed.binary("kubectl"), bed.kubeconfig("provider", "outside")),
    image: busyboxImage,
    runsContainers: bed.runsContainers,
    hasTunnel: bed.apart,
    agentFlags: [
      ...kubeconfigFlags(bed.kubeconfig("consumer", "inside"), bed.kubeconfig("provider", "inside")),
      ...["--node-ip", bed.hostAddress],
      ...(bed.apart ? ["--network", "tunnel"] : []),
    ],
    place: (command) => bed.inside(command),
    adopt: (name, pid) => bed.processes.adopt(name, pid),
  };
}

export async function givenClusters(home: string, foreign: string, image: string): Promise<Setting> {
  if (!isInstalled("kubectl")) throw new BedError("kubectl is not on PATH; install it to use your own clusters");
  const [consumer, provider] = await Promise.all([reach(home), reach(foreign)]);
  const agentFlags = kubeconfigFlags(consumer.kubeconfig, provider.kubeconfig);
  return { consumer, provider, image, runsContainers: true, agentFlags, place: (command) => command };
}

export function kubeconfigFlags(home: string, foreign: string): string[] {
  return ["--home-kubeconfig", home, "--foreign-kubeconfig", foreign];
}

async function reach(kubeconfig: string): Promise<Kubectl> {
  // npm runs scripts in the project's root, and says in INIT_CWD where the user stood.
  const file = resolve(process.env.INIT_CWD ?? ".", kubeconfig);
  if (!existsSync(file)) throw new BedError(`there is no kubeconfig at ${file}`);
  const kubectl = new Kubectl("kubectl", file);
  // Given a kubeconfig that names no cluster, kubectl would try a default address.
  await kubectl.run(["config", "view", "--minify"]);
  await kubectl.run(["get", "--raw=/version", "--request-timeout=15s"]);
  return kubectl;
}
