import { readdirSync, readFileSync } from "node:fs";
import { parse } from "yaml";
import type { Cluster } from "./cluster.ts";
import { eventually, eventuallySucceeds, Hopeless } from "./eventually.ts";
import { Identity, shippedRole } from "./identity.ts";
import { uniqueName } from "./names.ts";
import { productFile } from "./product.ts";
import { TwinletProcess } from "./twinlet.ts";

/** Applies all of manifests/crds, and returns once each kind is served. */
export async function installCrds(cluster: Cluster) {
  const folder = productFile("manifests/crds");
  const crds = readdirSync(folder).map((file) => parse(readFileSync(`${folder}/${file}`, "utf8")));
  await Promise.all(crds.map((crd) => cluster.apply(crd)));
  for (const { spec } of crds)
    await eventuallySucceeds(() =>
      cluster.request("GET", `/apis/${spec.group}/${spec.versions[0].name}/${spec.names.plural}`),
    );
}

/**
 * `twinlet controller` with the rights in manifests/rbac. All on one cluster share a Lease, so on the shared bed
 * another file's may be the one at work: a test that stops it needs a private bed.
 */
export class Controller {
  readonly process = new TwinletProcess();
  readonly identity: Identity;
  readonly #cluster: Cluster;
  readonly #kubeconfig: string;

  constructor(cluster: Cluster) {
    const name = uniqueName("controller");
    this.#cluster = cluster;
    this.identity = new Identity(cluster, name);
    this.#kubeconfig = cluster.bed.path(`${name}.yaml`);
  }

  async setUp() {
    await Promise.all([installCrds(this.#cluster), this.identity.create()]);
    await this.#cluster.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: "liqo" } });
    await this.identity.grant(shippedRole("controller.yaml", "ClusterRole", "twinlet-controller"));
    await this.identity.writeKubeconfig(this.#kubeconfig);
    return this;
  }

  /** Returns once it leads or stands by. */
  async start(flags: string[] = []) {
    const from = this.process.lines.length;
    const args = ["controller", `--kubeconfig=${this.#kubeconfig}`, ...flags];
    this.process.spawn(this.#cluster.bed, args, { POD_NAME: this.identity.user });
    await eventually(() => {
      if (!this.process.isRunning) throw new Hopeless(`the controller exited:\n${this.process.lines.join("\n")}`);
      return this.process.lines.slice(from).some((line) => /leading|standing by/.test(line));
    });
    return this;
  }

  stop() {
    return this.process.end("SIGTERM");
  }

  kill() {
    return this.process.end("SIGKILL");
  }
}
