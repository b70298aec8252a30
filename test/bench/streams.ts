import { randomBytes } from "node:crypto";
import { statSync, writeFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { get } from "node:https";
import { Agent, bed, consumer, idle, type Cluster } from "../support/index.ts";
import { median, seconds, type Figure } from "./figures.ts";
import { heartbeats } from "./load.ts";
import { peakMiB, resetPeak, residentMiB } from "./usage.ts";

const copyMiB = 256;
const followers = 200;

/** The median of three copies each way, in MiB a second. The two routes take turns. */
async function copyRates(routes: Cluster[], pod: string) {
  const [sent, received] = [bed.path("sent.bin"), bed.path("received.bin")];
  writeFileSync(sent, randomBytes(copyMiB * 2 ** 20));
  const rates = routes.map(() => ({ up: [], down: [] }));
  for (let run = 0; run < 3; run++) {
    for (const [index, route] of routes.entries()) {
      rates[index].up.push(copyMiB / (await seconds(() => route.kubectl(["cp", sent, `${pod}:/tmp/file`]))));
      rates[index].down.push(copyMiB / (await seconds(() => route.kubectl(["cp", `${pod}:/tmp/file`, received]))));
      if (statSync(received).size !== statSync(sent).size) throw new Error("a copy came back short");
    }
  }
  return rates.map(({ up, down }) => ({ up: median(up), down: median(down) }));
}

export function follow({ namespace }: Cluster, pod: string): Promise<IncomingMessage> {
  const { server, ca, credential } = bed.adminAccess("consumer");
  const url = `${server}/api/v1/namespaces/${namespace}/pods/${pod}/log?follow=true`;
  return new Promise((resolve, reject) => {
    get(url, { ca, ...credential, agent: false }, (response) =>
      response.statusCode === 200 ? resolve(response) : reject(new Error(`logs: HTTP ${response.statusCode}`)),
    ).on("error", reject);
  });
}

/** How much the agent grows while it serves many readers, one of which reads nothing of a flood. */
async function growthUnderFollowers(agent: Agent): Promise<number> {
  const pid = agent.process.pid!;
  await agent.runPod("steady", { script: "while :; do date; sleep 1; done" });
  await agent.runPod("flood", { script: "while :; do head -c 1500000 /dev/urandom | base64 -w 1000; sleep 1; done" });
  const before = residentMiB(pid);
  resetPeak(pid);

  const readers = [await follow(agent.home, "flood")];
  const served = new Set();
  while (readers.length < followers) {
    const reader = await follow(agent.home, "steady");
    readers.push(reader.on("data", () => served.add(reader)));
  }
  await heartbeats(consumer, agent.nodeName, 4);
  if (served.size < followers - 1 || readers.some((reader) => reader.destroyed))
    throw new Error("a reader was dropped");
  const growth = peakMiB(pid) - before;
  for (const reader of readers) reader.destroy();
  for (const pod of ["steady", "flood"]) await agent.home.delete("pods", pod, { gracePeriodSeconds: 0 });
  return growth;
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent();
  await agent.setUp();
  const growth = await growthUnderFollowers(agent);
  await agent.runPod("files", { script: idle });
  const [direct, through] = await copyRates([agent.twin, agent.home], "files");
  await agent.stop();
  return [
    ...(["up", "down"] as const).flatMap((way): Figure[] => [
      {
        name: `kubectl cp ${way === "up" ? "into" : "out of"} a pod, straight on the provider`,
        value: direct[way],
        unit: "MiB/s",
      },
      { name: "  through twinlet", value: through[way], unit: "MiB/s" },
      { name: "  ratio", value: through[way] / direct[way], unit: "x", atLeast: 0.5 },
    ]),
    { name: `memory added by ${followers} followed logs, one stalled`, value: growth, unit: "MiB", atMost: 40 },
  ];
}
