import { recordOf } from "../../src/api/twin-record.ts";
import { Refused } from "../../src/backend/backend.ts";
import { quietWaitMs, Waiting } from "../../src/backend/waiting.ts";
import { ApiError } from "../../src/kube/errors.ts";
import { isFinished } from "../../src/kube/pods.ts";
import { HandBacks } from "../../src/pods/hand-backs.ts";
import { PodReconciler } from "../../src/pods/reconciler.ts";
import { Live } from "../../src/util/live.ts";
import { aContext } from "./context.ts";

// A model of two clusters around the real planner and executor, for one pod name. A seed decides all that happens:
// what users and the provider do, how far each watch lags, which requests fail or land late, and when the agent crashes.
// The world also moves during each request, so the agent acts on what is no longer true.
// The back end is a stand-in with no ShadowPods; the contract and the fault run check the real ones.

const ref = { namespace: "home", name: "p" };
const patienceMs = 60_000;
const claim = { name: "data", persistentVolumeClaim: { claimName: "data" } };
const lost = new Error("the connection was lost");
const ofJob = {
  ownerReferences: [{ kind: "Job", controller: true }],
  finalizers: ["batch.kubernetes.io/job-tracking"],
};
const workloads = {
  job: { spec: { restartPolicy: "Never" }, ...ofJob },
  jobWithClaim: { spec: { restartPolicy: "Never", volumes: [claim] }, ...ofJob },
  statefulSet: { spec: { restartPolicy: "Always" }, ownerReferences: [{ kind: "StatefulSet", controller: true }] },
  claimHolder: { spec: { restartPolicy: "OnFailure", volumes: [claim] } },
  deployment: { spec: { restartPolicy: "Always" } },
};

/** Ways to break the back end's contract, with which a test shows that the model notices. */
export interface Sabotage {
  /** A twin starts without waiting to be released. */
  readonly ignoreHold?: boolean;
  /** `confirm` answers from the cache. */
  readonly confirmFromCache?: boolean;
  /** `search` finds nothing. */
  readonly blindSearch?: boolean;
}

/** Runs one schedule, then lets the world calm down. Throws, with the schedule's steps, if a promise is broken. */
export async function runSchedule(seed: number, sabotage: Sabotage = {}): Promise<Set<string>> {
  const model = new Model(seed, sabotage);
  try {
    await model.run();
    if (model.broken) throw new Error(model.broken);
  } catch (error) {
    throw new Error(`seed ${seed}: ${error.message}\n${model.trace.join("\n")}`, { cause: error });
  }
  return model.seen;
}

class Model {
  readonly trace: string[] = [];
  /** The planner's states and the faults that have occurred. */
  readonly seen = new Set<string>();
  /** The first promise that was broken. It is not thrown where it happens, since the agent would catch it. */
  broken: string | undefined;
  readonly #sabotage: Sabotage;
  readonly #workload;
  readonly #runsOnce: boolean;
  readonly #isExclusive: boolean;
  #state: number;
  #now = Date.parse("2030-01-01T00:00:00Z");
  #serial = 0;
  #isCalm = false;
  /** The provider's scheduler finds no node. */
  #isFull: boolean;
  #writes = 0;

  // The consumer: its pod, and the mapping. The provider: its twins by namespace.
  #pod;
  #mappedTo: string | undefined = "a";
  #remappedAt = 0;
  #outage: "down" | "forbidden" | undefined;
  readonly #twins = new Map();
  readonly #starts = new Map<string, number>();
  /** Pods that a user has force-deleted, which gives up the promise for their successors. */
  readonly #forced = new Set<string>();
  /** Requests that timed out and have yet to land. */
  #late: (() => unknown)[] = [];
  #agent;

  constructor(seed: number, sabotage: Sabotage) {
    this.#state = Math.imul(seed, 0x9e3779b1) | 1;
    this.#sabotage = sabotage;
    const name = this.#pick(Object.keys(workloads));
    this.#workload = workloads[name];
    this.#runsOnce = name.startsWith("job");
    this.#isExclusive = !["job", "deployment"].includes(name);
    this.#isFull = this.#chance(0.25);
    this.#note(name);
  }

  async run(): Promise<void> {
    this.#startAgent();
    this.#createPod();
    if (this.#isExclusive && !this.#runsOnce && this.#chance(0.3)) this.#upgrade();
    for (let step = 0; step < 12; step++) {
      this.#move();
      if (this.#chance(0.7)) this.#deliver();
      await this.#reconcile();
    }
    await this.#calmDown();
  }

  /** With no more faults, the pod must reach a state in which it and its twin agree, and writes must stop. */
  async #calmDown(): Promise<void> {
    this.#note("calm");
    this.#isCalm = true;
    this.#isFull = false;
    this.#setOutage(undefined);
    for (const request of this.#late.splice(0)) attempt(request);
    if (!this.#mappedTo) this.#remap("a");
    this.#restoreLabels(this.#mappedTo);
    for (let round = 0, quiet = 0; quiet < 2; round++) {
      if (round === 30) throw new Error("the agent keeps writing");
      const before = this.#writes + this.#serial;
      for (const twinNamespace of this.#twins.keys()) this.#runKubelet(twinNamespace);
      this.#deliver();
      await this.#reconcile();
      quiet = this.#writes + this.#serial === before ? quiet + 1 : 0;
      if (quiet) this.#now += 3 * patienceMs;
    }
    const [pod, twin] = [this.#pod, this.#twins.get(this.#mappedTo)];
    if (pod?.metadata.deletionTimestamp) throw new Error("a deleted pod stays");
    if (!pod || isFinished(pod.status)) {
      if (twin?.phase === "Running") throw new Error("a twin runs on without its pod");
    } else if (twin?.podUid !== pod.metadata.uid || twin.phase !== "Running" || pod.status.phase !== "Running")
      throw new Error("the pod does not run");
    else if (recordOf(pod)?.id !== twin.id) throw new Error("the pod records another twin");
  }

  // What happens in the world.

  #move(): void {
    const twinNamespace = this.#pick([...this.#twins.keys()]);
    const twin = this.#twins.get(twinNamespace);
    const roll = this.#random() * 100;
    if (roll < 30) this.#runKubelet(twinNamespace);
    else if (roll < 34 && twin) this.#setTwin(twinNamespace, { ...twin, unlabelled: true }, "remove our labels");
    else if (roll < 44) this.#passTime(this.#pick([2000, 40_000, 200_000]));
    else if (roll < 52) this.#startAgent();
    else if (roll < 64 && !this.#pod) this.#createPod();
    else if (roll < 58) this.#deletePod(this.#chance(0.2) ? 0 : 30);
    else if (roll < 64) this.#runKubelet(twinNamespace);
    else if (roll < 70 && twin) this.#stopTwin(twinNamespace, twin.id, 30, "evict");
    else if (roll < 76 && twin) this.#setTwin(twinNamespace, undefined, "lose");
    else if (roll < 82 && twin?.phase === "Running" && this.#workload.spec.restartPolicy !== "Always")
      this.#setTwin(twinNamespace, { ...twin, phase: "Succeeded" }, "complete");
    else if (roll >= 82 && roll < 86) this.#remap(this.#pick(["a", "b", undefined]));
    else if (roll >= 86 && roll < 92) this.#setOutage(this.#outage ? undefined : this.#pick(["down", "forbidden"]));
    else if (roll >= 92 && this.#late.length > 0) attempt(this.#late.splice(this.#index(this.#late.length), 1)[0]);
  }

  /** An earlier release, which held no such twin, has created one and has been replaced before it recorded that. */
  #upgrade(): void {
    const twin = { id: `twin${++this.#serial}`, podUid: this.#pod.metadata.uid, phase: "Pending" };
    this.#setTwin("a", twin, "create with no hold");
    this.#startAgent();
  }

  #passTime(ms: number): void {
    this.#now += ms;
    this.#note(`wait ${ms}`);
  }

  #createPod(): void {
    const { spec, ownerReferences, finalizers } = this.#workload;
    const metadata = { ...ref, uid: `pod${++this.#serial}`, generation: 1, ownerReferences, finalizers };
    this.#setPod(
      {
        metadata,
        spec: { nodeName: "virtual", containers: [{ name: "main" }], ...spec },
        status: { phase: "Pending", conditions: [{ type: "PodScheduled", status: "True" }] },
      },
      "create",
    );
  }

  #deletePod(grace: number): void {
    const { metadata } = this.#pod;
    if (grace === 0) this.#forced.add(metadata.uid);
    const deletionTimestamp = metadata.deletionTimestamp ?? new Date(this.#now + grace * 1000).toISOString();
    const deleting = { ...this.#pod, metadata: { ...metadata, deletionTimestamp, deletionGracePeriodSeconds: grace } };
    this.#setPod(grace === 0 ? undefined : deleting, `delete with grace ${grace}`);
  }

  #setPod(pod, why: string): void {
    this.#pod = pod && { ...pod, metadata: { ...pod.metadata, resourceVersion: `${++this.#serial}` } };
    this.#note(`pod: ${why}`, pod && `${pod.metadata.uid} ${pod.status.phase} ${pod.status.reason ?? ""}`);
    this.#agent.podEvents.push(this.#pod);
  }

  #setTwin(twinNamespace: string, twin, why: string): void {
    const last = this.#twins.get(twinNamespace);
    const stored = twin && { ...twin, version: ++this.#serial };
    if (stored) this.#twins.set(twinNamespace, stored);
    else this.#twins.delete(twinNamespace);
    this.#note(`twin in ${twinNamespace}: ${why}`, (twin ?? last).id);
    if (twinNamespace === this.#mappedTo && (listed(stored) || listed(last)))
      this.#agent.twinEvents.push({ twin: listed(stored), last, version: ++this.#serial });
  }

  #restoreLabels(twinNamespace: string): void {
    const twin = this.#twins.get(twinNamespace);
    if (twin?.unlabelled) this.#setTwin(twinNamespace, { ...twin, unlabelled: false }, "restore our labels");
  }

  /** One step of the provider's scheduler and kubelet. */
  #runKubelet(twinNamespace: string): void {
    const twin = this.#twins.get(twinNamespace);
    if (twin?.stopping) {
      if (twin.stopping.graceSeconds === 0) this.#setTwin(twinNamespace, undefined, "remove");
      else if (twin.phase === "Pending" || twin.phase === "Running")
        this.#setTwin(twinNamespace, { ...twin, phase: this.#pick(["Failed", "Succeeded"]) }, "kill");
      else this.#setTwin(twinNamespace, { ...twin, stopping: { ...twin.stopping, graceSeconds: 0 } }, "stopped");
    } else if (twin?.phase === "Pending" && !twin.held && this.#isFull && this.#chance(0.8)) {
      if (!twin.isUnschedulable) this.#setTwin(twinNamespace, { ...twin, isUnschedulable: true }, "find no room");
    } else if (twin?.phase === "Pending" && !twin.held) {
      const starts = (this.#starts.get(twin.podUid) ?? 0) + 1;
      this.#starts.set(twin.podUid, starts);
      this.#setTwin(twinNamespace, { ...twin, phase: "Running" }, "start");
      if (this.#runsOnce && starts > 1) this.broken ??= "a Never pod has started twice";
      if (this.#isExclusive && this.#running().filter(({ podUid }) => !this.#forced.has(podUid)).length > 1)
        this.broken ??= "two twins share an identity or a claim";
      const isEnded = this.#pod?.metadata.uid !== twin.podUid || isFinished(this.#pod.status);
      if (this.#isExclusive && isEnded && !this.#forced.has(twin.podUid))
        this.broken ??= "a twin has started after its pod was reported as ended";
    }
  }

  #stopTwin(twinNamespace: string, id: string, graceSeconds: number, why: string): void {
    const twin = this.#twins.get(twinNamespace);
    if (twin?.id !== id || (twin.stopping?.graceSeconds ?? Infinity) <= graceSeconds) return;
    const interrupted = twin.stopping?.interrupted ?? !isFinished(twin);
    const stopping = {
      dueAt: this.#now + graceSeconds * 1000,
      graceSeconds: interrupted ? graceSeconds : 0,
      interrupted,
    };
    this.#setTwin(twinNamespace, { ...twin, stopping }, why);
  }

  #running() {
    return [...this.#twins.values()].filter(({ phase }) => phase === "Running");
  }

  #remap(twinNamespace: string | undefined): void {
    if (twinNamespace === this.#mappedTo) return;
    this.#note("remap", twinNamespace);
    [this.#mappedTo, this.#remappedAt] = [twinNamespace, this.#now];
    this.#listTwins();
  }

  #setOutage(outage): void {
    if (outage === this.#outage) return;
    this.#note(`provider ${outage ?? "up"}`);
    this.#outage = outage;
    this.#agent.isQueued = true;
    this.#agent.health.set(outage === "down" ? { state: "down", cause: "no route" } : { state: "up" });
    // A new list shows only that a twin is missing, and not how it ended.
    const { twin } = this.#agent;
    if (outage) return;
    this.#listTwins();
    if (twin && twin.id !== this.#agent.twin?.id) this.#agent.reconciler.noteDeparted(ref, view(twin));
  }

  // The agent's caches.

  #listTwins(): void {
    Object.assign(this.#agent, {
      twin: listed(this.#twins.get(this.#mappedTo)),
      twinEvents: [],
      isQueued: true,
      version: this.#serial,
    });
  }

  /** Each watch catches up by some events, or by all once the world is calm. */
  #deliver(): void {
    const agent = this.#agent;
    const some = (events) =>
      events.splice(0, this.#isCalm || this.#chance(0.6) ? Infinity : this.#index(events.length + 1));
    for (const pod of some(agent.podEvents)) {
      const isNewer = !pod || !agent.pod || +pod.metadata.resourceVersion > +agent.pod.metadata.resourceVersion;
      if (isNewer) Object.assign(agent, { pod, isQueued: true });
    }
    for (const { twin, last, version } of this.#outage ? [] : some(agent.twinEvents)) {
      if (version <= agent.version) continue;
      Object.assign(agent, { twin, isQueued: true });
      if (!twin) agent.reconciler.noteDeparted(ref, view(last));
    }
  }

  // The agent, and the requests that it makes.

  async #reconcile(): Promise<void> {
    const agent = this.#agent;
    // As under the controller, only a watch, a failure or a due time brings a reconcile. So a lost wake-up shows.
    if (!agent.isQueued && this.#now < agent.requeueAt) return;
    agent.isQueued = false;
    const log = { debug: ({ state }) => void this.seen.add(state), info() {} };
    await agent.reconciler
      .reconcile(ref, log, (time) => (agent.requeueAt = time))
      .catch((error) => {
        agent.isQueued = true;
        if (error !== lost && !(error instanceof ApiError)) throw error;
      });
  }

  /** Sends one request. The world may move before and after it, and the request or its reply may be lost. */
  async #request(agent, name: string, apply: () => unknown, toProvider = true) {
    if (!this.#isCalm && this.#chance(0.2)) this.#move();
    if (agent !== this.#agent || (toProvider && this.#outage === "down")) throw lost;
    if (toProvider && this.#outage === "forbidden") throw new ApiError(403, { message: "forbidden" });
    const fault =
      this.#isCalm || !this.#chance(0.2) ? undefined : this.#pick(["unsent", "late", "lost reply", "crash"]);
    this.#note(`> ${name}`, fault);
    if (fault) this.seen.add(fault);
    if (fault === "late") this.#late.push(apply);
    if (fault === "unsent" || fault === "late") throw lost;
    const reply = apply();
    if (fault === "crash") this.#startAgent();
    if (!this.#isCalm && this.#chance(0.2)) this.#move();
    if (!this.#isCalm && this.#chance(0.3)) this.#deliver();
    if (fault || agent !== this.#agent) throw lost;
    return reply;
  }

  /** Starts a new agent, with no memory and fresh lists. A former one can send nothing more. */
  #startAgent(): void {
    this.#note("agent starts");
    const health = new Live<object>(this.#outage === "down" ? { state: "down", cause: "no route" } : { state: "up" });
    this.#agent = { pod: this.#pod, podEvents: [], health };
    const agent = this.#agent;
    this.#listTwins();
    if (this.#outage) agent.twin = undefined;
    const startedAt = this.#now;
    agent.reconciler = new PodReconciler({
      pods: this.#podCache(agent),
      backend: this.#backend(agent),
      translation,
      handover: { sourceDueAt: () => Math.max(startedAt, this.#remappedAt) + patienceMs },
      health,
      capacityOf: () => undefined,
      admit: () => undefined,
      handBacks: new HandBacks({
        timeoutMs: 1000,
        nodeNames: () => ["virtual"],
        closeNodes: () => (this.#isCalm || this.#chance(0.8) ? undefined : this.#now + 250),
      }),
      recorder: { record() {} },
      patienceMs,
      now: () => this.#now,
    } as never);
  }

  #podCache(agent) {
    const write = (name: string, apply) => this.#request(agent, name, () => (this.#writes++, apply()), false);
    const checkEnd = ({ metadata }) => {
      if (this.#isExclusive && this.#running().some(({ podUid }) => podUid === metadata.uid))
        this.broken ??= "a pod was reported as ended while its twin runs";
    };
    const update = (_kind, pod) =>
      write("write status", () => {
        if (!this.#pod) throw new ApiError(404, { message: "not found" });
        if (pod.metadata.resourceVersion !== this.#pod.metadata.resourceVersion)
          throw new ApiError(409, { message: "conflict" });
        if (isFinished(this.#pod.status) && pod.status.phase !== this.#pod.status.phase)
          this.broken ??= "a final phase has changed";
        if (isFinished(pod.status)) checkEnd(pod);
        if (this.#workload.finalizers && !pod.metadata.finalizers.length !== (pod.status.reason === "NoRoomOnProvider"))
          this.broken ??= "a Job counts a pod that is handed back, or loses count of another";
        this.#setPod(pod, "status");
        return this.#pod;
      });
    return {
      client: { update },
      get: () => agent.pod,
      list: () => (agent.pod ? [agent.pod] : []),
      assume(pod) {
        if (
          agent.pod?.metadata.uid === pod.metadata.uid &&
          +pod.metadata.resourceVersion > +agent.pod.metadata.resourceVersion
        )
          Object.assign(agent, { pod, isQueued: true });
        return pod;
      },
      delete: (pod) =>
        write("delete pod", () => {
          if (this.#pod?.metadata.uid !== pod.metadata.uid) return;
          checkEnd(pod);
          this.#setPod(undefined, "removed");
        }),
    };
  }

  #backend(agent) {
    const write = (name: string, apply) => this.#request(agent, name, () => (this.#writes++, apply()));
    const own = (pod, twin) => (twin?.podUid === pod.metadata.uid ? twin : undefined);
    /** A reply enters the cache, unless the watch has shown something later. */
    const assume = (twinNamespace: string, twin) => {
      const isAhead = agent.twinEvents.some((event) => event.twin === twin);
      if (twinNamespace === this.#mappedTo && isAhead && twin.version >= agent.version)
        Object.assign(agent, { twin, version: twin.version + 1, isQueued: true });
    };
    const mapped = (): string => {
      if (!this.#mappedTo) throw new Waiting("the namespace is no longer mapped");
      return this.#mappedTo;
    };
    return {
      get: () => ({
        twin: agent.twin && view(agent.twin),
        namespace: !this.#mappedTo
          ? { state: "unmapped" }
          : this.#outage === "forbidden"
            ? { state: "unavailable", reason: "forbidden" }
            : { state: "ready", name: this.#mappedTo },
      }),
      isCurrent: async () => true,
      confirm: async (pod) => {
        const twinNamespace = mapped();
        const read = () => (this.#restoreLabels(twinNamespace), this.#twins.get(twinNamespace));
        const twin = this.#sabotage.confirmFromCache ? agent.twin : await this.#request(agent, "confirm", read);
        if (twin) assume(twinNamespace, twin);
        return own(pod, twin) && view(twin);
      },
      search: async (pod, { twinNamespace: only, stop }) => {
        for (const twinNamespace of this.#sabotage.blindSearch
          ? []
          : only
            ? [only]
            : new Set([this.#mappedTo ?? "a", "a", "b"])) {
          try {
            const twin = own(pod, await this.#request(agent, "search", () => this.#twins.get(twinNamespace)));
            if (twin && stop && !twin.stopping)
              await write("retire", () => this.#stopTwin(twinNamespace, twin.id, 30, "retire"));
            if (twin) return { twinNamespace };
          } catch (error) {
            if (error instanceof ApiError) return { twinNamespace, refusal: error.message };
            throw error;
          }
        }
        return undefined;
      },
      create: async (pod, { held }) => {
        const twinNamespace = mapped();
        if (!this.#isCalm && this.#chance(0.1)) throw new Refused("exceeded quota");
        const created = await write("create", () => {
          if (this.#twins.has(twinNamespace)) throw new Waiting("the name is taken", this.#now + quietWaitMs);
          const twin = { id: `twin${++this.#serial}`, podUid: pod.metadata.uid, phase: "Pending" };
          this.#setTwin(twinNamespace, { ...twin, held: held && !this.#sabotage.ignoreHold }, "create");
          return this.#twins.get(twinNamespace);
        });
        assume(twinNamespace, created);
      },
      update: async (pod) => {
        const [twinNamespace, cached] = [this.#mappedTo, own(pod, agent.twin)];
        if (!cached?.held) return;
        await write("release", () => {
          const twin = this.#twins.get(twinNamespace);
          if (twin?.id === cached.id && twin.held) this.#setTwin(twinNamespace, { ...twin, held: false }, "release");
        });
      },
      delete: async (_ref, { id }, grace) => {
        const twinNamespace = this.#mappedTo;
        if (agent.twin?.id === id) await write("delete twin", () => this.#stopTwin(twinNamespace, id, grace, "stop"));
      },
    };
  }

  #note(what: string, detail = ""): void {
    this.trace.push(`${what} ${detail}`);
  }

  /** xorshift32 */
  #random(): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32;
  }

  #chance(probability: number): boolean {
    return this.#random() < probability;
  }

  #index(length: number): number {
    return Math.floor(this.#random() * length);
  }

  #pick(choices) {
    return choices[this.#index(choices.length)];
  }
}

const translation = new Live(aContext());
const containerStates = {
  Running: { running: {} },
  Succeeded: { terminated: { exitCode: 0 } },
  Failed: { terminated: { exitCode: 137 } },
};

/** A list or watch shows only twins with our labels. */
function listed(twin) {
  return twin?.unlabelled ? undefined : twin;
}

/** A twin as a back end shows it. */
function view({ id, podUid, phase, stopping, isUnschedulable }) {
  const state = containerStates[phase];
  const status = state
    ? { phase, startTime: "2030-01-01T00:00:00Z", containerStatuses: [{ name: "main", state }] }
    : { phase, conditions: isUnschedulable && [{ type: "PodScheduled", status: "False", reason: "Unschedulable" }] };
  return { id, podUid, podNamespace: ref.namespace, podName: ref.name, status, stopping };
}

/** A late request fails with nobody to hear of it. */
function attempt(request: () => unknown): void {
  try {
    request();
  } catch (error) {
    if (!(error instanceof ApiError || error instanceof Waiting)) throw error;
  }
}
