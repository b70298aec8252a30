import { describe, expect, test } from "vitest";
import {
  aPodTemplate,
  consumer,
  containerTest,
  eventually,
  idle,
  isReady,
  uniqueName,
  useAgent,
} from "../support/index.ts";
import { inPhase } from "../support/stage.ts";
import {
  aClaim,
  anEphemeralVolume,
  bindClaim,
  claimNames,
  claims,
  dataMount,
  forceDelete,
  isBound,
  mounting,
  passClaimMarker,
  useStorage,
  volumes,
  waitForWarning,
} from "../support/storage.ts";

const storage = useStorage();
const providerId = `provider-${storage.provider.immediate}`;
const agent = useAgent({ flags: storage.flags(providerId) });
const { home, twin } = agent;

const onClass = (name: string) => ({ annotations: { "liqo.io/remote-storage-class": name } });
const sized = (size: string) => ({ spec: { resources: { requests: { storage: size } } } });
const twinsNamed = async (prefix: string) => (await claimNames(twin)).filter((name) => name.startsWith(prefix));
const marker = () => passClaimMarker(agent, storage.home.immediate);

/** Runs a script to its end on a claim, and returns what it printed. */
async function runOn(claim: string, pod: string, script: string) {
  const spec = { ...mounting(claim), restartPolicy: "Never" };
  await home.create(agent.pod(pod, { script, container: dataMount, spec }));
  await home.waitFor("pods", pod, inPhase("Succeeded"));
  const output = await twin.get("pods", `${pod}/log`);
  await home.delete("pods", pod);
  return output.trim();
}

/** Named for its node, since kube-scheduler would not place a pod whose volume is missing. */
function podOn(claim: string) {
  return agent.pod(claim, { spec: { ...mounting(claim), nodeName: agent.nodeName } });
}

describe.concurrent("a claim of a virtual class", () => {
  containerTest.for([
    { here: "waiting", there: "waiting" },
    { here: "immediate", there: "waiting" },
    { here: "waiting", there: "immediate" },
  ])("carries bytes from one pod to the next: $here at home, $there on the provider", async ({ here, there }) => {
    const name = `bytes-${here}-${there}`;
    await home.create(aClaim(name, storage.home[here], onClass(storage.provider[there])));
    await runOn(name, `${name}-writer`, `echo ${name} > /data/file`);
    expect(await runOn(name, `${name}-reader`, "cat /data/file")).toBe(name);
    expect(await twinsNamed(name)).toEqual([name]);
    expect((await twin.get(claims, name)).spec.storageClassName).toBe(storage.provider[there]);
  });

  containerTest("serves a StatefulSet, whose next pod finds the data", async () => {
    const labels = { app: "db" };
    const script = `echo start >> /data/starts; grep -c start /data/starts | sed s/^/starts=/; ${idle}`;
    const template = aPodTemplate({ node: agent.nodeName, labels, script, container: dataMount });
    const volumeClaimTemplates = [aClaim("data", storage.home.waiting)];
    const spec = { selector: { matchLabels: labels }, template, volumeClaimTemplates };
    await home.create({ apiVersion: "apps/v1", kind: "StatefulSet", metadata: { name: "db" }, spec });
    const first = await home.waitFor("pods", "db-0", isReady);
    await eventually(async () => expect(await twin.get("pods", "db-0/log")).toContain("starts=1"));
    await home.delete("pods", "db-0");
    await home.waitFor("pods", "db-0", (pod) => pod.metadata.uid !== first.metadata.uid && isReady(pod));
    await eventually(async () => expect(await twin.get("pods", "db-0/log")).toContain("starts=2"));
    expect(await twinsNamed("data-db")).toEqual(["data-db-0"]);
  });

  containerTest("that is being deleted still serves its pod's next twin", async () => {
    await home.create(aClaim("going", storage.home.waiting));
    await home.create(agent.pod("keeper", { spec: mounting("going"), container: dataMount }));
    await home.waitFor("pods", "keeper", isReady);
    const first = await twin.get("pods", "keeper");
    await home.delete(claims, "going");
    await twin.delete("pods", "keeper");
    await twin.waitFor("pods", "keeper", (pod) => pod.metadata.uid !== first.metadata.uid && isReady(pod));
  });

  containerTest("gives an ephemeral volume one real claim, which goes with the pod", async () => {
    await agent.runPod("scratch", {
      container: dataMount,
      spec: { volumes: [anEphemeralVolume(storage.home.waiting)] },
    });
    expect(await twinsNamed("scratch")).toEqual(["scratch-data"]);
    expect((await twin.get("pods", "scratch")).spec.volumes[0]).toEqual(mounting("scratch-data").volumes[0]);
    await home.delete("pods", "scratch");
    await twin.waitForDeletion(claims, "scratch-data");
  });

  containerTest("outlives its deletion under Retain, apart from a namesake, and can be bound again", async () => {
    const old = await bindClaim(agent, "kept", storage.home.retained);
    await runOn("kept", "kept-writer", "echo precious > /data/file");
    await home.delete(claims, "kept");
    await consumer.waitFor(volumes, old.volume, inPhase("Released"));

    const fresh = await bindClaim(agent, "kept", storage.home.immediate);
    expect(fresh.twin.spec.volumeName).not.toBe(old.twin.spec.volumeName);
    await home.create(podOn("kept"));
    expect((await twin.waitFor("pods", "kept")).spec.volumes[0]).toEqual(mounting(fresh.twin.metadata.name).volumes[0]);
    await home.delete("pods", "kept");
    await home.delete(claims, "kept");

    await consumer.patch(volumes, old.volume, {
      spec: { claimRef: { name: "again", uid: null, resourceVersion: null } },
    });
    await home.create(aClaim("again", storage.home.retained, {}, { volumeName: old.volume }));
    await home.waitFor(claims, "again", isBound);
    expect(await runOn("again", "kept-reader", "cat /data/file")).toBe("precious");
    await consumer.waitForDeletion(volumes, fresh.volume);
    expect(await twinsNamed("kept")).toEqual(["kept"]);
  });

  test("passes on the user's labels and annotations, and later edits, but no bookkeeping", async () => {
    const metadata = { labels: { tier: "gold", old: "1" }, annotations: { "nfs.io/storage-path": "a/b" } };
    const { twin: copy } = await bindClaim(agent, "noted", storage.home.immediate, metadata);
    expect(copy.metadata).toMatchObject(metadata);
    expect(Object.values(copy.metadata.annotations)).not.toContain("liqo.io/storage");

    await home.patch(claims, "noted", { metadata: { labels: { tier: "iron", old: null } } });
    const edited = await twin.waitFor(claims, "noted", (claim) => claim.metadata.labels.tier === "iron");
    expect(edited.metadata.labels.old).toBeUndefined();
    expect(edited.metadata.annotations["pv.kubernetes.io/bind-completed"]).toBe("yes");
  });

  test("grows, and shows the provider's progress", async () => {
    const { volume } = await bindClaim(agent, "growing", storage.home.immediate);
    await home.patch(claims, "growing", sized("2Gi"));
    await home.waitFor(claims, "growing", ({ status }) => status.capacity.storage === "2Gi");
    expect((await twin.get(claims, "growing")).status.capacity.storage).toBe("2Gi");
    expect((await consumer.get(volumes, volume)).spec.capacity.storage).toBe("2Gi");

    const isResizing = ({ status }) => !!status.conditions?.some(({ type }) => type === "Resizing");
    await twin.patch(claims, "growing/status", { status: { conditions: [{ type: "Resizing", status: "True" }] } });
    await home.waitFor(claims, "growing", isResizing);
    await twin.patch(claims, "growing/status", { status: { conditions: null } });
    await home.waitFor(claims, "growing", (claim) => !isResizing(claim));
  });

  test("says so when the provider will not let it grow, and still passes on a label", async () => {
    await bindClaim(agent, "fixed", storage.home.immediate, onClass(storage.provider.fixed));
    await home.patch(claims, "fixed", { ...sized("2Gi"), metadata: { labels: { late: "yes" } } });
    await waitForWarning(home, "fixed", "VolumeUpdateFailed", "resize");
    expect((await home.get(claims, "fixed")).status.capacity.storage).toBe("1Gi");
    expect((await twin.get(claims, "fixed")).metadata.labels.late).toBe("yes");
  });

  test("loses its data only once it is gone itself, even if its volume was deleted first", async () => {
    const { volume } = await bindClaim(agent, "held", storage.home.immediate, {
      finalizers: ["test.twinlet.dev/hold"],
    });
    await consumer.delete(volumes, volume);
    await home.delete(claims, "held");
    await marker();
    expect(await twinsNamed("held")).toEqual(["held"]);
    await home.patch(claims, "held", { metadata: { finalizers: null } });
    await twin.waitForDeletion(claims, "held");
    await consumer.waitForDeletion(volumes, volume);
  });

  test("keeps its data when its volume is removed by force, or is retained and then deleted", async () => {
    const lost = await bindClaim(agent, "orphan-lost", storage.home.immediate);
    const retained = await bindClaim(agent, "orphan-retained", storage.home.retained);
    await forceDelete(consumer, volumes, lost.volume);
    await home.waitFor(claims, "orphan-lost", inPhase("Lost"));
    await home.delete(claims, "orphan-retained");
    await consumer.delete(volumes, retained.volume);
    await consumer.waitForDeletion(volumes, retained.volume);
    await marker();
    expect(await twinsNamed("orphan")).toEqual(["orphan-lost", "orphan-retained"]);
  });

  test("is never given empty storage in place of a claim that vanished, nor a stranger's", async () => {
    const { volume } = await bindClaim(agent, "vanished", storage.home.immediate);
    await twin.delete(claims, "vanished");
    await waitForWarning(home, "vanished", "VolumeUnavailable", "is gone");
    await home.create(podOn("vanished"));
    await eventually(async () => expect(JSON.stringify(await home.get("pods", "vanished"))).toContain("is gone"));
    expect(await twin.get(claims, "vanished")).toBeUndefined();
    expect(await twin.get("pods", "vanished")).toBeUndefined();

    await twin.create(aClaim("vanished", storage.provider.immediate));
    await waitForWarning(home, "vanished", "VolumeUnavailable", "was not made for this volume");
    await home.delete("pods", "vanished");
    await home.delete(claims, "vanished");
    await consumer.waitForDeletion(volumes, volume);
    expect(await twinsNamed("vanished")).toEqual(["vanished"]);
  });

  test("takes another name where a stranger has its own", async () => {
    const theirs = await twin.create(aClaim("taken", storage.provider.immediate));
    const { twin: ours } = await bindClaim(agent, "taken", storage.home.immediate);
    expect(ours.metadata.name).toMatch(/^taken-[0-9a-f]{8}$/);
    await home.delete(claims, "taken");
    await twin.waitForDeletion(claims, ours.metadata.name);
    expect((await twin.get(claims, "taken")).metadata.uid).toBe(theirs.metadata.uid);
  });

  test("shows that the provider lacks its class", async () => {
    await home.create(aClaim("classless", storage.home.immediate, onClass("no-such-class")));
    const event = await waitForWarning(home, "classless", "ProvisioningFailed", '"no-such-class" not found');
    expect(event.type).toBe("Warning");
  });

  test.for([
    { name: "clone", spec: { dataSource: { kind: "PersistentVolumeClaim", name: "x" } }, says: "spec.dataSource" },
    { name: "modes", metadata: { annotations: { "liqo.io/remote-access-modes": "Sideways" } }, says: "Sideways" },
  ])("stays Pending, with the reason, if it cannot be honoured: $name", async ({ name, metadata, spec, says }) => {
    await home.create(aClaim(name, storage.home.immediate, metadata, spec));
    await waitForWarning(home, name, "ProvisioningFailed", says);
    expect((await home.get(claims, name)).status.phase).toBe("Pending");
    expect(await twinsNamed(name)).toEqual([]);
  });

  test("stays Pending while the provider's quota refuses it", async () => {
    const hard = { [`${storage.provider.fixed}.storageclass.storage.k8s.io/requests.storage`]: "5Gi" };
    await twin.create({ apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "disk" }, spec: { hard } });
    await twin.waitFor("resourcequotas", "disk", ({ status }) => !!status.used);
    await home.create(aClaim("huge", storage.home.immediate, onClass(storage.provider.fixed), sized("9Gi").spec));
    await waitForWarning(home, "huge", "ProvisioningFailed", "exceeded quota");
    expect((await home.get(claims, "huge")).status.phase).toBe("Pending");
    await twin.delete("resourcequotas", "disk");
    await home.waitFor(claims, "huge", isBound);
  });

  test("is adopted, with its volume, from Liqo's agent", async () => {
    const { labels } = (await bindClaim(agent, "model", storage.home.immediate)).twin.metadata;
    const real = await twin.create(aClaim("legacy", storage.provider.immediate, { labels }));
    const claim = await home.create(aClaim("legacy", storage.home.waiting));
    const { namespace, name, uid } = claim.metadata;
    const matchExpressions = [{ key: "liqo.io/remote-cluster-id", operator: "In", values: [providerId] }];
    await consumer.create({
      apiVersion: "v1",
      kind: "PersistentVolume",
      metadata: { name: `pvc-${uid}`, annotations: { "pv.kubernetes.io/provisioned-by": "liqo.io/storage" } },
      spec: {
        accessModes: ["ReadWriteOnce"],
        capacity: { storage: "1Gi" },
        storageClassName: storage.home.waiting,
        persistentVolumeReclaimPolicy: "Delete",
        claimRef: { namespace, name, uid },
        hostPath: { path: "/tmp/liqo-placeholder" },
        nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions }] } },
      },
    });
    await home.patch(claims, "legacy", { spec: { volumeName: `pvc-${uid}` } });
    await home.waitFor(claims, "legacy", isBound);
    await home.patch(claims, "legacy", sized("3Gi"));
    await home.waitFor(claims, "legacy", ({ status }) => status.capacity.storage === "3Gi");
    expect((await twin.get(claims, "legacy")).metadata.uid).toBe(real.metadata.uid);
    expect(await twinsNamed("legacy")).toEqual(["legacy"]);
    await home.delete(claims, "legacy");
    await twin.waitForDeletion(claims, "legacy");
  });
});

/** Returns its name. */
async function bindLocalClaim() {
  const name = uniqueName("local");
  const { accessModes, resources } = aClaim(name, "").spec;
  // The class only has the volume cleaned up with the others.
  const storageClassName = `${storage.home.waiting}-static`;
  const spec = { accessModes, storageClassName, capacity: resources.requests, hostPath: { path: "/nowhere" } };
  await consumer.create({ apiVersion: "v1", kind: "PersistentVolume", metadata: { name }, spec });
  await home.create(aClaim(name, storageClassName, {}, { volumeName: name }));
  await home.waitFor(claims, name, isBound);
  return name;
}

test("a pod with a claim of another class is told that its data stays at home", async () => {
  const name = await bindLocalClaim();
  await home.create(podOn(name));
  await waitForWarning(home, name, "VolumeNotReflected", "not of a virtual class");
  expect((await twin.waitFor("pods", name)).spec.volumes[0]).toEqual(mounting(name).volumes[0]);
  expect(await twinsNamed(name)).toEqual([]);
});

test("such a pod is not given the data that a namespace which was mapped there before keeps under that name", async () => {
  const name = await bindLocalClaim();
  const { homeId } = JSON.parse((await agent.node()).metadata.annotations["twinlet.dev/agent"]);
  const claim = aClaim(name, "");
  const labels = { "offloading.liqo.io/origin": homeId };
  const annotations = { "twinlet.dev/source-namespace": "former", "twinlet.dev/source-name": name };
  await twin.create({ ...claim, metadata: { name, labels, annotations } });
  await home.create(podOn(name));
  await home.waitFor("pods", name, ({ status }) => JSON.stringify(status).includes("has the data of namespace former"));
  expect(await twin.get("pods", name)).toBeUndefined();
});
