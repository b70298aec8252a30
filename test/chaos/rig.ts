import { X509Certificate } from "node:crypto";
import { renameSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { agentRecordOf } from "../../src/api/agent-record.ts";
import { qualifiedName } from "../../src/mapping/qualified-names.ts";
import { whileStopped } from "../bed/backup.ts";
import type { Bed } from "../bed/bed.ts";
import { copyEtcdData } from "../bed/etcd.ts";
import { writeKubeconfig } from "../bed/kubeconfig.ts";
import { eventuallySucceeds } from "../support/eventually.ts";
import { credentialIn, tokenOf } from "../support/peered-accounts.ts";
import { PeeredClusters, providerId } from "../support/peered-clusters.ts";
import { EtcdRecord } from "./etcd.ts";
import { sides, type History, type Side } from "./history.ts";
import { PlayedKubelet, realClass } from "./kubelet.ts";
import { FaultyProxy } from "./proxy.ts";
import {
  links,
  namespaces,
  sharedNamespace,
  steadyNamespaces,
  takenName,
  type LinkName,
  type Step,
} from "./schedule.ts";
import { SecondAgents } from "./second-agents.ts";
import { anObject, anOffloading } from "./workload.ts";

const grantedMilliCpu = 5000;
/** A pod made straight with the slice's credential. The scheduler at home does not know of it, so the Quota bites. */
const squatter = { name: "squatter", milliCpu: 4200 };
const sliceSecret = `kubeconfig-resourceslice-${providerId}`;
export const plantedKinds = ["pods", "configmaps", "secrets", "services", "persistentvolumeclaims"];

/** Peered clusters in which every connection of the product's goes through a proxy, and the faults that they can have. */
export class Rig {
  readonly peered: PeeredClusters;
  readonly record: EtcdRecord;
  readonly secondAgents: SecondAgents;
  /** What the faults did to requests and processes. */
  readonly hits = new Map<string, number>();
  kubelet!: PlayedKubelet;
  history!: History;
  #bed: Bed;
  #isShared: boolean;
  #proxies = {} as Record<LinkName, FaultyProxy>;
  #tokens = new Map<string, string>();
  #backups = new Map<Side, string>();
  #kills: Promise<void>[] = [];
  #squatted = "";
  #isStopped = false;

  constructor(bed: Bed, { backend, shared = false }: { backend: string; shared?: boolean }) {
    this.#bed = bed;
    this.#isShared = shared;
    this.record = new EtcdRecord(bed, (change) => this.kubelet.see(change));
    const agentFlags = [
      `--home-kubeconfig=${this.#kubeconfig("agent-home")}`,
      `--pod-backend=${backend}`,
      "--klog.v=4",
      // A played kubelet runs no relay.
      ...(shared ? ["--relay-dns=false"] : []),
    ];
    this.peered = new PeeredClusters({
      consumer: { start: false },
      provider: { start: false, replicas: 2 },
      agentFlags,
    });
    this.secondAgents = new SecondAgents(this.peered);
  }

  async setUp() {
    const { peered, record } = this;
    await peered.setUp(this.#bed);
    this.kubelet = new PlayedKubelet(peered.provider, record);
    const { runs, takenAway } = this.kubelet;
    this.history = { changes: record.changes, runs, takenAway, foreign: new Map(), grantedMilliCpu };
    record.follow();
    await Promise.all([this.kubelet.replaceKwok(), this.#createClasses(), this.secondAgents.setUp()]);
    for (const link of links) {
      this.#proxies[link] = new FaultyProxy(this.#clusterOf(link), (what) => this.#hit(what));
      await this.#proxies[link].listen();
    }
    await Promise.all(sides.map((side) => this.#startControllers(side)));
    await Promise.all([peered.peer([`--cpu=${grantedMilliCpu}m`, "--pods=500"]), this.#issueToken("agent-home")]);
    const twin = await (this.#isShared ? this.#offloadIntoOne() : this.#offloadSeparately());
    await this.#squat(twin.namespace!);
    void this.#renewWhenExpired();
  }

  async backUp(side: Side) {
    this.#backups.set(side, await copyEtcdData(this.#bed, side));
  }

  /** Resolves once the fault is over. */
  async inflict({ what, target, ms = 0, count = 0, variant, namespace, name }: Step) {
    const proxy = this.#proxies[target as LinkName];
    switch (what) {
      case "cut":
        return proxy.cut(ms);
      case "stall":
        return proxy.stall(ms);
      case "lose replies":
        return proxy.loseReplies(variant!, count);
      case "answer 429":
        return proxy.refuse(429, count);
      case "answer 500":
        return proxy.refuse(500, count);
      case "answer as a gateway":
        return proxy.refuse(Number(variant), count);
      case "answer deletes as a gateway":
        return proxy.refuseDeletes(Number(variant), count);
      case "answer all as a gateway":
        return proxy.refuseAll(Number(variant), ms);
      case "restore etcd":
        return this.#restore(target as Side);
      case "start second agents":
        // They may take a node whose own agent is away, so that agent's faults end first.
        await Promise.all(this.#kills);
        this.#proxies["agent-home"].heal();
        return this.secondAgents.run();
      case "refuse a pod's status":
        return this.#proxies["agent-home"].refusePath(`/api/v1/namespaces/${namespace}/pods/${name}/status`, ms);
      case "compact etcd":
        return this.record.compact();
      case "expire a token":
        return this.#issueToken(target as LinkName);
      case "expire the certificate":
        return void this.#proxies["peers-provider"].expired.add(this.#sliceSerial());
      case "kill the agent":
        this.#kills.push(this.#kill(this.#agents()[0], "agents", ms));
        return this.#kills.at(-1);
      case "kill the standby":
        return this.#kill(this.#agents()[1], "standbys");
      case "kill a controller": {
        const replicas = this.peered.replicas[target!];
        return this.#kill(replicas[count % replicas.length].process, "controllers");
      }
      case "restart an API server": {
        this.#bed.processes.stop(`${target}-apiserver`);
        await this.record.compact();
        this.#bed.processes.start(`${target}-apiserver`);
        const api = this.#bed.api(target as "consumer" | "provider");
        return this.#bed.waitFor(`the ${target}'s API server`, () => api.tryGet("/readyz"));
      }
      default:
        throw new Error(`there is no fault "${what}"`);
    }
  }

  /** Ends the faults, and leaves the Quota room for every pod. */
  async heal() {
    for (const proxy of Object.values(this.#proxies)) proxy.heal();
    await eventuallySucceeds(() => this.peered.provider.in(this.#squatted).delete("pods", squatter.name));
  }

  logs(): Record<string, string> {
    const controllers = Object.values(this.peered.replicas).flat();
    const agents = this.peered.agents?.output(providerId) ?? "";
    const seconds = this.secondAgents.ended.map(({ output }) => output).join("\n");
    return {
      agents,
      "second-agents": seconds,
      ...Object.fromEntries(controllers.map(({ name, output }) => [name, output])),
    };
  }

  dispose() {
    this.#isStopped = true;
    return this.peered.dispose();
  }

  /** Returns the first twin namespace. */
  async #offloadSeparately() {
    const twins = await Promise.all(namespaces.map(async (name) => (await this.peered.offload(name)).twin));
    await Promise.all(twins.slice(0, steadyNamespaces.length).map((twin) => this.#plant(twin, [takenName])));
    return twins[0];
  }

  /** The first namespace is there alone before the others join, so the run has both plain and qualified names. */
  async #offloadIntoOne() {
    const [first, ...others] = namespaces;
    const offloading = anOffloading({ shared: true });
    const { home, twin } = await this.peered.offload(first, offloading.spec);
    await home.create(anObject("configmaps", "item-first", "first"));
    await twin.waitFor("configmaps", "item-first");
    await home.patch("namespaceoffloadings", "offloading", { metadata: offloading.metadata });
    for (const name of others) {
      const joining = await this.peered.consumer.createNamespace(name);
      await joining.create(offloading);
      await joining.waitFor("namespaceoffloadings", "offloading", ({ status }) => status?.offloadingPhase === "Ready");
    }
    const qualified = steadyNamespaces.map((namespace) => qualifiedName({ namespace, name: takenName }));
    await this.#plant(twin, [takenName, ...qualified]);
    // The Node learns this at a ping. Until then, and while no pod runs, a second agent cannot tell its provider from another.
    await this.peered.consumer.waitFor(
      "nodes",
      providerId,
      (node) => !!agentRecordOf(node).provider?.rootCaUids?.[sharedNamespace],
    );
    return twin;
  }

  #hit(what: string, count = 1) {
    this.hits.set(what, (this.hits.get(what) ?? 0) + count);
  }

  #restore(side: Side) {
    return whileStopped(this.#bed, side, async () => {
      const changes = await this.record.restore(side, this.#backups.get(side)!);
      this.#hit(`changes by restores of the ${side}`, changes.length);
    });
  }

  #clusterOf(link: LinkName) {
    return this.peered[link.includes("provider") ? "provider" : "consumer"];
  }

  #kubeconfig(link: LinkName) {
    return this.#bed.path(`${link}.kubeconfig`);
  }

  /** Puts a new token in the link's kubeconfig, and has the one before it refused. */
  async #issueToken(link: LinkName) {
    const cluster = this.#clusterOf(link);
    const [namespace, account] =
      link === "agent-home" ? [this.peered.tenantAtHome().namespace!, providerId] : ["liqo", "twinlet-controller"];
    const credential = await eventuallySucceeds(() => tokenOf(cluster, namespace, account), { timeoutMs: 120_000 });
    const [file, { server, expired }] = [this.#kubeconfig(link), this.#proxies[link]];
    writeKubeconfig(`${file}.new`, cluster.name, { ...this.#bed.adminAccess(cluster.name), server, credential });
    renameSync(`${file}.new`, file);
    expired.add(this.#tokens.get(link) ?? "");
    this.#tokens.set(link, credential.token);
  }

  #sliceSerial() {
    const secret = this.record.state.get(`consumer/secrets/${this.peered.tenantAtHome().namespace}/${sliceSecret}`);
    return new X509Certificate(credentialIn(secret).cert!).serialNumber;
  }

  /** The product cannot know that the proxy has cut a certificate's life short, so it is asked to renew. */
  async #renewWhenExpired() {
    const patch = { metadata: { annotations: { "liqo.io/renew": "true" } } };
    for (; !this.#isStopped; await sleep(500)) {
      if (!this.#proxies["peers-provider"].expired.has(this.#sliceSerial())) continue;
      await this.peered
        .tenantAtHome()
        .patch("identities", `resourceslice-${providerId}`, patch)
        .catch(() => {});
    }
  }

  /** Each is started again whenever it ends, as a kubelet would do. */
  async #startControllers(side: "consumer" | "provider") {
    await this.#issueToken(`${side}-controller`);
    const flags = [`--kubeconfig=${this.#kubeconfig(`${side}-controller`)}`, "--klog.v=4"];
    if (side === "consumer") flags.push('--agent-defaults={"replicas":2}');
    else flags.push(`--api-server-address-override=${this.#proxies["peers-provider"].server}`);
    flags.push(`--real-storage-class-name=${realClass}`);
    for (const replica of this.peered.replicas[side]) {
      await replica.start(flags);
      void (async () => {
        for (; !this.#isStopped; await sleep(200))
          if (!replica.process.isRunning) void replica.start(flags).catch(() => {});
      })();
    }
  }

  /** The one that last reported the node Ready, and has not stood by since, comes first. */
  #agents() {
    const leads = ({ lines }) =>
      /Ready/.test(lines.findLast((line) => /"(the node is Ready|standing by)/.test(line)) ?? "");
    return this.peered.agents.running(providerId).sort((a, b) => Number(leads(b)) - Number(leads(a)));
  }

  /** It is frozen first for as long as it is to stay away, since a dead one is started again at once. */
  async #kill(victim, what: string, awayMs = 0) {
    if (!victim?.isRunning) return;
    const { pid } = victim;
    this.#hit(`${what} killed`);
    process.kill(pid, "SIGSTOP");
    await sleep(awayMs);
    if (victim.pid === pid) await victim.end("SIGKILL");
  }

  async #createClasses() {
    const aClass = (name: string, provisioner: string, reclaimPolicy = "Delete") => {
      return { apiVersion: "storage.k8s.io/v1", kind: "StorageClass", metadata: { name }, provisioner, reclaimPolicy };
    };
    await this.peered.provider.create(aClass(realClass, "test.twinlet.dev/none"));
    for (const policy of ["Delete", "Retain"])
      await this.peered.consumer.create(aClass(policy.toLowerCase(), "liqo.io/storage", policy));
  }

  /** One object of each kind under each name that a copy would have too, and one that is another consumer's. */
  async #plant(twin, takenNames: string[]) {
    await twin.waitFor("serviceaccounts", "default");
    const another = {
      "offloading.liqo.io/origin": "another",
      "offloading.liqo.io/destination": providerId,
      "offloading.liqo.io/nodename": providerId,
    };
    const labelsByName = { ...Object.fromEntries(takenNames.map((name) => [name, {}])), anothers: another };
    for (const plural of plantedKinds) {
      for (const [name, labels] of Object.entries(labelsByName)) {
        const object = plural === "pods" ? gatedPod(name, 0) : anObject(plural, name, "foreign", "none");
        await twin.create({ ...object, metadata: { name, labels } });
        this.history.foreign.set(`provider/${plural}/${twin.namespace}/${name}`, Date.now());
      }
    }
  }

  async #squat(namespace: string) {
    const tenant = (await this.peered.withSecret(sliceSecret)).in(namespace);
    await eventuallySucceeds(() => tenant.create(gatedPod(squatter.name, squatter.milliCpu)));
    this.#squatted = namespace;
  }
}

/** No scheduler or kubelet has a reason to change it. */
function gatedPod(name: string, milliCpu: number) {
  const pod = anObject("pods", name, "foreign", "", { restartPolicy: "Always", milliCpu, fate: "stays", afterMs: 0 });
  return { ...pod, spec: { ...pod.spec, schedulingGates: [{ name: "test.twinlet.dev/never" }] } };
}
