// The fault run under the tunnel, inside a bed of the shape `apart`. Calls go on all the time, and each answer is judged.
import { setTimeout as sleep } from "node:timers/promises";
import { loadImage, relayImageNames } from "../bed/images.ts";
import { realNodes } from "../bed/layout.ts";
import { bed, consumer, eventually, eventuallySucceeds, provider, type Cluster } from "../support/index.ts";
import { addFirewall, aProbeService, relayPid, relayPodOf, TunnelAgent, type Probe } from "../support/tunnel.ts";
import { countsText } from "./report.ts";
import { Dice } from "./schedule.ts";

const { seed, faults } = JSON.parse(process.argv[2]);
const dice = new Dice(Math.imul(seed, 0x9e3779b1));
const agent = new TunnelAgent({});
const { home, twin } = agent;
const mendWithinMs = 150_000;
/** Longer than any wait of the tunnel's between two tries. */
const quietMs = 12_000;

const checks = {
  astray: "no call was answered by a pod that it was not for",
  damaged: "no byte was changed, and only a killed process ended a connection cleanly with bytes missing",
  mended: "every kind of call worked again after the faults",
  harm: "no twin was restarted",
  restless: "the writes stop",
};
const failures = new Map(Object.keys(checks).map((check) => [check, [] as string[]]));
const [inflicted, outcomes] = [new Map<string, number>(), new Map<string, number>()];
const tally = (counts: Map<string, number>, what: string) => counts.set(what, (counts.get(what) ?? 0) + 1);

/** Every pod listens on the same ports, so a call that goes astray is answered, and shows. */
const pods = {
  here: { node: "home", labels: { app: "here" } },
  there: { labels: { app: "there" } },
  "member-here": { node: "home", labels: { app: "member" }, spec: { hostname: "here", subdomain: "member" } },
  "member-there": { labels: { app: "member" }, spec: { hostname: "there", subdomain: "member" } },
  "web-here": { node: "home", labels: { app: "web" } },
  "web-there": { labels: { app: "web" } },
};
const calls = [
  { from: "there", to: "here", expected: /^here$/ },
  { from: "here", to: "there", expected: /^there$/ },
  { from: "there", to: "here.member:8080", expected: /^member-here$/ },
  { from: "here", to: "there.member:8080", expected: /^member-there$/ },
  { from: "there", to: "web", expected: /^web-/ },
  { from: "here", to: "web", expected: /^web-/ },
];
const probes: Record<string, Probe> = {};
let lastFault = "";

async function firewall(verdict: string) {
  const lift = await addFirewall(bed, `ip daddr ${realNodes.worker.address} tcp dport 10250 ${verdict}`);
  await sleep(dice.pick([300, 2000, 7000]));
  await lift();
}

async function restartApiServer(cluster: "consumer" | "provider") {
  bed.processes.stop(`${cluster}-apiserver`);
  bed.processes.start(`${cluster}-apiserver`);
  await bed.waitFor(`the ${cluster}'s API server`, () => bed.api(cluster).tryGet("/readyz"));
}

/** The kernel ends a killed process's idle connections cleanly, so a transfer may come out short only around a kill. */
let kills = { begun: 0, ended: 0 };

async function killing(kill: () => Promise<unknown>) {
  kills = { ...kills, begun: kills.begun + 1 };
  await kill();
  kills = { ...kills, ended: kills.begun };
}

async function killRelay() {
  const findProcess = async () => relayPid((await relayPodOf(twin)).metadata.name);
  process.kill(await eventuallySucceeds(findProcess, { timeoutMs: mendWithinMs }), "SIGKILL");
}

async function deleteOne(cluster: Cluster, plural: string, labelSelector: string) {
  const choice = dice.below(1000);
  const found = await cluster.list(plural, { labelSelector });
  if (found.length > 0) await cluster.delete(plural, found[choice % found.length].metadata.name);
}

async function replace(name: "web-here" | "web-there") {
  await home.delete("pods", name);
  await home.waitForDeletion("pods", name, { timeoutMs: mendWithinMs });
  await agent.probe(name, pods[name]);
}

const relayLabel = "twinlet.dev/relay";
const faultKinds = {
  "kill the agent": () => killing(() => agent.kill()).then(() => agent.start()),
  "stop the agent": () => agent.restart(),
  async "freeze the agent"() {
    process.kill(agent.process.pid!, "SIGSTOP");
    await sleep(dice.pick([1000, 6000]));
    process.kill(agent.process.pid!, "SIGCONT");
  },
  "drop the link's packets": () => firewall("drop"),
  "reset the link": () => firewall("reject with tcp reset"),
  "restart the provider's API server": () => restartApiServer("provider"),
  "restart the consumer's API server": () => restartApiServer("consumer"),
  "evict the relay": () => deleteOne(twin, "pods", relayLabel),
  "kill the relay": () => killing(killRelay),
  "delete a Service of the relay's": () => deleteOne(twin, "services", relayLabel),
  "delete the relay's files": () => deleteOne(twin, dice.pick(["configmaps", "secrets", "deployments"]), relayLabel),
  "evict a stand-in": () => deleteOne(agent.gateway, "pods", "twinlet.dev/gateway"),
  "delete a gateway's slice": () => deleteOne(home, "endpointslices", "twinlet.dev/gateway"),
  "replace a pod": () => replace(dice.pick(["web-here", "web-there"] as const)),
};

/** Makes each kind of call once, judges the answers, and gives the calls that did not work. */
async function callAll(): Promise<string[]> {
  const gets = calls.map(async ({ from, to, expected }) => {
    const answer = await probes[from].ask("get", `http://${to}/`, 3000);
    if (answer in pods && !expected.test(answer))
      failures.get("astray")!.push(`${from} called ${to}, and ${answer} answered`);
    return [`${from} to ${to}: ${answer}`, expected.test(answer)] as const;
  });
  const transfers = [
    ["here", "there"],
    ["there", "here"],
  ].map(async ([from, to]) => {
    const { ended } = kills;
    const outcome = await probes[from].ask("transfer", to, 81, 4 * 2 ** 20);
    if (outcome === "changed" || (outcome === "short" && kills.begun === ended))
      failures.get("damaged")!.push(`from ${from} to ${to}: ${outcome}, at or after "${lastFault}"`);
    return [`${from} to ${to}: ${outcome}`, outcome === "whole"] as const;
  });
  const results = await Promise.all([...gets, ...transfers]);
  for (const [, worked] of results) tally(outcomes, worked ? "worked" : "failed");
  return results.flatMap(([text, worked]) => (worked ? [] : [text]));
}

async function awaitMending(after: string) {
  let broken: string[] = [];
  const isMended = await eventually(async () => (broken = await callAll()).length === 0, {
    timeoutMs: mendWithinMs,
  }).catch(() => false);
  if (!isMended) failures.get("mended")!.push(`after ${after}: ${broken.join("; ")}`);
  return isMended;
}

async function play() {
  let isOver = false;
  const calling = (async () => {
    while (!isOver) await callAll();
  })();
  // Even a short run has every kind.
  const kinds = Object.keys(faultKinds);
  for (let index = 0; index < faults; index++) {
    const what = (lastFault = kinds[index] ?? dice.pick(kinds));
    await faultKinds[what]();
    tally(inflicted, what);
    // Half of the faults strike before the last one has been mended.
    if (dice.below(2) === 0 && !(await awaitMending(`fault ${index + 1}, ${what}`))) break;
  }
  isOver = true;
  await calling;
}

async function judge(twinsBefore: unknown[]) {
  await awaitMending("the last fault");
  const twinsAfter = await steadyTwins();
  if (JSON.stringify(twinsAfter) !== JSON.stringify(twinsBefore))
    failures.get("harm")!.push(JSON.stringify({ twinsBefore, twinsAfter }));
  let writes: string[] = [];
  const isQuiet = async () => {
    const since = new Date();
    await sleep(quietMs);
    const all = await Promise.all(
      [consumer, provider].map((cluster) => cluster.audit(agent.user, { writes: true, since })),
    );
    writes = all
      .flat()
      .map(({ verb, objectRef }) => `${verb} ${objectRef.resource}`)
      .filter((each) => !/leases|nodes|reviews/.test(each));
    return writes.length === 0;
  };
  if (!(await eventually(isQuiet).catch(() => false))) failures.get("restless")!.push(...writes);
}

function steadyTwins() {
  const stateOf = ({ metadata, status }) => [metadata.uid, status.containerStatuses[0].restartCount];
  return Promise.all(["there", "member-there"].map((name) => twin.get("pods", name).then(stateOf)));
}

await loadImage(bed, relayImageNames, "node");
await agent.setUp();
for (const name of ["here", "there", "web"]) await home.create(aProbeService(name));
await home.create(aProbeService("member", { clusterIP: "None" }));
await Promise.all(
  Object.entries(pods).map(async ([name, options]) => (probes[name] = await agent.probe(name, options))),
);
const twinsBefore = await steadyTwins();
if (await awaitMending("the start")) await play();
await judge(twinsBefore);

console.log(countsText("Faults", inflicted));
console.log(countsText("Calls", outcomes));
for (const [check, text] of Object.entries(checks)) {
  const found = failures.get(check)!;
  console.log(`${found.length === 0 ? "holds" : `FAILS (${found.length})`}: ${text}`);
  for (const failure of found.slice(0, 5)) console.log(`  ${failure}`);
}
const hasPassed = [...failures.values()].every((found) => found.length === 0);
if (!hasPassed) agent.printLog();
await agent.kill();
process.exit(hasPassed ? 0 : 1);
