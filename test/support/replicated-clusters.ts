import { stringify } from "yaml";
import type { Bed } from "../bed/bed.ts";
import type { ClusterName } from "../bed/layout.ts";
import type { BedOptions } from "../bed/plan.ts";
import { startBed } from "../bed/start.ts";
import { Cluster } from "./cluster.ts";
import { installCrds } from "./controller.ts";
import { shippedRole } from "./identity.ts";
import { kubeconfigOf, tokenOf } from "./peered-accounts.ts";
import { applyManifests, ControllerReplica, controllerUser, installController } from "./peered-controller.ts";
import { twinletInside } from "./twinlet.ts";

export const primaryName = "kubernetes.kubernetes-admin";
/** The bed's provider, and its third cluster. */
export const eastName = "east.admin-east";
export const westName = "west.admin-west";
/** Who the controller is on a secondary. */
export const targetUser = "system:serviceaccount:default:replica-target";

export interface ReplicationOptions {
  bed?: BedOptions;
  /** Added to the controller's. */
  flags?: string[];
  webhooks?: boolean;
  /** False leaves the kubeconfig Secret to the test. */
  register?: boolean;
  /** False leaves `controller.start()` to the test. */
  start?: boolean;
}

/** A context of the kubeconfig Secret. Its detector is called `<cluster>.<user>`. */
export interface TargetContext {
  context: string;
  cluster: string;
  user: string;
  server: string;
  ca: Buffer;
  /** A kubeconfig's `user`, such as `{ token }`. */
  credential: object;
}

/** Three control planes, the first with `twinlet controller --enable-replicator`. The fields are set by `setUp`. */
export class ReplicatedClusters {
  bed!: Bed;
  primary!: Cluster;
  east!: Cluster;
  west!: Cluster;
  controller!: ControllerReplica;
  /** With the rights of twinlet-replica-target, and addresses inside the bed. */
  contexts!: { east: TargetContext; west: TargetContext };
  #options: ReplicationOptions;
  #stopBed?: () => void;

  constructor(options: ReplicationOptions = {}) {
    this.#options = options;
  }

  get clusters() {
    return [this.primary, this.east, this.west];
  }

  /** Writes the kubeconfig Secret. */
  async register(contexts = [this.contexts.east, this.contexts.west]) {
    await this.primary.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: "kubeconfig" } });
    const data = { config: Buffer.from(kubeconfigWith(contexts)).toString("base64") };
    const metadata = { namespace: "kubeconfig", name: "config" };
    await this.primary.apply({ apiVersion: "v1", kind: "Secret", metadata, data });
  }

  /** Waits until the status is about the present spec, and says "synced". */
  synced(name: string) {
    return this.primary.waitFor("replicators", name, function isSynced({ metadata, status }) {
      return status?.observedGeneration === metadata.generation && status.synced === "synced";
    });
  }

  /** The controller's writes to all three clusters, its Lease aside. */
  async writes(since?: Date) {
    const userOn = (cluster: Cluster) => (cluster === this.primary ? controllerUser : targetUser);
    const all = await Promise.all(this.clusters.map((each) => each.audit(userOn(each), { writes: true, since })));
    return all.flat().filter(({ objectRef }) => objectRef?.resource !== "leases");
  }

  /** Runs the built executable as the primary's administrator, giving `{ code, stdout, stderr }`. */
  tryCli(args: string[], env = {}) {
    const KUBECONFIG = this.bed.kubeconfig("consumer", "inside");
    return twinletInside(this.bed, args, { env: { ...process.env, KUBECONFIG, ...env } });
  }

  printLogs() {
    console.error(`Log of the controller:\n${this.controller?.process.lines.slice(-60).join("\n")}`);
  }

  /** Starts a bed, unless it is given one with a third cluster that is otherwise unused. */
  async setUp(running?: Bed) {
    const { register = true, start = true } = this.#options;
    const { bed, stop } = running
      ? { bed: running, stop: undefined }
      : await startBed({ shape: "simulated", third: true, ...this.#options.bed });
    this.bed = bed;
    this.#stopBed = stop;
    const names: ClusterName[] = ["consumer", "provider", "third"];
    [this.primary, this.east, this.west] = names.map((name) => new Cluster(bed, name));
    const [east, west] = await Promise.all([admit(this.east, "east"), admit(this.west, "west"), this.#install()]);
    this.contexts = { east, west };
    if (register) await this.register();
    if (start) await this.controller.start();
  }

  async dispose() {
    await this.controller?.kill();
    this.#stopBed?.();
  }

  async #install() {
    const { primary } = this;
    const flags = ["--enable-replicator", ...(this.#options.flags ?? [])];
    if (this.#options.webhooks) [this.controller] = await installController(primary, "primary", { flags });
    else {
      await Promise.all([installCrds(primary), applyManifests(primary, "rbac/controller.yaml")]);
      const usual = [`--kubeconfig=${await kubeconfigOf(primary, "liqo", "twinlet-controller")}`];
      this.controller = new ControllerReplica(primary, "controller", usual, flags);
    }
    await applyManifests(primary, "rbac/replicator.yaml");
  }
}

/** A Replicator with all four objects, each called `name`, in a namespace of that name on all three clusters. */
export function aReplicator(name: string, spec = {}) {
  const backend = { service: { name, port: { number: 80 } } };
  return {
    apiVersion: "plumber.jnytnai0613.github.io/v1",
    kind: "Replicator",
    metadata: { name },
    spec: {
      targetCluster: [eastName, westName],
      replicationNamespace: name,
      deploymentName: name,
      // Pods cost CPU, and few tests need any.
      deploymentSpec: { replicas: 0, template: { spec: { containers: [{ name: "web", image: "web:1" }] } } },
      configMapName: name,
      configMapData: { greeting: "hello" },
      serviceName: name,
      serviceSpec: { ports: [{ port: 80 }] },
      ingressName: name,
      ingressSpec: {
        rules: [{ host: `${name}.example.com`, http: { paths: [{ path: "/", pathType: "Prefix", backend }] } }],
      },
      ...spec,
    },
  };
}

export function kubeconfigWith(contexts: TargetContext[]) {
  return stringify({
    apiVersion: "v1",
    kind: "Config",
    contexts: contexts.map(({ context, cluster, user }) => ({ name: context, context: { cluster, user } })),
    clusters: contexts.map(({ cluster, server, ca }) => ({
      name: cluster,
      cluster: { server, "certificate-authority-data": ca.toString("base64") },
    })),
    users: contexts.map(({ user, credential }) => ({ name: user, user: credential })),
  });
}

async function admit(cluster: Cluster, name: string): Promise<TargetContext> {
  const [account, role] = [{ namespace: "default", name: "replica-target" }, "twinlet-replica-target"];
  const apiGroup = "rbac.authorization.k8s.io";
  const common = { apiVersion: `${apiGroup}/v1`, metadata: { name: role } };
  await cluster.apply(shippedRole("replicator.yaml", "ClusterRole", role));
  await cluster.apply({
    ...common,
    kind: "ClusterRoleBinding",
    roleRef: { apiGroup, kind: "ClusterRole", name: role },
    subjects: [{ kind: "ServiceAccount", ...account }],
  });
  await cluster.apply({ apiVersion: "v1", kind: "ServiceAccount", metadata: account });
  const { server, ca } = cluster.bed.adminAccess(cluster.name, "inside");
  const credential = await tokenOf(cluster, account.namespace, account.name);
  return { context: name, cluster: name, user: `admin-${name}`, server, ca, credential };
}
