import { copyFileSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { delimiter } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, beforeEach } from "vitest";
import type { Bed } from "../bed/bed.ts";
import { attempt } from "../bed/commands.ts";
import { loadImage } from "../bed/images.ts";
import type { BedOptions } from "../bed/plan.ts";
import { buildProductImage } from "../bed/product-image.ts";
import { startBed } from "../bed/start.ts";
import { Cluster } from "./cluster.ts";
import { helmHome } from "./helm.ts";

const inCheckout = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const imageName = "registry.example.com/twinlet";

/** The shell blocks under one heading of the getting-started page. */
export function commandsUnder(heading: string) {
  const sections = readFileSync(inCheckout("docs/getting-started.md"), "utf8").split(/^## /m);
  const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? "";
  const blocks = [...section.matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);
  if (blocks.length === 0) throw new Error(`the getting-started page has no commands under "${heading}"`);
  return blocks.join("");
}

/** Two clusters with real nodes that hold our image, and a shell as the getting-started page assumes it. */
class InstalledClusters {
  bed!: Bed;
  consumer!: Cluster;
  provider!: Cluster;
  stop?: () => void;

  async setUp(options?: BedOptions) {
    const image = await buildProductImage();
    try {
      ({ bed: this.bed, stop: this.stop } = await startBed({ shape: "both", ...options }));
      await image.load(this.bed, [`${imageName}:1`, `${imageName}:2`]);
    } finally {
      image.remove();
    }
    const { bed } = this;
    await loadImage(bed, ["docker.io/library/busybox:1.37"], "busybox", ["worker"]);
    this.consumer = new Cluster(bed, "consumer");
    this.provider = new Cluster(bed, "provider");
    // The last object that a new cluster makes for itself: a kubelet's Lease can follow its Node by 10 seconds.
    await this.consumer.in("kube-node-lease").waitFor("leases", "home");
    await this.provider.in("kube-node-lease").waitFor("leases", "worker");
    mkdirSync(bed.path("shell", "bin"), { recursive: true });
    symlinkSync(inCheckout("dist/twinlet.js"), bed.path("shell", "bin", "twinlet"));
    symlinkSync(inCheckout("manifests"), bed.path("shell", "manifests"));
    copyFileSync(bed.kubeconfig("consumer", "inside"), bed.path("shell", "office.yaml"));
    copyFileSync(bed.kubeconfig("provider", "inside"), bed.path("shell", "farm.yaml"));
  }

  /** Stops at the first command that fails, and gives `{ code, stdout, stderr }`. */
  tryShell(script: string) {
    const { bed } = this;
    const PATH = [bed.path("shell", "bin"), bed.env.PATH].join(delimiter);
    return attempt(bed.inside(["bash", "-euc", commandsUnder("Choose an image name") + script]), {
      cwd: bed.path("shell"),
      env: { ...bed.env, ...helmHome(bed.path("helm")), PATH },
    });
  }

  async shell(script: string) {
    const { code, stdout, stderr } = await this.tryShell(script);
    if (code !== 0) throw new Error(`this ended with ${code}:\n${script}\n${stdout}${stderr}`);
    return stdout;
  }

  /** Runs one section of the page, and returns its output. */
  follow(heading: string) {
    return this.shell(commandsUnder(heading));
  }

  async printLogs() {
    for (const cluster of [this.consumer, this.provider]) {
      for (const { metadata, status } of await cluster.list("pods")) {
        const log = await cluster.in(metadata.namespace).get("pods", `${metadata.name}/log?tailLines=40`).catch(String);
        console.log(`--- ${cluster.name} ${metadata.namespace}/${metadata.name} ${status.phase}\n${String(log)}`);
      }
    }
  }
}

/** For all the tests of a file. Read its fields only inside tests and hooks. */
export function useInstalledClusters(options?: BedOptions) {
  const clusters = new InstalledClusters();
  beforeAll(() => clusters.setUp(options), 600_000);
  beforeEach(({ onTestFailed }) => onTestFailed(() => clusters.printLogs()));
  afterAll(() => clusters.stop?.());
  return clusters;
}

/** Every object of every kind, as "plural namespace/name", but for events, which expire by themselves. */
export async function inventory(cluster: Cluster) {
  const kinds = (await cluster.kubectl(["api-resources", "--verbs=list", "-o=name"])).trim().split("\n");
  const names: string[] = [];
  for (const kind of kinds.filter((name) => !/^(events|componentstatuses)\b/.test(name))) {
    for (const { metadata } of await cluster.list(kind))
      names.push(`${kind} ${metadata.namespace ?? ""}/${metadata.name}`);
  }
  return names.toSorted();
}
