import { writeKubeconfig } from "../bed/kubeconfig.ts";
import { freePort } from "../bed/ports.ts";
import type { Cluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { tokenOf } from "../support/peered-accounts.ts";
import { providerId, type PeeredClusters } from "../support/peered-clusters.ts";
import { TwinletProcess } from "../support/twinlet.ts";
import { secondAgentAccount, type SecondAgent, type Side } from "./history.ts";
import { steadyNamespaces } from "./schedule.ts";

/** Agents that an operator starts by mistake for the managed node. They have every right, so only they can refuse. */
export class SecondAgents {
  readonly ended: SecondAgent[] = [];
  #peered: PeeredClusters;

  constructor(peered: PeeredClusters) {
    this.#peered = peered;
  }

  async setUp() {
    await Promise.all([this.#peered.consumer, this.#peered.provider].map((cluster) => this.#createAccount(cluster)));
  }

  /** Starts one of each kind, and returns once both have ended. The node's own agent must not be disturbed meanwhile. */
  async run() {
    const tenant = this.#peered.tenantAtHome();
    // A node whose Lease has lapsed may be taken over, so the mistake is made while the Lease is being renewed.
    const { spec } = await tenant.waitFor("leases", providerId);
    await tenant.waitFor("leases", providerId, (lease) => lease.spec.renewTime !== spec.renewTime);
    await Promise.all([
      this.#runOne("another agent", "default", "provider"),
      // The consumer itself serves as the other provider.
      this.#runOne("another provider", tenant.namespace!, "consumer"),
    ]);
  }

  async #runOne(owner: SecondAgent["owner"], tenantNamespace: string, provider: Side) {
    const process = new TwinletProcess();
    process.spawn(this.#peered.bed, [
      "agent",
      `--nodename=${providerId}`,
      `--tenant-namespace=${tenantNamespace}`,
      `--home-kubeconfig=${this.#kubeconfig("consumer")}`,
      `--foreign-kubeconfig=${this.#kubeconfig(provider)}`,
      `--map=${steadyNamespaces[0]}=default`,
      `--listen-port=${await freePort()}`,
    ]);
    const isOver = () =>
      !process.isRunning || process.lines.some((line) => /"(the node is Ready|standing by)/.test(line));
    // One that neither exits nor runs is killed too, and then has no exit code.
    await eventually(isOver).catch(() => {});
    const code = await process.end("SIGKILL");
    this.ended.push({ owner, code, output: process.lines.join("\n"), at: Date.now() });
  }

  #kubeconfig(side: string) {
    return this.#peered.bed.path(`second-agent-${side}.kubeconfig`);
  }

  async #createAccount(cluster: Cluster) {
    const { namespace, name } = secondAgentAccount;
    const apiGroup = "rbac.authorization.k8s.io";
    await cluster.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { namespace, name } });
    await cluster.create({
      apiVersion: `${apiGroup}/v1`,
      kind: "ClusterRoleBinding",
      metadata: { name },
      roleRef: { apiGroup, kind: "ClusterRole", name: "cluster-admin" },
      subjects: [{ kind: "ServiceAccount", namespace, name }],
    });
    const access = { ...cluster.bed.adminAccess(cluster.name), credential: await tokenOf(cluster, namespace, name) };
    writeKubeconfig(this.#kubeconfig(cluster.name), cluster.name, access);
  }
}
