// Follows docs/getting-started.md from top to bottom, so each test builds on the one before.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { bed, type Cluster, eventually, eventuallyFinds } from "../support/index.ts";
import { imageName, inventory, useInstalledClusters } from "../support/installed.ts";

describe.skipIf(!bed.runsContainers)("the getting-started page", () => {
  const clusters = useInstalledClusters();
  const both = () => [clusters.consumer, clusters.provider];
  const restricted = { "pod-security.kubernetes.io/enforce": "restricted" };
  let before: string[][];
  let unoffloadedAt: Date;

  const agentPods = () => clusters.consumer.in("liqo-tenant-farm").list("pods");
  const containersIn = async (namespace: string) =>
    (await clusters.provider.in(namespace).list("pods")).map(({ metadata, status }) => {
      const [{ containerID, restartCount, ready }] = status.containerStatuses;
      return { uid: metadata.uid, deleted: metadata.deletionTimestamp, containerID, restartCount, ready };
    });
  /** The API server warns of each pod that falls short of the new level. */
  const restrict = async (namespace: string) => {
    const label = "pod-security.kubernetes.io/enforce=restricted";
    const outcome = await clusters.consumer.tryKubectl(["label", "namespace", namespace, label]);
    expect(outcome).toMatchObject({ code: 0, stderr: "" });
  };
  const expectNothingLeft = () =>
    eventually(async () => expect(await Promise.all(both().map(inventory))).toEqual(before), { timeoutMs: 30_000 });

  test("the chart installs two ready controllers on each cluster, under restricted Pod Security", async () => {
    before = await Promise.all(both().map(inventory));
    for (const cluster of both()) await cluster.createNamespace("liqo", restricted);
    await clusters.follow("Install on both clusters");
    for (const cluster of both()) {
      const pods = await cluster.in("liqo").list("pods");
      expect(pods.map(({ status }) => status.containerStatuses[0])).toMatchObject([
        { ready: true, restartCount: 0 },
        { ready: true, restartCount: 0 },
      ]);
    }
  });

  test("peering gives a Ready node, whose agent runs our image and is fit for restricted Pod Security", async () => {
    expect(await clusters.follow("Peer")).toMatch(/^farm +Ready/m);
    expect(await agentPods()).toMatchObject([
      {
        spec: { nodeName: "home", containers: [{ image: `${imageName}:1` }] },
        status: { containerStatuses: [{ restartCount: 0 }] },
      },
    ]);
    await restrict("liqo-tenant-farm");
  });

  test("a Deployment runs on the provider, and logs and exec answer", async () => {
    expect(await clusters.follow("Run a pod on the provider")).toMatch(/^hello\nLinux\n.*\nweb-\S+ +1\/1 +Running/m);
  });

  test("an upgrade replaces controllers and agent, restarts no offloaded container, and refuses no pod", async () => {
    const containers = await containersIn("shop-office");
    const refusals = await refusalsDuring(clusters.consumer, clusters.follow("Upgrade"));
    await eventually(async () => {
      const pods = await Promise.all([agentPods(), ...both().map((cluster) => cluster.in("liqo").list("pods"))]);
      expect(
        pods.flat().map(({ spec, status }) => [spec.containers[0].image, status.containerStatuses[0].ready]),
      ).toEqual(Array.from({ length: 5 }, () => [`${imageName}:2`, true]));
    });
    // A label that arrives shows that the new agent has been over this pod.
    const home = clusters.consumer.in("shop");
    const [{ metadata }] = await home.list("pods");
    await home.patch("pods", metadata.name, { metadata: { labels: { seen: "yes" } } });
    await clusters.provider
      .in("shop-office")
      .waitFor("pods", metadata.name, (pod) => pod.metadata.labels.seen === "yes");
    expect(await containersIn("shop-office")).toEqual(containers);
    expect(await eventuallyFinds(() => home.get("pods", `${metadata.name}/log`))).toBe("hello\n");
    expect(refusals).toEqual([]);
  });

  test("uninstalling while peered is refused on either side with the reason, and destroys nothing", async () => {
    const containers = await containersIn("shop-office");
    const objects = await Promise.all(both().map(inventory));
    const refusals = await Promise.all(
      ["office", "farm"].map((name) => clusters.tryShell(`helm uninstall twinlet --kubeconfig ${name}.yaml -n liqo`)),
    );
    for (const [index, reason] of ["VirtualNode liqo-tenant-farm/farm", "Tenant liqo-tenant-office/office"].entries()) {
      expect(refusals[index].code).toBe(1);
      expect(refusals[index].stderr).toContain(`nothing was removed, because this cluster still has ${reason}`);
      const kept = objects[index].filter((name) => !name.startsWith("certificatesigningrequests"));
      expect(await inventory(both()[index])).toEqual(expect.arrayContaining(kept));
    }
    expect(await containersIn("shop-office")).toEqual(containers);
  });

  test("a rollback to the same revision ends the state in which Helm leaves a refused release", async () => {
    const pods = async () => (await clusters.consumer.in("liqo").list("pods")).map(({ metadata }) => metadata.uid);
    const status = async () => JSON.parse(await clusters.shell("helm status twinlet -n liqo -o json")).info.status;
    const running = await pods();
    expect(await status()).toBe("uninstalling");
    await clusters.shell("helm rollback twinlet 2 -n liqo");
    expect(await status()).toBe("deployed");
    expect(await pods()).toEqual(running);
  });

  test("after unpeering, uninstalling leaves nothing", async () => {
    unoffloadedAt = new Date();
    await clusters.follow("Take it all away");
    await expectNothingLeft();
  });

  test("one agent alone runs a pod with an invitation's rights", async () => {
    expect(await clusters.follow("Or one agent alone")).toMatch(/\nhello\n$/);
    expect(await containersIn("team-a")).toMatchObject([{ ready: true }]);
    await restrict("twinlet");
  });

  test("uninstalling the agent is refused while a pod is on its node", async () => {
    const containers = await containersIn("team-a");
    const { code, stderr } = await clusters.tryShell("helm uninstall gpu -n twinlet");
    expect(code).toBe(1);
    expect(stderr).toContain("ml/job");
    expect(await containersIn("team-a")).toEqual(containers);
    expect(await clusters.consumer.in("ml").get("pods", "job/log")).toBe("hello\n");
  });

  test("without pods, uninstalling the agent leaves nothing", async () => {
    await clusters.follow("Take the agent away");
    await expectNothingLeft();
  });

  test("no request of ours was forbidden, beyond the probes for optional rights", () => {
    expect(both().flatMap((cluster) => forbiddenRequests(cluster, unoffloadedAt))).toEqual([]);
  });
});

/** Rehearses one pod after another, each of which passes through the webhooks, until the work has ended. */
async function refusalsDuring(cluster: Cluster, work: Promise<unknown>) {
  const pod = { metadata: { name: "rehearsal" }, spec: { containers: [{ name: "main", image: "busybox:1.37" }] } };
  const refusals: string[] = [];
  const ended = work.then(() => true);
  while (!(await Promise.race([ended, sleep(50, false)]))) {
    await cluster
      .request("POST", "/api/v1/namespaces/shop/pods?dryRun=All", pod)
      .catch((error) => refusals.push(error.message));
  }
  return refusals;
}

function forbiddenRequests(cluster: Cluster, unoffloadedAt: Date) {
  return readFileSync(cluster.bed.auditLog(cluster.name), "utf8")
    .split("\n")
    .filter((line) => line.includes('"authorization.k8s.io/decision":"forbid"') && line.endsWith("}"))
    .map((line) => JSON.parse(line))
    .filter((entry) => !isProbe(entry, unoffloadedAt))
    .map(({ user, verb, requestURI }) => `${cluster.name}: ${user.username} ${verb} ${requestURI}`);
}

/**
 * Agents and tenants try one list for all namespaces before one for each, and may be denied NetworkPolicies. A node's
 * removal tries whether it may still look for twins and claims in a namespace that it once had.
 */
function isProbe({ user, verb, objectRef, requestReceivedTimestamp }, unoffloadedAt: Date) {
  if (verb !== "list" || user.username.startsWith("system:serviceaccount:liqo:")) return false;
  const { namespace, resource } = objectRef;
  const isFormer = namespace === "shop-office" && new Date(requestReceivedTimestamp) > unoffloadedAt;
  return (
    !namespace ||
    resource === "networkpolicies" ||
    (isFormer && ["pods", "shadowpods", "persistentvolumeclaims"].includes(resource))
  );
}
