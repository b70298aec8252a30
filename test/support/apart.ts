import { expect } from "vitest";
import { attempt } from "../bed/commands.ts";
import { realNodes } from "../bed/layout.ts";
import { busyboxPath } from "../bed/packages.ts";
import type { BedOptions } from "../bed/plan.ts";
import { bed as sharedBed, type PrivateBed, usePrivateBed } from "./beds.ts";
import type { Cluster } from "./cluster.ts";
import { eventually } from "./eventually.ts";
import { aPod, idle, isReady } from "./pods.ts";
import { aService } from "./reflected.ts";

/**
 * A private bed of the shape `apart`, for all the tests of a file, which must be `containerTest`s. Call it outside the
 * tests, and read its fields only inside them. Pass it to `startAgent` as `clusters`.
 */
export function useApartBed(options?: BedOptions) {
  return sharedBed.runsContainers ? usePrivateBed({ ...options, shape: "apart" }) : ({} as PrivateBed);
}

/** A pod's script that answers every HTTP call on port 8080 with this text. */
export function answering(text: string) {
  return `mkdir -p /tmp/www; printf %s ${text} >/tmp/www/index.html; httpd -p 8080 -h /tmp/www; ${idle}`;
}

/** What a pod gets for `http://target`, or undefined if nothing answers within three seconds. */
export async function callFrom(namespace: Cluster, pod: string, target: string) {
  const script = `timeout 3 wget -qO- http://${target} || printf unanswered`;
  const answer = await namespace.kubectl(["exec", pod, "--", "sh", "-c", script]);
  return answer === "unanswered" ? undefined : answer;
}

/** Proves the bed itself with packets. It must start the first pods of the bed, since it compares their addresses. */
export async function expectClustersApart({ bed, consumer, provider }: PrivateBed) {
  const [home, away] = await Promise.all([startServer(consumer), startServer(provider)]);
  expect(away.podIP).toBe(home.podIP);
  for (const node of bed.nodes) {
    const cluster = realNodes[node].cluster === "consumer" ? consumer : provider;
    expect((await cluster.get("nodes", node)).spec.podCIDR).toBe("203.0.113.0/24");
  }

  // One name and one address mean a different pod in each cluster.
  const call = ({ namespace }, target: string) => callFrom(namespace, "server", target);
  await Promise.all(
    [home, away].map(async (side) => {
      await eventually(async () => expect(await call(side, "front")).toBe(side.namespace.name));
      await eventually(async () => expect(await call(side, `${side.podIP}:8080`)).toBe(side.namespace.name));
    }),
  );
  const callFromBed = async (target: string) =>
    (await attempt(bed.inside(["timeout", "3", busyboxPath, "wget", "-qO-", `http://${target}`]))).stdout;
  await eventually(async () => expect(await callFromBed(`${home.podIP}:8080`)).toBe("consumer"));

  // Each node port answers in its own network, so its silence from the other shows that nothing leads there.
  await eventually(async () => expect(await callFromBed(home.nodePort)).toBe("consumer"));
  await eventually(async () => expect(await call(away, away.nodePort)).toBe("provider"));
  const apiServer = (cluster: "consumer" | "provider") => `${bed.hostAddress} ${bed.ports[cluster].inside}`;
  const connects = async (target: string) => {
    const script = `timeout 3 nc ${target} -e true && printf yes || printf no`;
    return (await away.namespace.kubectl(["exec", "server", "--", "sh", "-c", script])) === "yes";
  };
  await eventually(() => connects(apiServer("provider")));
  const across = await Promise.all([
    call(home, away.nodePort),
    call(home, away.clusterIP),
    call(away, home.nodePort),
    call(away, home.clusterIP),
    connects(apiServer("consumer")),
  ]);
  expect(across).toEqual([undefined, undefined, undefined, undefined, false]);
}

/** The pod "server" and its Service "front", which answer with the cluster's name. */
async function startServer(cluster: Cluster) {
  const namespace = await cluster.createNamespace("bed-check");
  const labels = { app: "server" };
  await namespace.create(aPod("server", { labels, script: answering(cluster.name) }));
  const ports = [{ port: 80, targetPort: 8080 }];
  const { spec } = await namespace.create(aService("front", { type: "NodePort", selector: labels, ports }));
  const { status } = await namespace.waitFor("pods", "server", isReady);
  const nodePort = `${status.hostIP}:${spec.ports[0].nodePort}`;
  return { namespace, podIP: status.podIP, clusterIP: spec.clusterIP, nodePort };
}
