import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { Api } from "./api.ts";
import { backUp, type Backup } from "./backup.ts";
import { binaryFolder, binaryNames, type BinaryName, type VersionedName } from "./binaries.ts";
import type { Command } from "./commands.ts";
import type { Access } from "./kubeconfig.ts";
import { bridgeAddress, realNodes, spacePath, stateFolder, type ClusterName, type NodeName } from "./layout.ts";
import { Processes } from "./processes.ts";
import { BedError } from "./report.ts";
import { waitFor } from "./wait.ts";

export interface BedDescription {
  readonly name: string;
  readonly isolated: boolean;
  readonly nodes: readonly NodeName[];
  /** The clusters have DNS, share one pod range, and have no route between them. */
  readonly apart: boolean;
  /** The cluster that runs the oldest supported Kubernetes, if one does. */
  readonly oldest?: ClusterName | undefined;
  readonly binaryFolders: Readonly<Record<BinaryName, string>>;
  /** Each API server's port inside the bed, and on the loopback of whoever started the bed. */
  readonly ports: Readonly<Record<ClusterName, Readonly<Record<Side, number>>>>;
}

export type Side = "inside" | "outside";

/** A handle on a bed, which any process can open by name. */
export class Bed {
  readonly name: string;
  readonly folder: string;
  readonly isolated: boolean;
  readonly nodes: readonly NodeName[];
  readonly apart: boolean;
  readonly ports: BedDescription["ports"];
  readonly processes: Processes;
  readonly #description: BedDescription;

  constructor(description: Omit<BedDescription, "binaryFolders"> & Partial<BedDescription>) {
    const binaryFolders = Object.fromEntries(binaryNames.map((name) => [name, binaryFolder(name)]));
    this.#description = { binaryFolders: binaryFolders as BedDescription["binaryFolders"], ...description };
    ({
      name: this.name,
      isolated: this.isolated,
      nodes: this.nodes,
      apart: this.apart,
      ports: this.ports,
    } = description);
    this.folder = stateFolder(this.name);
    this.processes = new Processes(this.folder);
  }

  static open(name: string): Bed {
    const file = join(stateFolder(name), "bed.json");
    if (!existsSync(file)) {
      throw new BedError(`no bed named "${name}" is up; start it with \`npm run bed -- up --name ${name}\``);
    }
    return new Bed(JSON.parse(readFileSync(file, "utf8")) as BedDescription);
  }

  /** Lets others open it. */
  publish(): void {
    writeFileSync(this.path("bed.json"), JSON.stringify(this.#description));
  }

  get runsContainers(): boolean {
    return this.nodes.length > 0;
  }

  /** Where API servers and pods reach a program that runs inside the bed. */
  get hostAddress(): string {
    return this.isolated ? bridgeAddress : "127.0.0.1";
  }

  /** Where this very process is. */
  get side(): Side {
    const isInside = !this.isolated || statSync("/proc/self/ns/net").ino === statSync(spacePath(this.name)).ino;
    return isInside ? "inside" : "outside";
  }

  /** For commands that run inside: the binaries are on PATH. */
  get env(): NodeJS.ProcessEnv {
    const folders = new Set(Object.values(this.#description.binaryFolders));
    return { ...process.env, PATH: [...folders, process.env.PATH].join(delimiter), TWINLET_BED: this.name };
  }

  path(...parts: string[]): string {
    return join(this.folder, ...parts);
  }

  binary(name: BinaryName): string {
    return join(this.#description.binaryFolders[name], name);
  }

  isOldest(cluster: ClusterName): boolean {
    return this.#description.oldest === cluster;
  }

  component(cluster: ClusterName, name: VersionedName): string {
    return this.binary(this.isOldest(cluster) ? `${name}-oldest` : name);
  }

  /** Wraps a command so that it runs in the bed's network. */
  inside(command: Command): Command {
    // `ip netns exec` would remount /sys and hide the cgroup mounts.
    return this.isolated ? ["nsenter", `--net=${spacePath(this.name)}`, ...command] : command;
  }

  kubeconfig(cluster: ClusterName, side = this.side): string {
    return this.path(side === "inside" ? `${cluster}.inside.kubeconfig` : `${cluster}.kubeconfig`);
  }

  adminAccess(cluster: ClusterName, side = this.side): Access {
    const read = (file: string): Buffer => readFileSync(this.path(cluster, file));
    return {
      server: `https://${side === "inside" ? this.hostAddress : "127.0.0.1"}:${this.ports[cluster][side]}`,
      ca: read("ca.crt"),
      credential: { cert: read("admin.crt"), key: read("admin.key") },
    };
  }

  /** The same administrator with a token, which spares the API server verifying a certificate on every request. */
  tokenAccess(cluster: ClusterName, side = this.side): Access {
    const token = readFileSync(this.path(cluster, "admin.token"), "utf8");
    return { ...this.adminAccess(cluster, side), credential: { token } };
  }

  api(cluster: ClusterName): Api {
    return new Api(this.tokenAccess(cluster));
  }

  auditLog(cluster: ClusterName): string {
    return this.path("log", `${cluster}-audit.jsonl`);
  }

  podRange(node: NodeName): string {
    return realNodes[this.apart ? "worker" : node].podRange;
  }

  /** Copies one cluster's etcd data. Restore it only in a private bed. */
  backUp(cluster: ClusterName): Promise<Backup> {
    return backUp(this, cluster);
  }

  /** Gives up at once, with its log, if one of the bed's processes crashes meanwhile. */
  waitFor(what: string, condition: () => Promise<unknown>): Promise<void> {
    return waitFor(what, async () => {
      this.processes.assertNoneCrashed();
      return Boolean(await condition());
    });
  }
}
