import { setTimeout as sleep } from "node:timers/promises";
import { ApiError, type Cluster } from "../support/cluster.ts";
import type { EtcdRecord } from "./etcd.ts";
import {
  isFinished,
  isGoing,
  partsOf,
  sourceName,
  sourceNamespace,
  sourceUid,
  type Change,
  type Run,
} from "./history.ts";
import { referencesOf, type Reference } from "./references.ts";

export const planAnnotation = "test.twinlet.dev/plan";
export const realClass = "real";
const node = "worker-1";
const stoppingMs = 200;

/** Plays the provider's one kubelet and its provisioner, and writes down every twin that it starts. */
export class PlayedKubelet {
  readonly runs: Run[] = [];
  readonly takenAway = new Set<string>();
  /** Fates that have yet to come. */
  pending = 0;
  #provider: Cluster;
  #record: EtcdRecord;
  #done = new Set<string>();

  constructor(provider: Cluster, record: EtcdRecord) {
    this.#provider = provider;
    this.#record = record;
  }

  async replaceKwok() {
    this.#provider.bed.processes.stop("kwok");
    for (const { metadata } of await this.#provider.list("nodes"))
      if (metadata.name !== node) await this.#provider.delete("nodes", metadata.name);
    const beat = () => {
      const conditions = [{ type: "Ready", status: "True", lastHeartbeatTime: new Date().toISOString() }];
      this.#provider.patch("nodes", `${node}/status`, { status: { conditions } }, "strategic").catch(() => {});
    };
    setInterval(beat, 5000);
  }

  see({ key, object, removed, isRestored }: Change) {
    if (removed) return;
    if (isRestored && key.startsWith("provider/"))
      for (const what of ["provision", "start", "stop"]) this.#done.delete(`${what} ${object.metadata.uid}`);
    if (key.startsWith("provider/persistentvolumeclaims/") && object.spec.storageClassName === realClass)
      this.#once("provision", object, () => this.#provision(object));
    if (!/^provider\/(pods|secrets|configmaps)\//.test(key)) return;
    for (const [podKey, pod] of this.#record.state.under(`provider/pods/${partsOf(key).namespace}/`)) {
      if (!pod.spec.nodeName) continue;
      if (isGoing(pod)) this.#once("stop", pod, () => this.#stop(pod));
      else if (!isFinished(pod) && this.#canMount(pod)) this.#once("start", pod, () => this.#run(podKey, pod));
    }
  }

  /** No kubelet starts a pod before all that it must mount or read variables from is there. */
  #canMount({ metadata: { namespace }, spec }) {
    // The scheduler has waited for its claims.
    const isThere = ({ plural, name, optional }: Reference) =>
      optional ||
      plural === "persistentvolumeclaims" ||
      this.#record.state.has(`provider/${plural}/${namespace}/${name}`);
    return referencesOf(spec).every(isThere);
  }

  /** As a drain or the provider's garbage collector would. Gives false if there is none to take. */
  async takeAway(choice: number, graceSeconds: number) {
    const { state } = this.#record;
    const twins = this.runs.filter(({ key, twinUid, outcome }) => {
      const twin = state.get(key);
      if (isGoing(twin) || twin.metadata.uid !== twinUid) return false;
      if (!outcome || twin.spec.restartPolicy === "Never") return true;
      // The manual's limit: an OnFailure twin that finishes and goes before the agent has looked runs again.
      return isFinished(state.get(`consumer/pods/${sourceNamespace(twin)}/${sourceName(twin)}`) ?? {});
    });
    if (twins.length === 0) return false;
    const twin = state.get(twins[choice % twins.length].key);
    this.takenAway.add(twin.metadata.uid);
    await this.#delete(twin, graceSeconds);
    return true;
  }

  #once(what: string, { metadata }, action: () => Promise<unknown>) {
    if (this.#done.has(`${what} ${metadata.uid}`)) return;
    this.#done.add(`${what} ${metadata.uid}`);
    this.pending++;
    void action().finally(() => this.pending--);
  }

  /** A twin counts as run from the moment that it could start, whether or not its status is ever written. */
  async #run(key: string, twin) {
    const { uid, annotations } = twin.metadata;
    const podUid = sourceUid(twin) ?? "";
    const isFirst = !this.runs.some((run) => run.podUid === podUid);
    const run: Run = { key, twinUid: uid, podUid, revision: this.#record.revision, at: Date.now() };
    this.runs.push(run);
    await this.#report(twin, "Running", { running: { startedAt: new Date().toISOString() } });

    const { fate, afterMs } = JSON.parse(annotations[planAnnotation]);
    if (fate === "stays" || (fate === "vanishes" && !isFirst)) return;
    await sleep(afterMs);
    const now = this.#record.state.get(key);
    if (isGoing(now) || now.metadata.uid !== uid || this.takenAway.has(uid)) return;
    if (fate === "vanishes") {
      this.takenAway.add(uid);
      return this.#delete(twin, 0);
    }
    run.outcome = fate;
    await this.#report(twin, fate, { terminated: { exitCode: fate === "Succeeded" ? 0 : 1 } });
  }

  async #stop(twin) {
    await sleep(stoppingMs);
    const hasEnded = this.runs.some((run) => run.twinUid === twin.metadata.uid && run.outcome);
    if (!hasEnded) await this.#report(twin, "Failed", { terminated: { exitCode: 143 } });
    await this.#delete(twin, 0);
  }

  #report({ metadata: { namespace, name, uid }, spec }, phase: string, state: object) {
    const ready = phase === "Running";
    const conditions = ["Ready", "ContainersReady"].map((type) => ({ type, status: ready ? "True" : "False" }));
    const main = { name: "main", image: spec.containers[0].image, imageID: "", ready, restartCount: 0 };
    const containerStatuses = [{ ...main, state }];
    const status = { phase, conditions, containerStatuses, startTime: new Date().toISOString() };
    return insist(async () => {
      // A write that had to wait for the API server must not undo a later one.
      if (isFinished(this.#record.state.get(`provider/pods/${namespace}/${name}`) ?? {})) return;
      await this.#provider.in(namespace).patch("pods", `${name}/status`, { metadata: { uid }, status }, "strategic");
    });
  }

  #delete({ metadata: { namespace, name, uid } }, gracePeriodSeconds: number) {
    const options = { gracePeriodSeconds, preconditions: { uid } };
    return insist(() => this.#provider.in(namespace).delete("pods", name, options));
  }

  #provision({ metadata: { namespace, name, uid }, spec: { accessModes, resources, storageClassName } }) {
    const place = { hostPath: { path: "/unused" }, claimRef: { namespace, name, uid } };
    const spec = { accessModes, storageClassName, capacity: resources.requests, ...place };
    return insist(() =>
      this.#provider.create({ apiVersion: "v1", kind: "PersistentVolume", metadata: { name: `pvc-${uid}` }, spec }),
    );
  }
}

/** Outlasts a restart of the API server. The other answers mean that the object is gone or replaced. */
async function insist(request: () => Promise<unknown>) {
  for (; ; await sleep(300)) {
    try {
      await request();
      return;
    } catch (error) {
      if (error instanceof ApiError && [404, 409, 422].includes(error.status)) return;
    }
  }
}
