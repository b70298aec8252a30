import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { defaultRelayImage } from "../../src/api/tunnel.ts";
import { loadImage, relayImageNames } from "../bed/images.ts";
import { realNodes } from "../bed/layout.ts";
import { openProviderPort } from "../bed/network.ts";
import { bed, consumer, eventually, eventuallyFinds, eventuallySucceeds, freePort } from "../support/index.ts";
import { slicesOf } from "../support/networking.ts";
import { aService } from "../support/reflected.ts";
import { addFirewall, relayPid, relayPodOf, TunnelAgent } from "../support/tunnel.ts";
import { median, seconds, type Figure } from "./figures.ts";
import { peakMiB, residentMiB } from "./usage.ts";

const bulkMiB = 512;
const calls = 300;
const heldConnections = 5000;
const [floodConnections, floodMs] = [200, 15_000];
const outageMs = 15_000;

/** The first byte chooses: "d" sends the bulk, "u" takes it and then replies, and anything else is echoed. */
const server = `const block = Buffer.alloc(2 ** 20);
  require("net").createServer({ noDelay: true }, (socket) => socket.on("error", () => {}).once("data", async (first) => {
    if (first[0] === 100) { for (let left = ${bulkMiB}; left--;) socket.write(block) || await new Promise((go) => socket.once("drain", go)); }
    else if (first[0] === 117) { let left = ${bulkMiB} * 2 ** 20 + 1 - first.length; socket.on("data", (data) => (left -= data.length) || socket.write("!")); }
    else { socket.write(first); socket.pipe(socket); }
  })).listen({ port: 8081, backlog: 4096 });`;

interface Way {
  readonly host: string;
  readonly port: number;
}

async function greet(way: Way) {
  const socket = connect({ ...way, noDelay: true }).on("error", () => {});
  socket.write("e");
  await once(socket, "data", { signal: AbortSignal.timeout(10_000) });
  return socket;
}

const transfers = {
  async down(way: Way) {
    let left = bulkMiB * 2 ** 20;
    const socket = connect(way);
    socket.write("d");
    await new Promise((resolve, reject) =>
      socket.on("error", reject).on("data", (data) => (left -= data.length) || resolve(0)),
    );
    socket.destroy();
  },
  async up(way: Way) {
    const [socket, block] = [connect(way), Buffer.alloc(2 ** 20)];
    socket.write("u");
    for (let left = bulkMiB; left > 0; left--) if (!socket.write(block)) await once(socket, "drain");
    await once(socket, "data");
    socket.destroy();
  },
};

/** Medians for each way. The ways take turns, so that a slow minute of the machine hits all alike. */
async function compare(ways: Way[]) {
  const samples = ways.map(() => ({ down: [], up: [], call: [] }));
  for (let run = 0; run < 3; run++) {
    for (const [index, way] of ways.entries()) {
      for (const name of ["down", "up"] as const)
        samples[index][name].push(bulkMiB / (await seconds(() => transfers[name](way))));
      for (let left = calls; left > 0; left--)
        samples[index].call.push(1000 * (await seconds(async () => (await greet(way)).end())));
    }
  }
  return samples.map(({ down, up, call }) => ({ down: median(down), up: median(up), call: median(call) }));
}

async function portForward(agent: TunnelAgent) {
  const port = await freePort();
  const [program, ...args] = agent.twin.kubectlCommand(["port-forward", "server", `${port}:8081`]);
  const child = spawn(program, args, { stdio: "ignore" });
  const way = { host: "127.0.0.1", port };
  (await eventuallySucceeds(() => greet(way))).end();
  return { way, stop: () => child.kill() };
}

/** How many connections still answer once all are open, and the relay's memory then. */
async function hold(way: Way, pid: number) {
  const sockets = [];
  while (sockets.length < heldConnections)
    sockets.push(...(await Promise.all(Array.from({ length: 100 }, () => greet(way)))));
  const answered = await Promise.allSettled(
    sockets.map((socket) => (socket.write("again"), once(socket, "data", { signal: AbortSignal.timeout(30_000) }))),
  );
  const memory = residentMiB(pid);
  for (const socket of sockets) socket.destroy();
  return { alive: answered.filter(({ status }) => status === "fulfilled").length, memory };
}

/** Sends both ways on many connections at once, as fast as each allows. Gives how many were cut. */
async function flood(way: Way) {
  const block = Buffer.alloc(2 ** 20);
  let cut = 0;
  const sockets = Array.from({ length: floodConnections }, (_, index) => {
    const socket = connect(way).on("error", () => cut++);
    socket.resume().write(index % 2 === 0 ? "d" : "u");
    if (index % 2 === 1) socket.on("drain", () => socket.write(block)).write(block);
    return socket;
  });
  await sleep(floodMs);
  for (const socket of sockets) socket.destroy();
  return cut;
}

/** Seconds from the end of an outage to the first answered call. */
async function recovery(way: Way, verdict: string) {
  const lift = await addFirewall(bed, `ip daddr ${realNodes.worker.address} tcp dport 10250 ${verdict}`);
  await sleep(outageMs);
  await lift();
  return seconds(async () => (await eventuallySucceeds(() => greet(way))).end());
}

/** The longest time between two renewals of the node's Lease while the work goes on. */
async function longestRenewalGap(agent: TunnelAgent, work: () => Promise<unknown>) {
  const renewals = new Set<number>();
  let isOver = false;
  const working = work().finally(() => (isOver = true));
  for (; !isOver; await sleep(200))
    renewals.add(Date.parse((await consumer.in("kube-node-lease").get("leases", agent.nodeName)).spec.renewTime));
  await working;
  return Math.max(...[...renewals].map((time, index, all) => (time - (all[index - 1] ?? time)) / 1000));
}

export async function measure(): Promise<Figure[]> {
  await loadImage(bed, relayImageNames, "node");
  const agent = new TunnelAgent({ flags: ["--direct-path=NodePort", "--node-lease-duration=4s"] });
  await agent.setUp();
  await agent.home.create(aService("server", { selector: { app: "server" }, ports: [{ port: 8081 }] }));
  await agent.runPod("server", {
    labels: { app: "server" },
    container: { image: defaultRelayImage, command: ["node", "-e", server] },
  });
  const slice = await eventuallyFinds(async () =>
    (await slicesOf(agent.home, "server")).find(({ ports }) => ports?.length),
  );
  const gateway = { host: slice.endpoints[0].addresses[0], port: slice.ports[0].port };
  (await eventuallySucceeds(() => greet(gateway))).end();
  const pid = relayPid((await relayPodOf(agent.twin)).metadata.name);
  await sleep(5000);
  const idle = residentMiB(pid);

  const forward = await portForward(agent);
  const [plain, tunnel] = await compare([forward.way, gateway]);
  forward.stop();
  const gap = await longestRenewalGap(agent, () =>
    Promise.all([1, 2, 3].flatMap(() => [transfers.down(gateway), transfers.up(gateway)])),
  );
  const held = await hold(gateway, pid);
  const [afterSilence, afterResets] = [
    await recovery(gateway, "drop"),
    await recovery(gateway, "reject with tcp reset"),
  ];

  const { spec } = (await agent.twin.list("services")).find((service) => service.spec.type === "NodePort");
  await openProviderPort(bed, spec.ports[0].nodePort);
  await eventually(async () => /twinlet_tunnel_direct\{.*\} 1/.test(await agent.metrics()));
  const [direct] = await compare([gateway]);
  // The flood comes last. An outage after it would leave its bytes in the relay, and slow transfers for a minute.
  const cut = await flood(gateway);
  const peaks = [peakMiB(pid), peakMiB(agent.process.pid)];
  await agent.stop();

  return [
    ...(["down", "up"] as const).flatMap((way): Figure[] => [
      {
        name: `${way === "down" ? "from" : "to"} a twin, through kubectl port-forward`,
        value: plain[way],
        unit: "MiB/s",
      },
      { name: "  through the tunnel", value: tunnel[way], unit: "MiB/s" },
      { name: "    of port-forward", value: tunnel[way] / plain[way], unit: "x", atLeast: 0.6 },
      { name: "  on the direct path", value: direct[way], unit: "MiB/s" },
      { name: "    of the tunnel", value: direct[way] / tunnel[way], unit: "x", atLeast: 1.5 },
    ]),
    { name: "a new connection and a reply, through kubectl port-forward", value: plain.call, unit: "ms" },
    { name: "  through the tunnel", value: tunnel.call, unit: "ms" },
    { name: "    of port-forward", value: tunnel.call / plain.call, unit: "x", atMost: 1 },
    { name: "  on the direct path", value: direct.call, unit: "ms" },
    { name: "open connections that still answer", value: held.alive, unit: "", atLeast: heldConnections },
    { name: "  the relay's memory then", value: held.memory, unit: "MiB" },
    { name: `cut, of ${floodConnections} bulk transfers at once`, value: cut, unit: "", atMost: 0 },
    { name: "  the relay's peak memory", value: peaks[0], unit: "MiB", atMost: 384 },
    { name: "  the agent's", value: peaks[1], unit: "MiB" },
    { name: "an idle relay's memory", value: idle, unit: "MiB", atMost: 60 },
    { name: "longest gap of a 1 s Lease under six bulk transfers", value: gap, unit: "s", atMost: 1.5 },
    { name: `back after ${outageMs / 1000} s of silence`, value: afterSilence, unit: "s", atMost: 5 },
    { name: `back after ${outageMs / 1000} s of resets`, value: afterResets, unit: "s", atMost: 5 },
  ];
}
