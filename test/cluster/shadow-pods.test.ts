import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { startBed } from "../bed/start.ts";
import { Controller } from "../support/controller.ts";
import {
  aContainer,
  Agent,
  aPod,
  bed as sharedBed,
  Cluster,
  conditionOf,
  eventually,
  eventuallyFails,
  eventuallySucceeds,
  idle,
  isReady,
  needsNewer,
  startAgent,
  twinlet,
} from "../support/index.ts";
import { declarePeer, LiqoInstallation, reportPeer } from "../support/liqo-installation.ts";
import { leaveCopy, leavePod, leaveRunningPod, leaveShadow, leaveTokens, tokenKey } from "../support/liqo-leftovers.ts";
import { liqoProviderRole } from "../support/liqo-roles.ts";
import { aConfigMap, aSecret, aService, decoded } from "../support/reflected.ts";
import { inPhase, waitForEvent } from "../support/stage.ts";

// One controller serves all of a cluster's ShadowPods, and these tests stop it. So they share a bed of their own,
// and the blocks of each `describe` run in order.

const { runsContainers } = sharedBed;
let consumer: Cluster, provider: Cluster, controller: Controller;
let agent: Agent, home: Cluster, twin: Cluster;

beforeAll(async () => {
  if (!runsContainers) return undefined;
  const { bed, stop } = await startBed();
  [consumer, provider] = [new Cluster(bed, "consumer"), new Cluster(bed, "provider")];
  controller = await new Controller(provider).setUp();
  return async () => {
    await controller.kill();
    stop();
  };
});

beforeEach(({ onTestFailed }) =>
  onTestFailed(() => {
    agent.printLog();
    console.error(`Log of the controller:\n${controller.process.lines.slice(-50).join("\n")}`);
  }),
);

const token = "/var/run/secrets/kubernetes.io/serviceaccount/token";
const main = (pod) => pod.status.containerStatuses?.[0];
const subjectOf = (jwt: string) => JSON.parse(Buffer.from(jwt.split(".")[1], "base64url").toString())["kubernetes.io"];
const force = { gracePeriodSeconds: 0 };
const once = { restartPolicy: "Never", automountServiceAccountToken: false };
/** Ends with this exit code once the test has called `finish`. */
const untilTold = (code: number) => `until [ -e /done ]; do sleep 0.5; done; sleep 1; exit ${code}`;
const finish = (name: string) => twin.kubectl(["exec", name, "--", "touch", "/done"]);
const replaced = ({ metadata }) =>
  twin.waitFor("pods", metadata.name, (pod) => pod.metadata.uid !== metadata.uid && isReady(pod));
const setImage = (name: string, image: string) =>
  home.patch("pods", name, { spec: { containers: [{ name: "main", image }] } }, "strategic");

async function podsMade(name: string) {
  const writes = await provider.audit(controller.identity.user, { writes: true, resource: "pods" });
  return writes.filter((w) => w.verb === "create" && w.objectRef.name === name && w.responseStatus?.code === 201)
    .length;
}

function warned(name: string, text: string, cluster = home) {
  return eventually(async () => {
    const messages = (await cluster.events(name)).map(({ message }) => message);
    expect(messages).toContainEqual(expect.stringContaining(text));
  });
}

/** Returns the name of its slice. */
async function exposeAtHome(name: string, address: string) {
  await home.create(aService(name));
  await home.create({
    apiVersion: "discovery.k8s.io/v1",
    kind: "EndpointSlice",
    metadata: { name: `${name}-1`, labels: { "kubernetes.io/service-name": name } },
    addressType: "IPv4",
    endpoints: [{ addresses: [address], conditions: { ready: true, serving: true } }],
    ports: [{ port: 80 }],
  });
  return `${name}-1`;
}

describe.runIf(runsContainers)("with twinlet controller on the provider", () => {
  // One test stops the agent for a while, and it must keep its term and its caches.
  const flags = ["--home-cluster-id=away", "--vk-lease-duration=10m", "--vk-lease-renew-interval=9m"];

  // The agent may write Pods in the second twin namespace, but not in the first.
  beforeAll(async () => {
    agent = new Agent({ clusters: { consumer, provider }, namespaces: 2, start: false, flags });
    ({ home, twin } = agent);
    await agent.setUp();
    await agent.identities.provider.grant(liqoProviderRole, twin.namespace);
    // A later test restarts the API server, which on a busy machine outlasts the default Lease.
    await Promise.all([controller.start(["--lease-duration=10m"]), agent.start()]);
  });
  afterAll(() => agent.dispose());

  describe.concurrent("while both run", () => {
    test("a ShadowPod that has no Pod goes when its twin namespace is given to another namespace", async (context) => {
      const own = await startAgent(context, {
        clusters: { consumer, provider },
        namespaces: 2,
        direct: false,
        start: false,
      });
      const mapping = ({ home: from }) => ({
        flags: [
          "--home-cluster-id=away",
          "--pod-backend=shadowpod",
          `--foreign-kubeconfig=${own.kubeconfigs.provider}`,
          `--map=${from.namespace}=${own.twin.namespace}`,
        ],
      });
      await own.identities.provider.grant(liqoProviderRole, own.twin.namespace);
      const spec = { hard: { pods: "0" } };
      await own.twin.create({ apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "none" }, spec });
      const dryRun = `/api/v1/namespaces/${own.twin.namespace}/pods?dryRun=All`;
      await eventuallyFails(() => own.twin.request("POST", dryRun, aPod("probe")), "exceeded quota");
      await own.start(mapping(own.namespaces[0]));
      await own.home.create(own.pod("refused", { spec: { nodeName: own.nodeName } }));
      await own.twin.waitFor("shadowpods", "refused", ({ status }) => expect(status.message).toContain("quota"));

      await own.restart(mapping(own.namespaces[1]));
      await own.twin.waitForDeletion("shadowpods", "refused");
    });

    test("a pod has its token, logs and exec, and stops within the grace period of its deletion", async () => {
      const script = "echo hello; sleep 2147483647";
      const pod = await agent.runPod("life", { script, spec: { terminationGracePeriodSeconds: 600 } });
      expect(pod.metadata.labels).toMatchObject({ "liqo.io/shadowPod": "true" });
      await twin.waitFor("shadowpods", "life", inPhase("Running"));
      await eventually(async () => expect(await home.get("pods", "life/log")).toBe("hello\n"));
      const mounted = await home.kubectl(["exec", "life", "--", "cat", token]);
      expect(subjectOf(mounted).pod.uid).toBe(pod.metadata.uid);

      await home.delete("pods", "life", { gracePeriodSeconds: 2 });
      await home.waitForDeletion("pods", "life");
      expect([await twin.get("pods", "life"), await twin.get("shadowpods", "life")]).toEqual([undefined, undefined]);
      await twin.waitForDeletion("secrets", `life-token-${pod.metadata.uid.slice(0, 8)}`);
    });

    test("edits reach the Pod", async () => {
      await agent.runPod("edited", { labels: { old: "1" } });
      const { tolerations } = (await home.get("pods", "edited")).spec;
      const toleration = { key: "new", operator: "Exists" };
      await home.patch("pods", "edited", {
        metadata: { labels: { old: null, new: "2" }, annotations: { note: "3" } },
        spec: { activeDeadlineSeconds: 9000, tolerations: [...tolerations, toleration] },
      });
      await setImage("edited", "bed.test/other:2");
      await twin.waitFor("pods", "edited", ({ metadata, spec }) => {
        expect(metadata).toMatchObject({ labels: { new: "2" }, annotations: { note: "3" } });
        expect(metadata.labels.old).toBeUndefined();
        expect(spec.containers[0]).toMatchObject({ image: "bed.test/other:2", command: ["sh", "-c", idle] });
        expect(spec.tolerations).toContainEqual(toleration);
        expect(spec.activeDeadlineSeconds).toBeLessThanOrEqual(9000);
      });
      await twin.patch("pods", "edited", { metadata: { labels: { "offloading.liqo.io/nodename": null } } });
      await twin.waitFor(
        "pods",
        "edited",
        ({ metadata }) => metadata.labels["offloading.liqo.io/nodename"] === agent.nodeName,
      );
      expect(await podsMade("edited")).toBe(1);
    });

    test("a refusal by the provider's admission shows at home, and the pod runs once it is lifted", async () => {
      await home.create(agent.pod("refused", { annotations: { "liqo.io/remote-runtime-class-name": "late" } }));
      await home.waitFor("pods", "refused", ({ status }) =>
        expect(status).toMatchObject({
          reason: "OffloadingBackOff",
          message: expect.stringContaining('RuntimeClass "late" not found'),
        }),
      );
      const metadata = { name: "late" };
      await provider.create({ apiVersion: "node.k8s.io/v1", kind: "RuntimeClass", metadata, handler: "runc" });
      expect((await home.waitFor("pods", "refused", isReady)).status.reason).toBeUndefined();
    });

    test.for([true, false])("a Never pod runs, and keeps its exit code and logs; token: %s", async (hasToken) => {
      const name = `job-${hasToken}`;
      const spec = { ...once, automountServiceAccountToken: hasToken };
      await home.create(agent.pod(name, { script: "echo ran; exit 3", spec }));
      expect(main(await home.waitFor("pods", name, inPhase("Failed"))).state.terminated.exitCode).toBe(3);
      expect(await home.get("pods", `${name}/log`)).toBe("ran\n");
      const shadow = await twin.waitFor("shadowpods", name, inPhase("Failed"));
      expect(shadow.spec.pod.schedulingGates).toBeUndefined();
    });

    test("a Never pod is held until its ShadowPod says that home knows of it", async () => {
      const annotations = { "twinlet.dev/recorded-at-home": "false" };
      const spec = { pod: { ...once, containers: [aContainer("main", "true")] } };
      const metadata = { name: "held", annotations };
      await twin.create({ apiVersion: "offloading.liqo.io/v1beta1", kind: "ShadowPod", metadata, spec });
      await twin.waitFor("shadowpods", "held", inPhase("Pending"));
      await twin.patch("shadowpods", "held", { metadata: { labels: { marker: "1" } } });
      const held = await twin.waitFor("pods", "held", (pod) => pod.metadata.labels.marker === "1");
      expect(held.spec.schedulingGates).toHaveLength(1);
      await twin.patch("shadowpods", "held", { metadata: { annotations: null } });
      await twin.waitFor("shadowpods", "held", inPhase("Succeeded"));
      await twin.delete("shadowpods", "held");
    });

    test("no Pod starts before its ShadowPod has recorded it", async () => {
      const common = { apiVersion: "admissionregistration.k8s.io/v1", metadata: { name: "unrecorded" } };
      const rule = { apiGroups: ["offloading.liqo.io"], apiVersions: ["*"], operations: ["UPDATE"] };
      const resourceRules = [{ ...rule, resources: ["shadowpods/status"], resourceNames: ["unrecorded"] }];
      const policy = { matchConstraints: { resourceRules }, validations: [{ expression: "false" }] };
      await provider.create({ ...common, kind: "ValidatingAdmissionPolicy", spec: policy });
      const binding = { policyName: "unrecorded", validationActions: ["Deny"] };
      await provider.create({ ...common, kind: "ValidatingAdmissionPolicyBinding", spec: binding });
      // The name is kept from the controller until the policy is in force.
      await twin.create(aPod("unrecorded", { spec: { schedulerName: "none" } }));
      const spec = { pod: { containers: [aContainer("main")] } };
      await twin.create({
        apiVersion: "offloading.liqo.io/v1beta1",
        kind: "ShadowPod",
        metadata: common.metadata,
        spec,
      });
      const report = () => twin.patch("shadowpods", "unrecorded/status?dryRun=All", { status: { message: "trial" } });
      await eventuallyFails(report, "422");
      await twin.delete("pods", "unrecorded");

      const pod = await twin.waitFor("pods", "unrecorded", ({ metadata }) => !!metadata.ownerReferences);
      expect(pod.spec.schedulingGates).toHaveLength(1);
      await twin.delete("shadowpods", "unrecorded");
      await twin.waitForDeletion("pods", "unrecorded");
    });

    test("a ShadowEndpointSlice becomes a slice, which is unready while the consumer is away", async () => {
      const name = await exposeAtHome("database", "192.0.2.7");
      const shows = (ready: boolean) =>
        twin.waitFor("endpointslices", name, ({ endpoints }) =>
          expect(endpoints).toMatchObject([{ addresses: ["192.0.2.7"], conditions: { ready, serving: ready } }]),
        );
      expect((await shows(true)).metadata.ownerReferences).toMatchObject([{ kind: "ShadowEndpointSlice", name }]);
      await declarePeer(provider, "away");
      for (const away of [{ api: "Error" }, { network: "Error" }]) {
        await reportPeer(provider, "away", away);
        await shows(false);
        await reportPeer(provider, "away");
        await shows(true);
      }
      await twin.delete("endpointslices", name);
      await shows(true);
      await home.delete("endpointslices", name);
      await twin.waitForDeletion("endpointslices", name);
    });
  });

  describe("while one is away", () => {
    test("the controller alone makes a lost twin again, but never one that must run once", async () => {
      await Promise.all([
        agent.runPod("kept"),
        agent.runPod("orphan"),
        agent.runPod("lost", { spec: once }),
        agent.runPod("done", { script: untilTold(0), spec: once }),
        agent.runPod("retried", { script: untilTold(0), spec: { restartPolicy: "OnFailure" } }),
      ]);
      const first = await twin.get("pods", "kept");
      await agent.kill();
      await home.delete("pods", "orphan", force);
      for (const name of ["kept", "lost"]) await twin.delete("pods", name);
      await Promise.all(
        ["done", "retried"].map(async (name) => {
          await finish(name);
          await twin.waitFor("shadowpods", name, inPhase("Succeeded"));
          await twin.delete("pods", name);
        }),
      );
      const second = await replaced(first);
      expect(subjectOf(await twin.kubectl(["exec", "kept", "--", "cat", token])).pod.name).toBe("kept");
      await twin.waitFor("shadowpods", "lost", inPhase("Failed"));

      await agent.start();
      const kept = await home.waitFor("pods", "kept", (pod) => main(pod).containerID === main(second).containerID);
      expect(main(kept)).toMatchObject({ restartCount: 1, ready: true });
      expect((await home.waitFor("pods", "lost", inPhase("Failed"))).status.reason).toBe("TwinLost");
      for (const name of ["done", "retried"]) await home.waitFor("pods", name, inPhase("Succeeded"));
      for (const name of ["lost", "done", "retried", "orphan"]) {
        await twin.waitForDeletion("shadowpods", name);
        await twin.waitForDeletion("pods", name);
        expect(await podsMade(name)).toBe(1);
      }
    });

    test("a pod that succeeds and goes while the agent cannot watch has succeeded", async ({ onTestFailed }) => {
      const policies = { "cut-never": once, "cut-retried": { restartPolicy: "OnFailure" } };
      await Promise.all(
        Object.entries(policies).map(([name, spec]) => agent.runPod(name, { script: untilTold(0), spec })),
      );
      process.kill(agent.process.pid!, "SIGSTOP");
      onTestFailed(() => void process.kill(agent.process.pid!, "SIGCONT"));
      // A new API server has no history to replay, so the agent will have to list.
      provider.bed.processes.stop("provider-apiserver");
      provider.bed.processes.start("provider-apiserver");
      await eventuallySucceeds(() => provider.request("GET", "/readyz"));
      await Promise.all(
        Object.keys(policies).map(async (name) => {
          await finish(name);
          await twin.waitFor("shadowpods", name, inPhase("Succeeded"));
          await twin.delete("pods", name);
          await twin.waitForDeletion("pods", name);
        }),
      );
      process.kill(agent.process.pid!, "SIGCONT");
      for (const name of Object.keys(policies)) {
        const { status } = await home.waitFor("pods", name, (pod) => pod.status.phase !== "Running");
        expect([status.phase, await podsMade(name)]).toEqual(["Succeeded", 1]);
      }
    });

    test("a Never pod that is lost while the controller, or both, are down does not run again", async () => {
      const names = ["seen", "unseen"];
      await Promise.all(names.map((name) => agent.runPod(name, { spec: once })));
      await controller.kill();
      await twin.delete("pods", "seen");
      await home.waitFor("pods", "seen", inPhase("Failed"));
      await agent.kill();
      await twin.delete("pods", "unseen");
      await twin.waitForDeletion("pods", "unseen");
      await controller.start();
      await twin.waitFor("shadowpods", "unseen", inPhase("Failed"));
      await agent.start();
      await home.waitFor("pods", "unseen", inPhase("Failed"));
      for (const name of names) {
        await twin.waitForDeletion("shadowpods", name);
        expect(await podsMade(name)).toBe(1);
      }
    });
  });

  describe("--pod-backend", () => {
    const ownerOf = async (name: string) => {
      const pair = agent.namespaces[1];
      await pair.home.create(agent.pod(name));
      return (await pair.twin.waitFor("pods", name)).metadata.ownerReferences?.[0].kind;
    };
    const restartWith = (backend: string) =>
      agent.restart({ flags: [...flags, `--pod-backend=${backend}`, "--remote-node-selector=test/node=none"] });

    test("auto writes a Pod where it may", async () => {
      expect(await ownerOf("auto")).toBe("VirtualNode");
    });

    test("shadowpod writes a ShadowPod even there", async () => {
      await restartWith("shadowpod");
      expect(await ownerOf("forced")).toBe("ShadowPod");
    });

    test("pod reports the missing right, and still serves the ShadowPods that exist", async () => {
      await restartWith("pod");
      await home.create(agent.pod("denied"));
      await warned("denied", 'cannot create resource "pods"');
      expect(await twin.get("shadowpods", "denied")).toBeUndefined();
      await home.patch("pods", "kept", { metadata: { labels: { served: "yes" } } });
      await twin.waitFor("pods", "kept", ({ metadata }) => metadata.labels.served === "yes");
    });
  });

  test("twinlet remove takes ShadowPods and ShadowEndpointSlices away", async () => {
    await agent.restart();
    await twin.waitFor("endpointslices", await exposeAtHome("left", "192.0.2.8"));
    await agent.stop();
    const clusters = ["--home-kubeconfig", consumer.kubeconfig, "--foreign-kubeconfig", provider.kubeconfig];
    expect(await twinlet(["remove", agent.nodeName, ...clusters])).toMatchObject({ code: 0, stderr: "" });
    for (const plural of ["shadowpods", "pods", "shadowendpointslices", "secrets"])
      for (const pair of agent.namespaces) expect(await pair.twin.list(plural)).toEqual([]);
    await twin.waitForDeletion("endpointslices", "left-1");
  });

  test("a standby controller takes over", async ({ onTestFinished }) => {
    const standby = await new Controller(provider).setUp();
    onTestFinished(async () => {
      await standby.stop();
    });
    await standby.start(["--lease-duration=30s"]);
    expect(standby.process.lines.join()).toContain("standing by");
    await controller.stop();
    await leaveShadow(agent, "late", { containers: [aContainer("main")], nodeSelector: { nowhere: "true" } });
    expect((await twin.waitFor("pods", "late")).metadata.ownerReferences).toMatchObject([{ kind: "ShadowPod" }]);
  });
});

describe.runIf(runsContainers)("under Liqo's arguments and roles", () => {
  let liqo: LiqoInstallation;
  let leftTwin, leftCopy;

  // As Liqo's agent and controller leave things when the image is swapped. No controller runs in the first block.
  beforeAll(async () => {
    await controller.stop();
    liqo = new LiqoInstallation({ consumer, provider });
    ({ agent } = liqo);
    ({ home, twin } = agent);
    await liqo.setUp();
    // Without a Node, Kubernetes would delete the pods that are bound to it.
    const labels = { "liqo.io/type": "virtual-node", "liqo.io/remote-cluster-id": "farm" };
    await consumer.create({ apiVersion: "v1", kind: "Node", metadata: { name: agent.nodeName, labels } });
    [leftTwin] = await Promise.all([leaveRunningPod(agent, "old", 3), leaveRunningPod(agent, "frozen", 0)]);
    const nowhere = { containers: [aContainer("main")], nodeSelector: { nowhere: "true" } };
    await leavePod(agent, await leaveShadow(agent, "forgotten", nowhere));
    for (const name of ["forgotten", "long-gone"]) await leaveTokens(agent, { name, uid: "0" });
    await home.create(aConfigMap("carried", { kept: "1" }));
    leftCopy = await leaveCopy(agent, aConfigMap("carried", { kept: "0", dropped: "0" }));
    await leaveCopy(agent, aConfigMap("forgotten"));
    await liqo.start();
  });
  afterAll(() => agent.dispose());

  // Not a concurrent suite, because it must end before the next one starts our controller.
  describe("with a controller that is not ours", () => {
    test.concurrent("a running pod is adopted with its container and restart count, and gets a new token", async () => {
      const pod = await home.waitFor("pods", "old", ({ metadata }) => !!metadata.annotations?.["twinlet.dev/twin"]);
      expect(main(pod)).toMatchObject({ restartCount: 3, containerID: main(leftTwin).containerID });
      expect(pod.status.podIP).toBe(leftTwin.status.podIP.replace("203.0.", "10.71."));
      await twin.waitFor("secrets", "old-token", ({ data }) =>
        expect(subjectOf(decoded(data[tokenKey])).pod.uid).toBe(pod.metadata.uid),
      );
      expect(await home.kubectl(["exec", "old", "--", "hostname"])).toBe("old\n");
    });

    test.concurrent("copies are adopted", async () => {
      const copy = await twin.waitFor("configmaps", "carried", ({ data }) => expect(data).toEqual({ kept: "1" }));
      expect(copy.metadata.uid).toBe(leftCopy.metadata.uid);
    });

    test.concurrent("what has no source any more is cleared", async () => {
      for (const plural of ["shadowpods", "pods", "configmaps"]) await twin.waitForDeletion(plural, "forgotten");
      for (const name of ["forgotten", "long-gone"]) await twin.waitForDeletion("secrets", `${name}-token`);
      expect(await twin.get("secrets", "frozen-token")).toBeDefined();
    });

    // After the others, since it deletes the pod whose token the test above expects to find.
    test("an image edit is reported, and a label still goes out", async () => {
      await home.waitFor("pods", "frozen", ({ metadata }) => !!metadata.annotations?.["twinlet.dev/twin"]);
      await setImage("frozen", "bed.test/other:2");
      await warned("frozen", "passes on no change of image");
      await home.patch("pods", "frozen", { metadata: { labels: { new: "1" } } });
      const shadow = await twin.waitFor("shadowpods", "frozen", ({ metadata }) => metadata.labels.new === "1");
      expect(shadow.spec.pod.containers[0].image).not.toBe("bed.test/other:2");
      await home.delete("pods", "frozen");
      await home.waitForDeletion("pods", "frozen");
    });
  });

  describe.concurrent("with our controller", () => {
    beforeAll(async () => {
      await controller.start();
    });

    test("a pod runs with its ConfigMap and Secret, and both labels of Liqo's controllers work", async () => {
      await home.create(aConfigMap("settings", { A: "1" }));
      await home.create(aSecret("key", { B: "2" }));
      const envFrom = [{ configMapRef: { name: "settings" } }, { secretRef: { name: "key" } }];
      const pod = await agent.runPod("web", { script: `echo $A$B; ${idle}`, container: { envFrom } });
      expect(pod.metadata.labels).toEqual({ "liqo.io/shadowPod": "true" });
      await eventually(async () => expect(await home.get("pods", "web/log")).toBe("12\n"));
      for (const unavailable of ["true", null]) {
        await home.patch("pods", "web", { metadata: { labels: { "liqo.io/remote-unavailable": unavailable } } });
        await home.waitFor("pods", "web", (now) => isReady(now) === !unavailable);
      }
    });

    test("Services, slices and Ingresses go out, with the provider's classes", async () => {
      const slice = await twin.waitFor("endpointslices", await exposeAtHome("api", "10.200.0.5"));
      expect(slice.endpoints).toMatchObject([{ addresses: ["10.200.0.5"], nodeName: "home" }]);
      await home.create(aService("public", { type: "LoadBalancer" }));
      expect((await twin.waitFor("services", "public")).spec.loadBalancerClass).toBe("example.com/lb");
      const spec = { defaultBackend: { service: { name: "api", port: { number: 80 } } } };
      await home.create({ apiVersion: "networking.k8s.io/v1", kind: "Ingress", metadata: { name: "front" }, spec });
      expect((await twin.waitFor("ingresses", "front")).spec.ingressClassName).toBe("nginx");
    });

    test("a volume claim goes out", async () => {
      await consumer.apply(parse(readFileSync(new URL("../../manifests/storage-class.yaml", import.meta.url), "utf8")));
      const spec = {
        storageClassName: "liqo",
        accessModes: ["ReadWriteOnce"],
        resources: { requests: { storage: "1Mi" } },
      };
      await home.create({ apiVersion: "v1", kind: "PersistentVolumeClaim", metadata: { name: "data" }, spec });
      const volumes = [{ name: "data", persistentVolumeClaim: { claimName: "data" } }];
      await home.create(agent.pod("store", { spec: { volumes } }));
      expect((await twin.waitFor("persistentvolumeclaims", "data")).spec.storageClassName).toBe("standard");
      await home.waitFor("persistentvolumeclaims", "data", inPhase("Bound"));
      expect((await twin.waitFor("pods", "store")).spec.volumes).toContainEqual(volumes[0]);
    });

    test("debug containers and resizes are refused on the pod", async (context) => {
      needsNewer(context, "resize");
      const memory = (amount: string) => ({ resources: { requests: { memory: amount } } });
      await agent.runPod("fixed", { container: memory("16Mi") });
      const ephemeralContainers = [aContainer("look")];
      await home.patch("pods", "fixed/ephemeralcontainers", { spec: { ephemeralContainers } }, "strategic");
      await home.patch(
        "pods",
        "fixed/resize",
        { spec: { containers: [{ name: "main", ...memory("32Mi") }] } },
        "strategic",
      );
      await home.waitFor("pods", "fixed", (pod) => {
        expect(pod.status.ephemeralContainerStatuses[0].state.waiting.message).toContain("pods/ephemeralcontainers");
        expect(conditionOf(pod, "PodResizePending").message).toContain("cannot be resized");
      });
    });

    test("the Node says that no NetworkPolicy applies", async () => {
      const event = await waitForEvent(consumer.in("default"), agent.nodeName, "PolicyNotEnforced");
      expect(event.message).toContain("may not read");
    });

    test("an adopted pod keeps its container, and counts on when its twin is made again", async () => {
      const followed = await twin.waitFor(
        "pods",
        "old",
        ({ metadata }) => !!metadata.annotations?.["twinlet.dev/shadow-applied"],
      );
      expect(followed.spec).toEqual(leftTwin.spec);
      expect(main(followed)).toMatchObject({ restartCount: 0, containerID: main(leftTwin).containerID });
      await twin.delete("pods", "old");
      const { containerID } = main(await replaced(leftTwin));
      expect(main(await home.waitFor("pods", "old", (pod) => main(pod).containerID === containerID)).restartCount).toBe(
        4,
      );
      await home.delete("pods", "old");
      await twin.waitForDeletion("secrets", "old-token");
    });
  });

  test("the Node and its pods follow the network, unless --node-check-network is off", async () => {
    const shows = async (ready: boolean, reason: string | undefined) => {
      await consumer.waitFor("nodes", agent.nodeName, (node) =>
        expect([isReady(node), conditionOf(node, "NetworkUnavailable")?.reason]).toEqual([ready, reason]),
      );
      await home.waitFor("pods", "web", (pod) => isReady(pod) === ready);
    };
    await shows(true, "LiqoNetworkingUp");
    await reportPeer(consumer, "farm", { network: "Error" });
    await shows(false, "LiqoNetworkingDown");
    await reportPeer(consumer, "farm");
    await shows(true, "LiqoNetworkingUp");
    await consumer.delete("foreignclusters", "farm");
    await shows(false, "LiqoNetworkingDown");

    await agent.stop();
    await declarePeer(consumer, "farm");
    await reportPeer(consumer, "farm", { network: "Error" });
    await liqo.start({ extraArgs: ["--node-check-network=false"] });
    await shows(true, undefined);
  });

  test("without flags for the provider's ranges, addresses are remapped as the Configuration says", async () => {
    await agent.stop();
    await reportPeer(consumer, "farm");
    await liqo.publishRanges("203.0.113.0/24", "10.99.0.0/24");
    await liqo.start({ rangeFlags: false });
    const want = (await twin.get("pods", "web")).status.podIP.replace("203.0.113.", "10.99.0.");
    await home.waitFor("pods", "web", ({ status }) => expect(status.podIP).toBe(want));
  });

  test("a declared pool gets a node, and its twins are held to the pool", async () => {
    await agent.stop();
    const file = `${agent.kubeconfigs.provider}.config`;
    writeFileSync(file, "pools: {linux: {}}");
    await liqo.start({ extraArgs: ["--node-per-label=kubernetes.io/os", `--config=${file}`] });
    await home.create(agent.pod("pooled", { node: `${agent.nodeName}-linux` }));
    await home.waitFor("pods", "pooled", isReady);
    expect((await twin.get("pods", "pooled")).spec.nodeSelector).toMatchObject({ "kubernetes.io/os": "linux" });
  });
});
