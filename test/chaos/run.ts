// The run itself, inside the bed that main.ts has started.
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Bed } from "../bed/bed.ts";
import { eventually } from "../support/eventually.ts";
import { crossings, namesakes } from "./apart.ts";
import {
  checks,
  intrusions,
  restlessness,
  standingFaults,
  trespasses,
  unrepaired,
  unsettled,
  violations,
  type Failure,
} from "./checks.ts";
import { isFinished, partsOf, type Side, type Write } from "./history.ts";
import { countsText, failureText, type Taken } from "./report.ts";
import { excusesOf } from "./restores.ts";
import { Rig } from "./rig.ts";
import { schedule, steadyNamespaces } from "./schedule.ts";
import { anObject, Workload } from "./workload.ts";

const { seed, faults, backend, shared } = JSON.parse(process.argv[2]);
const faultEveryMs = 250;
const settleWithinMs = 150_000;
/** A long run outwaits the product's longest backoff. */
const quietMs = faults < 500 ? 5000 : 35_000;
/** Of the failures of each check. */
const mostShown = 5;
/** No other step is taken until one of these is over. */
const exclusiveFaults = ["restart an API server", "restore etcd", "compact etcd", "start second agents"];

const bed = Bed.open(process.env.TWINLET_BED!);
const rig = new Rig(bed, { backend, shared });
const taken: Taken[] = [];
const leftByRestores: Failure[] = [];
const [inflicted, performed] = [new Map<string, number>(), new Map<string, number>()];
const tally = (counts: Map<string, number>, what: string) => counts.set(what, (counts.get(what) ?? 0) + 1);

async function play() {
  const workload = new Workload(rig.peered.consumer, { shared });
  const underWay: Promise<unknown>[] = [];
  let faultCount = 0;
  for (const [index, step] of schedule(seed, faults, { shared }).entries()) {
    taken.push({ index, at: Date.now(), step });
    if (step.what === "pass a marker") {
      tally(performed, (await passMarker(workload, index)) ? step.what : "(markers that were late)");
    } else if (step.what === "back up etcd") {
      await rig.backUp(step.target as Side);
    } else if (step.isFault) {
      const over = rig.inflict(step);
      underWay.push(over);
      tally(inflicted, step.what);
      await (exclusiveFaults.includes(step.what) ? over : sleep(faultEveryMs));
      if (step.what === "restore etcd") leftByRestores.push(...(await awaitRepair()));
      if (++faultCount % 100 > 0) continue;
      console.log(
        `${faultCount} faults, ${rig.kubelet.runs.length} twins ran, ${violations(rig.history).length} violations`,
      );
    } else {
      const isTaking = step.what === "take a twin away";
      const done = isTaking ? rig.kubelet.takeAway(step.count!, step.ms! / 1000) : workload.perform(step, index);
      underWay.push(done.then((tookEffect) => tally(performed, tookEffect ? step.what : "(without effect)")));
    }
  }
  await Promise.all([...underWay, workload.finished()]);
}

/** Waits until a new pod has run. On a slow machine the faults would otherwise leave no time for work. */
async function passMarker(workload: Workload, index: number) {
  const at = { namespace: steadyNamespaces[0], name: `marker-${index}` };
  const pod = { restartPolicy: "Always", milliCpu: 0, fate: "stays", afterMs: 0 } as const;
  const hasRun = async () => {
    const marker = rig.record.state.get(`consumer/pods/${at.namespace}/${at.name}`);
    if (!marker) await rig.peered.consumer.in(at.namespace).create(anObject("pods", at.name, "marker", "", pod));
    return rig.kubelet.runs.some(({ podUid }) => podUid === marker?.metadata.uid);
  };
  const wasInTime = await eventually(hasRun).catch(() => false);
  void workload.perform({ what: "delete pods", ...at }, index);
  return wasInTime;
}

/** Gives what a restore has left wrong. It is checked at once, since a later kill of the agent would mend it. */
async function awaitRepair() {
  const { splitClaims } = excusesOf(rig.history);
  const failures = await lasting(() => unrepaired(rig.record.state, splitClaims));
  return failures.map((failure) => ({ ...failure, problem: `${failure.problem}, after a restore`, at: Date.now() }));
}

/** Gives what `look` still finds when the time is up. */
async function lasting(look: () => Failure[]) {
  for (const deadline = Date.now() + settleWithinMs; ; await sleep(1000)) {
    await rig.record.catchUp();
    const found = look();
    if ((found.length === 0 && rig.kubelet.pending === 0) || Date.now() > deadline) return found;
  }
}

function auditedWrites(): Write[] {
  return (["consumer", "provider"] as const).flatMap((cluster) => {
    const lines = readFileSync(bed.auditLog(cluster), "utf8").split("\n").slice(0, -1);
    return lines
      .filter((line) => /"verb":"(create|update|patch|delete)/.test(line))
      .map((line) => {
        const { objectRef: ref = {}, requestReceivedTimestamp, user, verb, responseStatus } = JSON.parse(line);
        const key = [cluster, ref.resource, ref.namespace, ref.name].join("/");
        return { key, at: Date.parse(requestReceivedTimestamp), user: user.username, verb, code: responseStatus?.code };
      });
  });
}

async function judge() {
  await rig.heal();
  const { splitClaims } = excusesOf(rig.history);
  let failures = await lasting(() => unsettled(rig.record.state, splitClaims));
  if (failures.length === 0) {
    // A warning is repeated while its cause lasts, so the writes can stop only once those causes are gone.
    for (const { plural, namespace, name } of standingFaults(rig.record.state, splitClaims).map(partsOf))
      await rig.peered.consumer.in(namespace).delete(plural, name);
    await sleep(quietMs);
    failures = await lasting(() => [
      ...unsettled(rig.record.state, splitClaims),
      ...restlessness(auditedWrites(), Date.now() - quietMs),
    ]);
  }
  const writes = auditedWrites();
  const harm = [...trespasses(writes, rig.history), ...intrusions(writes, rig.secondAgents.ended)];
  return [...violations(rig.history), ...crossings(rig.history), ...harm, ...leftByRestores, ...failures];
}

function work() {
  const { runs, takenAway, changes } = rig.history;
  const pods = changes.filter(({ key }) => key.startsWith("consumer/pods/")).map(({ object }) => object);
  const distinct = (some) => new Set(some.map(({ metadata }) => metadata.uid)).size;
  const claims = changes.filter(({ key }) => key.startsWith("provider/persistentvolumeclaims/"));
  return new Map([
    ["twins ran", runs.length],
    ["twins finished by themselves", runs.filter((run) => run.outcome).length],
    ["twins were taken away", takenAway.size],
    ["pods ended at home", distinct(pods.filter(isFinished))],
    ["pods met a full Quota", distinct(pods.filter(({ status }) => status.message?.includes("exceeded Quota")))],
    [
      "claims were bound on the provider",
      distinct(claims.map(({ object }) => object).filter((c) => c.spec.volumeName)),
    ],
    ["copies had a namesake from another namespace beside them", namesakes(rig.history)],
    ["changes were recorded", changes.length],
  ]);
}

function keepEvidence() {
  const folder = mkdtempSync(join(tmpdir(), "twinlet-chaos-"));
  const lines = (items: object[]) => items.map((item) => JSON.stringify(item)).join("\n");
  const records = { steps: lines(taken), changes: lines(rig.record.changes), writes: lines(auditedWrites()) };
  for (const [name, text] of Object.entries({ ...rig.logs(), ...records }))
    writeFileSync(join(folder, `${name}.log`), text);
  console.log(`The record and the logs are in ${folder}`);
}

let hasPassed = false;
try {
  await rig.setUp();
  console.log("peered; the faults begin");
  await play();
  const ranUnderFaults = rig.kubelet.runs.length;
  console.log("the faults are over");
  const failures = await judge();
  console.log(countsText("Faults", inflicted));
  console.log(countsText("What they hit", rig.hits));
  console.log(countsText("Operations", performed));
  console.log(countsText("Work", work().set("twins ran before the faults ended", ranUnderFaults)));
  const failuresOf = (check: string) => failures.filter((failure) => failure.check === check);
  for (const failure of Object.keys(checks).flatMap((check) => failuresOf(check).slice(0, mostShown)))
    console.log(failureText(failure, rig.record.changes, taken));
  for (const [check, text] of Object.entries(checks)) {
    const count = failuresOf(check).length;
    console.log(`${count === 0 ? "holds" : `FAILS (${count})`}: ${text}`);
  }
  if (ranUnderFaults === 0) console.log("FAILED: no twin ran under the faults, so the run shows nothing");
  const hasShared = !shared || namesakes(rig.history) > 0;
  if (!hasShared) console.log("FAILED: no two namespaces used one name at once, so the run shows nothing of sharing");
  hasPassed = failures.length === 0 && ranUnderFaults > 0 && hasShared;
} finally {
  if (!hasPassed) keepEvidence();
  await rig.dispose();
}
process.exit(hasPassed ? 0 : 1);
