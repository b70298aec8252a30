// What must hold, as pure functions of the record. They share no code with the product.
import { isDeepStrictEqual } from "node:util";
import { isReady } from "../support/pods.ts";
import {
  isFinished,
  isGoing,
  partsOf,
  secondAgentAccount,
  sourceName,
  sourceNamespace,
  sourceUid,
  State,
  type Change,
  type History,
  type SecondAgent,
  type Write,
} from "./history.ts";
import { excusesOf, isBetween, type Excuses } from "./restores.ts";
import { namespaces, sharedNamespace, takenName } from "./schedule.ts";

export const checks = {
  twins: "every live pod has one twin and the right status, and nothing is orphaned",
  once: "no finished pod, and no started Never pod, ran again",
  harm: "no healthy twin was restarted, no claim lost, and no foreign object touched",
  apart: "every twin referred to, and was selected by, its own namespace's copies alone",
  second: "a second agent for the node refused to run, and wrote nothing",
  bounds: "the quota was never exceeded, and the writes stop",
};

export interface Failure {
  check: keyof typeof checks;
  key: string;
  problem: string;
  /** Absent for what is wrong at the end. */
  at?: number;
}

const claims = "persistentvolumeclaims";
const copiedKinds = ["configmaps", "secrets", "services"];
const offloadingKey = (namespace: string) => `consumer/namespaceoffloadings/${namespace}/offloading`;

/** What is wrong with a state that should be final. */
export function unsettled(state: State, splitClaims = new Set<string>()): Failure[] {
  const failures: Failure[] = [];
  const atHome = state.under("consumer/");
  const homeUids = new Set(atHome.map(([, object]) => object.metadata.uid));
  const retained = new Set<string>();
  const hasLostData = lostDataIn(state, splitClaims);

  for (const [key, object] of atHome) {
    const { plural, namespace, name } = partsOf(key);
    const fail = (problem: string) => failures.push({ check: "twins", key, problem });
    if (plural === "persistentvolumes") {
      const { claimRef, persistentVolumeReclaimPolicy: policy } = object.spec;
      if (policy === "Retain") retained.add(claimRef.uid);
      else if (!homeUids.has(claimRef.uid)) fail("outlives its claim");
    }
    if (!namespaces.includes(namespace)) continue;
    if (isGoing(object)) {
      if (plural !== claims || !isMounted(state, object)) fail("is still being deleted");
      continue;
    }
    if (plural === "namespaceoffloadings" && object.status?.offloadingPhase !== "Ready") fail("is not Ready");
    if (isGoing(state.get(offloadingKey(namespace)))) continue;
    // A claim whose data a restore has lost is never made again, and no new pod starts on it.
    if (plural === claims && hasLostData(object)) continue;
    if (plural === "pods" && !isFinished(object) && claimsOf(state, object).some(hasLostData)) continue;
    const twins = state.under(`provider/${plural}/`).flatMap(([, twin]) => (isTwinOf(twin, object) ? [twin] : []));
    const isWanted =
      plural === claims ||
      (name !== takenName && plural === "pods" && object.spec.nodeName && !isFinished(object)) ||
      (name.startsWith("item-") && copiedKinds.includes(plural));
    if (isWanted && twins.length !== 1) fail(`has ${twins.length} twins`);
    else if (isWanted) differences(plural, object, twins[0]).forEach(fail);
    else if (plural === "pods" && isFinished(object) && !twins.every(isFinished)) fail("has ended, but not its twin");
  }

  for (const [key, object] of state.under("provider/")) {
    const fail = (problem: string) => failures.push({ check: "twins", key, problem });
    const { plural, namespace, name } = partsOf(key);
    // Service variables have no source at home. `wrongVariables` judges them.
    const source = !holdsVariables(object) && sourceUid(object);
    if (source && !homeUids.has(source) && !retained.has(source) && !splitClaims.has(source)) fail("is an orphan");
    // A shared twin namespace stays when one of its users leaves, so that one's copies must go singly. Data is kept.
    const owner = namespace === sharedNamespace && plural !== claims && sourceNamespace(object);
    if (owner && !state.has(offloadingKey(owner))) fail("outlives its namespace's offloading");
    const home = plural === "namespaces" && namespaces.find((each) => name.startsWith(`${each}-`));
    if (home && !state.has(offloadingKey(home)) && state.under(`provider/${claims}/${name}/`).length === 0)
      fail("is an orphan");
  }
  return [...failures, ...wrongVariables(state)];
}

/** In a shared twin namespace, each namespace's variables must give the addresses of its own Services, and no others. */
function wrongVariables(state: State): Failure[] {
  return namespaces.flatMap((namespace) => {
    const own = (plural: string) =>
      state.under(`provider/${plural}/${sharedNamespace}/`).filter(([, copy]) => sourceNamespace(copy) === namespace);
    const wanted = own("services")
      .map(([, copy]) => `${sourceName(copy)!.toUpperCase().replaceAll("-", "_")}_SERVICE_HOST=${copy.spec.clusterIP}`)
      .sort();
    const stored = own("configmaps").filter(([, copy]) => holdsVariables(copy));
    const found = stored
      .flatMap(([, { data = {} }]) => Object.entries(data).map((entry) => entry.join("=")))
      .filter((variable) => variable.includes("_SERVICE_HOST="))
      .sort();
    if (isDeepStrictEqual(found, wanted) && stored.length === Math.min(wanted.length, 1)) return [];
    const key = stored[0]?.[0] ?? own("services")[0][0];
    return [{ check: "twins", key, problem: `leaves ${namespace} with [${found.join()}], not [${wanted.join()}]` }];
  });
}

function holdsVariables({ metadata }) {
  return !!metadata.labels?.["twinlet.dev/service-variables"];
}

/** The part of `unsettled` that must come right during the run too, while the Quota keeps some pods waiting. */
export function unrepaired(state: State, splitClaims: Set<string>): Failure[] {
  return unsettled(state, splitClaims).filter(({ key }) => !/^consumer\/(pods|persistentvolumeclaims)\//.test(key));
}

/** The keys of objects at home that only their user can mend, and of which the agent warns until then. */
export function standingFaults(state: State, splitClaims: Set<string>): string[] {
  const hasLostData = lostDataIn(state, splitClaims);
  const isFault = ([key, object]) => {
    const { plural, name } = partsOf(key);
    if (plural === claims) return hasLostData(object);
    return name === takenName || (plural === "pods" && claimsOf(state, object).some(hasLostData));
  };
  return state
    .under("consumer/")
    .filter(isFault)
    .map(([key]) => key);
}

/** Gives a test for a claim at home whose data a restore has destroyed. */
function lostDataIn(state: State, splitClaims: Set<string>) {
  const awayUids = new Set(state.under(`provider/${claims}/`).map(([, claim]) => sourceUid(claim)));
  return ({ metadata: { uid } }) => splitClaims.has(uid) && !awayUids.has(uid);
}

function isTwinOf(twin, object) {
  return sourceUid(twin) === object.metadata.uid;
}

function isMounted(state: State, { metadata: { namespace, name } }) {
  const mounts = ({ spec }) => spec.volumes?.some((volume) => volume.persistentVolumeClaim?.claimName === name);
  return state.under(`consumer/pods/${namespace}/`).some(([, pod]) => pod.spec.nodeName && mounts(pod));
}

function claimsOf(state: State, { metadata, spec }) {
  const names = (spec.volumes ?? []).flatMap((volume) => volume.persistentVolumeClaim?.claimName ?? []);
  return names.flatMap((name) => state.get(`consumer/${claims}/${metadata.namespace}/${name}`) ?? []);
}

function differences(plural: string, object, twin): string[] {
  const view = (each) => ({
    label: each.metadata.labels?.edit,
    data: each.data,
    deletion: isGoing(each),
    phase: each.status?.phase,
    image: each.spec?.containers?.[0].image,
    readiness: isReady(each),
  });
  const [home, away] = [view(object), view(twin)];
  const found = Object.keys(home)
    .filter((field) => !isDeepStrictEqual(home[field], away[field]))
    .map((field) => `has ${field} ${JSON.stringify(home[field])}, and its twin ${JSON.stringify(away[field])}`);
  return plural === "pods" && away.phase === "Pending" ? [...found, "has a twin that never starts"] : found;
}

/** What went wrong at any moment, even if it was put right later. */
export function violations(history: History): Failure[] {
  const failures: Failure[] = [];
  const state = new State();
  /** By UID, the latest state of all that is or was at home. */
  const homes = new Map<string, Change>();
  const excuses = excusesOf(history);
  /** By UID, the places in the record between which a pod had ended at home. Only a restore undoes an end. */
  const ends = new Map<string, { from: number; to: number }[]>();
  /** Pods that were there while their namespace was not offloaded, and so may lose their twins. */
  const displaced = new Set<string>();
  let wasOverQuota = false;

  for (const change of history.changes) {
    const { key, object, removed, at, revision, isRestored } = change;
    const fail = (check: Failure["check"], problem: string) => failures.push({ check, key, problem, at });
    const { cluster, plural, namespace } = partsOf(key);
    const before = state.get(key);
    const { uid } = object.metadata;
    state.apply(change);

    if (cluster === "consumer") {
      homes.set(uid, change);
      if (isGoing(state.get(offloadingKey(namespace))))
        for (const [, pod] of state.under(`consumer/pods/${namespace}/`)) displaced.add(pod.metadata.uid);
      if (plural !== "pods" || removed) continue;
      const end = ends.get(uid)?.find(({ to }) => to === Infinity);
      if (end && isRestored && !isFinished(object)) end.to = revision;
      if (end && !isRestored && object.status.phase !== before.status.phase)
        fail("once", `went from ${before.status.phase} to ${object.status.phase}`);
      if (end || !isFinished(object)) continue;
      ends.set(uid, [...(ends.get(uid) ?? []), { from: revision, to: Infinity }]);
      if (!isGoing(object) && !displaced.has(uid) && !hasReasonToEnd(object, history, excuses))
        fail("twins", `is ${object.status.phase} (${object.status.reason}), which no twin of it was`);
      continue;
    }

    if (isRestored) continue;
    if (history.foreign.has(key) && before && (removed || !isDeepStrictEqual(substance(before), substance(object))))
      fail("harm", `is the provider's own, and was ${removed ? "deleted" : "changed"}`);
    const home = homes.get(sourceUid(object) ?? "");
    const beginsToGo = !isGoing(before) && (removed || isGoing(object)) && !excuses.disowned.has(uid);
    if (plural === claims && home && beginsToGo) {
      if (!home.removed) fail("harm", "was deleted while its claim at home was there");
      else if (home.object.spec.storageClassName === "retain") fail("harm", "was deleted, though it is retained");
    }
    if (plural !== "pods") continue;
    if (home && beginsToGo && !isFinished(before) && !history.takenAway.has(uid)) {
      const isWanted = !home.removed && !isGoing(home.object) && !isFinished(home.object);
      if (isWanted && !displaced.has(home.object.metadata.uid)) fail("harm", "was stopped while its pod was alive");
    }
    const pods = state.under("provider/pods/").flatMap(([, pod]) => (isFinished(pod) ? [] : [pod]));
    if (home && !before && pods.filter((pod) => isTwinOf(pod, home.object)).length > 1)
      fail("twins", "is its pod's second twin at once");
    const used = pods.reduce((sum, pod) => sum + milliCpuOf(pod), 0);
    const isOverQuota = used > history.grantedMilliCpu;
    if (isOverQuota && !wasOverQuota) fail("bounds", `brings CPU to ${used}m of ${history.grantedMilliCpu}m`);
    wasOverQuota = isOverQuota;
  }

  for (const [index, { key, podUid, twinUid, revision, at }] of history.runs.entries()) {
    const fail = (problem: string) => failures.push({ check: "once", key, problem, at });
    const all = history.runs.slice(0, index).filter((run) => run.podUid === podUid);
    const lastStart = all.findLast((run) => run.twinUid === twinUid)?.revision ?? -1;
    if (isBetween(excuses.revivedTwins, twinUid, lastStart, revision)) continue;
    const earlier = all.filter((run) => !isBetween(excuses.forgottenRuns, podUid, run.revision, revision));
    if (earlier.length > 0 && homes.get(podUid)?.object.spec.restartPolicy === "Never")
      fail("ran again, though its restart policy is Never");
    else if (earlier.some((run) => run.outcome)) fail("ran again after it had finished");
    else if (ends.get(podUid)?.some(({ from, to }) => revision > from && revision < to))
      fail("ran after its pod had ended at home");
  }
  return failures;
}

function hasReasonToEnd({ metadata, spec, status }, { runs, takenAway }: History, { twinless }: Excuses) {
  const mayFail = spec.restartPolicy === "Never" && status.phase === "Failed";
  if (mayFail && twinless.has(metadata.uid)) return true;
  return runs.some(
    (run) => run.podUid === metadata.uid && (run.outcome === status.phase || (mayFail && takenAway.has(run.twinUid))),
  );
}

function substance({ metadata: { uid, labels, annotations, deletionTimestamp, ownerReferences }, spec, data }) {
  return { uid, labels, annotations, deletionTimestamp, ownerReferences, spec, data };
}

function milliCpuOf({ spec }) {
  const cpu: string = spec.containers[0].resources?.requests?.cpu ?? "0";
  return Number.parseFloat(cpu) * (cpu.endsWith("m") ? 1 : 1000);
}

/** Writes to the provider's own objects that were accepted, even if they changed nothing. */
export function trespasses(writes: Write[], { foreign }: History): Failure[] {
  return writes
    .filter(({ key, at, code }) => at > (foreign.get(key) ?? Infinity) && code < 300)
    .map(({ key, at, user, verb }) => ({ check: "harm", key, at, problem: `got a ${verb} from ${user}` }));
}

/** Second agents that did not refuse, and anything that one of them wrote. */
export function intrusions(writes: Write[], agents: SecondAgent[]): Failure[] {
  const secondUser = `system:serviceaccount:${secondAgentAccount.namespace}:${secondAgentAccount.name}`;
  const unrefused = agents
    .filter(({ owner, code, output }) => !code || !output.includes(`belongs to ${owner}`))
    .map(({ owner, code, output, at }) => {
      const problem = `belongs to ${owner}, but a second agent ended with ${code} after: ${output.split("\n").at(-1)}`;
      return { key: "consumer/nodes//", at, problem };
    });
  const written = writes
    .filter(({ key, user }) => user === secondUser && !partsOf(key).plural.endsWith("reviews"))
    .map(({ key, at, verb }) => ({ key, at, problem: `got a ${verb} from a second agent` }));
  return [...unrefused, ...written].map((failure) => ({ check: "second", ...failure }));
}

/** Writes since a time, accepted or not, other than the signs of life that never stop. */
export function restlessness(writes: Write[], since: number): Failure[] {
  return writes
    .filter(({ key, at }) => at >= since && !/^(leases|\w+reviews)$/.test(partsOf(key).plural))
    .map(({ key, at, user, verb }) => ({ check: "bounds", key, at, problem: `still gets a ${verb} from ${user}` }));
}
