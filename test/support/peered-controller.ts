import { readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";
import { bedScript } from "../bed/commands.ts";
import { freePort } from "../bed/ports.ts";
import type { Cluster } from "./cluster.ts";
import { installCrds } from "./controller.ts";
import { eventually, eventuallySucceeds, Hopeless } from "./eventually.ts";
import { kubeconfigOf } from "./peered-accounts.ts";
import { productFile } from "./product.ts";
import { TwinletProcess } from "./twinlet.ts";

export const controllerUser = "system:serviceaccount:liqo:twinlet-controller";

export interface SideOptions {
  id?: string;
  /** Added to the usual ones. */
  flags?: string[];
  /** With more than one, the API server's connections are dealt out among those that run. The first leads. */
  replicas?: number;
  /** False installs the manifests, and leaves `start()` to the test. */
  start?: boolean;
  /** False leaves the cluster bare: no manifests, no controller. */
  install?: boolean;
}

/** One replica of `twinlet controller`, with its webhooks. */
export class ControllerReplica {
  readonly process = new TwinletProcess();
  readonly name: string;
  #cluster: Cluster;
  #usualFlags: string[];
  #flags: string[];

  constructor(cluster: Cluster, name: string, usualFlags: string[], flags: string[]) {
    this.name = name;
    this.#cluster = cluster;
    this.#usualFlags = usualFlags;
    this.#flags = flags;
  }

  get output() {
    return this.process.lines.join("\n");
  }

  /** Returns once it leads or stands by. Flags given here replace those of the options, for this run. */
  async start(flags = this.#flags) {
    const from = this.process.lines.length;
    // Under its old name, a replica that was killed takes its Lease back at once.
    this.process.spawn(this.#cluster.bed, ["controller", ...this.#usualFlags, ...flags], { POD_NAME: this.name });
    await eventuallySucceeds(async () => {
      if (!this.process.isRunning) throw new Hopeless(`${this.name} exited:\n${this.output}`);
      if (this.process.lines.slice(from).some((line) => /leading|standing by/.test(line))) return;
      throw new Error(`${this.name} neither leads nor stands by:\n${this.output}`);
    });
  }

  stop() {
    return this.process.end("SIGTERM");
  }

  kill() {
    return this.process.end("SIGKILL");
  }

  async restart(flags?: string[]) {
    await this.stop();
    await this.start(flags);
  }
}

/** Applies the shipped manifests, and returns the replicas, not yet started. */
export async function installController(cluster: Cluster, id: string, { flags = [], replicas = 1 }: SideOptions) {
  const { bed } = cluster;
  await Promise.all([installCrds(cluster), applyManifests(cluster, "rbac/controller.yaml", "runtime-class.yaml")]);
  const ports = await Promise.all(Array.from({ length: replicas }, freePort));
  const front = replicas > 1 ? await startBalancer(cluster, ports) : ports[0];
  const usual = [
    `--kubeconfig=${await kubeconfigOf(cluster, "liqo", "twinlet-controller")}`,
    `--cluster-id=${id}`,
    `--webhook-url=https://127.0.0.1:${front}`,
    // An API server on loopback publishes no address.
    ...(bed.isolated ? [] : [`--api-server-address-override=${bed.adminAccess(cluster.name).server}`]),
  ];
  return ports.map((port, index) => {
    const own = replicas > 1 ? [`--webhook-address=127.0.0.1:${port}`] : [];
    return new ControllerReplica(cluster, `${cluster.name}-controller-${index}`, [...usual, ...own], flags);
  });
}

export async function applyManifests(cluster: Cluster, ...files: string[]) {
  for (const file of files) {
    const text = readFileSync(productFile(`manifests/${file}`), "utf8");
    for (const document of parseAllDocuments(text)) await cluster.apply(document.toJS());
  }
}

async function startBalancer({ bed, name }: Cluster, backends: number[]) {
  const [port, process] = [await freePort(), `${name}-balancer`];
  bed.processes.launch(process, bed.inside(bedScript("balancer-process.ts", ...[port, ...backends].map(String))));
  await eventually(() => readFileSync(bed.processes.logFile(process), "utf8").includes("listening"));
  return port;
}
