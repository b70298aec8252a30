import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { labels } from "../../src/api/names.ts";
import { sliceUser } from "../../src/api/peering-names.ts";
import type { Cluster } from "../support/cluster.ts";
import { aPod, eventually, eventuallyFinds, Identity, isReady, shippedRole } from "../support/index.ts";
import { consumerId, providerId, usePeeredClusters } from "../support/peered.ts";
import { aKubeconfigSecret } from "../support/virtual-node.ts";

// The provider runs a controller. The third cluster runs none, and is two providers: "guest", whose credential has
// rights in the namespaces `lent` and `given` only, and "admin", whose credential may create namespaces.
const peered = usePeeredClusters(
  {
    provider: { flags: ["--real-storage-class-name=disk"] },
    third: { install: false },
    agentFlags: ["--twin-patience=2s"],
  },
  async ({ consumer, provider, third, bed }) => {
    await consumer.in("liqo").create(withoutRelays);
    await provider.create(aStorageClass("disk", "example.com/disk"));
    await consumer.create(aStorageClass("liqo", "liqo.io/storage"));
    const identity = new Identity(third, "guest");
    await identity.create();
    for (const name of ["lent", "given"]) {
      await third.createNamespace(name);
      await identity.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), name);
    }
    await identity.writeKubeconfig(bed.path("guest.yaml"));
    await Promise.all([
      peered.peer(),
      addProvider("guest", bed.path("guest.yaml")),
      addProvider("admin", bed.kubeconfig("third", "inside")),
    ]);
  },
);

const apiVersion = "offloading.liqo.io/v1beta1";
/** No container runs on a simulated node, so a relay would answer nothing. */
const withoutRelays = {
  apiVersion,
  kind: "VkOptionsTemplate",
  metadata: { name: "virtual-kubelet-default" },
  spec: {
    containerImage: "example.test/agent:1",
    createNode: true,
    disableNetworkCheck: false,
    metricsEnabled: false,
    extraArgs: ["--relay-dns=false"],
  },
};
const [plural, claims] = ["namespaceoffloadings", "persistentvolumeclaims"];
const [share, sharedNamespace] = ["twinlet.dev/share", "twinlet.dev/shared-namespace"];
const tenant = (id: string) => peered.consumer.in(`liqo-tenant-${id}`);
const clusterOf = (id: string) => (id === providerId ? peered.provider : peered.third);
const annotated = (key: string, value: string | null) => ({ metadata: { annotations: { [key]: value } } });

function aStorageClass(name: string, provisioner: string) {
  const volumeBindingMode = "WaitForFirstConsumer";
  return { apiVersion: "storage.k8s.io/v1", kind: "StorageClass", metadata: { name }, provisioner, volumeBindingMode };
}

function aClaim(metadata: object, storageClassName: string) {
  const spec = { storageClassName, accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } } };
  return { apiVersion: "v1", kind: "PersistentVolumeClaim", metadata, spec };
}

function aVirtualNode(clusterID: string, metadata: object) {
  const resourceQuota = { hard: { cpu: "4", memory: "8Gi", pods: "110" } };
  const spec = { clusterID, kubeconfigSecretRef: { name: "access" }, resourceQuota };
  return { apiVersion, kind: "VirtualNode", metadata, spec };
}

async function addProvider(id: string, kubeconfig: string) {
  const marks = { "liqo.io/tenant-namespace": "true", "liqo.io/remote-cluster-id": id };
  await peered.consumer.createNamespace(tenant(id).namespace, marks);
  await tenant(id).create(aKubeconfigSecret("access", readFileSync(kubeconfig, "utf8")));
  await tenant(id).create(aVirtualNode(id, { name: id }));
  await peered.consumer.waitFor("nodes", id, isReady);
}

/** Offloads a namespace to one provider: under the default name, or else to `twin`. */
async function ask(name: string, id: string, twin?: string, shares = twin !== undefined) {
  const { consumer } = peered;
  const home = (await consumer.get("namespaces", name)) ? consumer.in(name) : await consumer.createNamespace(name);
  const matchExpressions = [{ key: "liqo.io/remote-cluster-id", operator: "In", values: [id] }];
  await home.create({
    apiVersion,
    kind: "NamespaceOffloading",
    metadata: { name: "offloading", annotations: shares ? { [share]: "true" } : {} },
    spec: {
      clusterSelector: { nodeSelectorTerms: [{ matchExpressions }] },
      ...(twin && { namespaceMappingStrategy: "SelectedName", remoteNamespaceName: twin }),
    },
  });
  return home;
}

async function inPhase(home: Cluster, phase: string, message = "") {
  const { status } = await home.waitFor(plural, "offloading", ({ status }) => {
    expect(status?.offloadingPhase).toBe(phase);
    expect(JSON.stringify(status.remoteNamespacesConditions)).toContain(message);
  });
  return status;
}

async function join(...args: Parameters<typeof ask>) {
  const home = await ask(...args);
  await inPhase(home, "Ready");
  return home;
}

function leave({ namespace }: Cluster, ...flags: string[]) {
  return peered.cli(["unoffload", "namespace", namespace, "--skip-confirm", "--timeout=2m", ...flags]);
}

/** Leaves a claim on the provider, marked as an agent marks it. */
function storeData(twin: Cluster, { namespace: home }: Cluster, origin = consumerId) {
  const marks = {
    labels: { "offloading.liqo.io/origin": origin },
    annotations: { "twinlet.dev/source-namespace": home },
  };
  return twin.create(aClaim({ name: `${home}-of-${origin}`, ...marks }, "disk"));
}

const sourceOf = ({ metadata }) => metadata.annotations?.["twinlet.dev/source-namespace"];

/** The source namespace of each object of this kind that has one. */
async function sourcesIn(twin: Cluster, kind: string) {
  return (await twin.list(kind)).flatMap((each) => sourceOf(each) ?? []).sort();
}

async function run(home: Cluster, node: string, twin: Cluster) {
  await home.create(aPod("web", { node }));
  await home.waitFor("pods", "web", isReady);
  return (await twin.list("pods")).find((pod) => sourceOf(pod) === home.namespace);
}

async function expectUntouched(home: Cluster, twin: Cluster, { metadata }) {
  const now = await twin.get("pods", metadata.name);
  expect([now?.metadata.uid, now?.metadata.deletionTimestamp]).toEqual([metadata.uid, undefined]);
  expect(isReady(await home.get("pods", "web"))).toBe(true);
}

describe.concurrent.for([
  { id: providerId, name: "made", maker: "the provider's controller" },
  { id: "admin", name: "borrowed", maker: "the consumer's controller" },
])("a shared twin namespace that $maker makes", ({ id, name }) => {
  test("opens once both agree, runs both teams' pods, and outlives its first member", async () => {
    const twin = clusterOf(id).in(name);
    const red = await join(`${name}-red`, id, name, false);
    const first = await run(red, id, twin);
    const blue = await ask(`${name}-blue`, id, name);
    await inPhase(blue, "AllFailed", `annotate the NamespaceOffloading of ${red.namespace} with ${share}=true`);

    await red.patch(plural, "offloading", annotated(share, "true"));
    expect((await inPhase(blue, "Ready")).remoteNamespaceName).toBe(name);
    const second = await run(blue, id, twin);
    expect(first.metadata.name).toBe("web");
    await expectUntouched(red, twin, first);

    await red.patch(plural, "offloading", annotated(share, null));
    const green = await ask(`${name}-green`, id, name);
    await inPhase(green, "AllFailed", `NamespaceOffloading of ${red.namespace} with`);
    await expectUntouched(red, twin, first);

    await leave(red, "--delete-data");
    await inPhase(green, "Ready");
    await eventually(async () => expect(await sourcesIn(twin, "pods")).toEqual([blue.namespace]));
    await expectUntouched(blue, twin, second);
    const { annotations } = (await clusterOf(id).get("namespaces", name)).metadata;
    expect([blue.namespace, green.namespace]).toContain(annotations["liqo.io/original-name"]);

    await Promise.all([leave(blue), leave(green)]);
    await clusterOf(id).waitForDeletion("namespaces", name);
  });

  test("keeps each member's data until that member deletes it", async () => {
    const store = `${name}-store`;
    const twin = clusterOf(id).in(store);
    const homes = await Promise.all(["a", "b", "c", "d"].map((each) => join(`${store}-${each}`, id, store)));
    const [a, b, c, d] = homes;
    for (const home of homes) await storeData(twin, home);

    expect(await leave(a)).toContain(`Kept the data of ${a.namespace} in the shared namespace ${store} on ${id}`);
    const event = await eventuallyFinds(async () =>
      (await a.events("offloading")).find((e) => e.reason === "DataKept"),
    );
    expect(event.message).toContain(`volume claims of ${a.namespace} in the shared namespace ${store}`);
    expect(await leave(b, "--delete-data")).not.toContain("Kept");
    expect(await sourcesIn(twin, claims)).toEqual([a, c, d].map(({ namespace }) => namespace));
    await leave(c);
    await leave(d, "--delete-data");
    expect(await sourcesIn(twin, claims)).toEqual([a.namespace, c.namespace]);
    expect((await clusterOf(id).get("namespaces", store)).metadata.labels["twinlet.dev/kept-for-data"]).toBe("true");
    const { status } = await tenant(id).get("namespacemaps", id);
    expect(status.keptForData[store]).toBe(`${a.namespace},${c.namespace}`);

    await inPhase(await ask(a.namespace, id, store, false), "AllFailed", `${store} is a shared one; to share it`);
    await a.patch(plural, "offloading", annotated(share, "true"));
    await inPhase(a, "Ready");
    await leave(a, "--delete-data");
    expect(await sourcesIn(twin, claims)).toEqual([c.namespace]);
    await leave(await join(c.namespace, id, store), "--delete-data");
    await clusterOf(id).waitForDeletion("namespaces", store);
  });

  test("is never one that holds the data of a namespace that did not agree", async () => {
    const own = `${name}-private`;
    const owner = await join(own, id, own, false);
    await storeData(clusterOf(id).in(own), owner);
    await leave(owner);
    const stranger = await ask(`${name}-stranger`, id, own);
    await inPhase(stranger, "AllFailed");
    await join(own, id, own, false);
    await inPhase(stranger, "AllFailed", `NamespaceOffloading of ${own} with`);
    await leave(stranger, "--delete-data");
    expect(await sourcesIn(clusterOf(id).in(own), claims)).toEqual([own]);
    expect((await clusterOf(id).get("namespaces", own)).metadata.annotations["twinlet.dev/shared"]).toBeUndefined();
  });
});

describe.concurrent("data", () => {
  test("in a namespace that the provider made by hand goes only with its own member, and the namespace stays", async () => {
    const twin = peered.third.in("given");
    const [a, b] = await Promise.all(["given-a", "given-b"].map((name) => join(name, "guest", "given")));
    await Promise.all([storeData(twin, a), storeData(twin, b), storeData(twin, b, "another-consumer")]);
    const names = async () => (await twin.list(claims)).map(({ metadata }) => metadata.name);
    expect(await leave(a)).toContain("Kept the data of given-a in the shared namespace given on guest");
    await leave(b, "--delete-data");
    expect(await names()).toEqual([`given-a-of-${consumerId}`, "given-b-of-another-consumer"]);
    await leave(await join("given-a", "guest", "given"), "--delete-data");
    expect(await names()).toEqual(["given-b-of-another-consumer"]);
    expect((await peered.third.get("namespaces", "given")).status.phase).toBe("Active");
  });

  test("that agents have served is reported and deleted by team", async () => {
    const twin = peered.provider.in("served");
    const homes = await Promise.all(["a", "b", "c"].map((each) => join(`served-${each}`, providerId, "served")));
    for (const home of homes) {
      await home.create(aClaim({ name: "data" }, "liqo"));
      const volumes = [{ name: "data", persistentVolumeClaim: { claimName: "data" } }];
      await home.create(aPod("db", { spec: { volumes } }));
    }
    await eventually(async () => expect(await sourcesIn(twin, "pods")).toHaveLength(3));
    const [a, b] = homes;
    const own = (await twin.list(claims)).find((claim) => sourceOf(claim) === a.namespace);
    expect((await leave(a)).match(/Kept volume claim \S+/g)).toEqual([`Kept volume claim served/${own.metadata.name}`]);
    await leave(b, "--delete-data");
    expect(await sourcesIn(twin, claims)).toEqual(["served-a", "served-c"]);

    await a.delete(claims, "data");
    await tenant(providerId).waitFor("namespacemaps", providerId, ({ status }) => !status.keptForData?.served);
    expect(await sourcesIn(twin, claims)).toEqual(["served-c"]);
  });
});

describe("a VirtualNode's shared namespace", () => {
  const declare = (id: string, value: string | null) =>
    tenant(id).patch("virtualnodes", id, annotated(sharedNamespace, value));

  test.concurrent("takes a guest's namespaces, whatever their length, and one team outlives the other", async () => {
    const twin = peered.third.in("lent");
    const early = await ask("early", "guest");
    await inPhase(early, "AllFailed", "may not run pods");
    await declare("guest", "lent");
    expect((await inPhase(early, "Ready")).remoteNamespaceName).toBe("lent");
    const long = await join("n".repeat(63), "guest");
    const [, second] = await Promise.all([run(early, "guest", twin), run(long, "guest", twin)]);
    await leave(early);
    await eventually(async () => expect(await sourcesIn(twin, "pods")).toEqual([long.namespace]));
    await expectUntouched(long, twin, second);
  });

  test.concurrent("moves no namespace when it is added, changed or removed", async () => {
    const [own, common] = [peered.provider.in(`old-${consumerId}`), peered.provider.in("common")];
    const old = await join("old", providerId);
    const first = await run(old, providerId, own);
    await declare(providerId, "common");
    await inPhase(old, "Ready", `old stays in ${own.namespace} on ${providerId}; to move it to common, unoffload`);
    const fresh = await join("fresh", providerId);
    const second = await run(fresh, providerId, common);
    await declare(providerId, "other");
    await inPhase(fresh, "Ready", `stays in common on ${providerId}; to move it to other,`);
    await declare(providerId, null);
    const status = await inPhase(fresh, "Ready", `to move it to fresh-${consumerId},`);
    expect(status.remoteNamespaceName).toBe("common");
    await expectUntouched(old, own, first);
    await expectUntouched(fresh, common, second);

    await declare(providerId, "common");
    await leave(old);
    expect((await inPhase(await ask("old", providerId), "Ready")).remoteNamespaceName).toBe("common");
    await run(old, providerId, common);
  });

  test.concurrent("is refused if it is invalid or a sibling has another, and reported if it is stored", async () => {
    await expect(declare("admin", "a,b")).rejects.toThrow('must be the name of one namespace, not "a,b"');
    await declare("admin", "one");
    const member = await join("member", "admin");
    const metadata = { name: "sibling", annotations: { [sharedNamespace]: "two" } };
    const disagreement = "is one on VirtualNode admin and two on sibling";
    await expect(tenant("admin").create(aVirtualNode("admin", metadata))).rejects.toThrow(disagreement);

    await tenant("admin").create(aVirtualNode("admin", { ...metadata, labels: { "liqo.io/webhook-skip": "true" } }));
    await eventually(async () => expect(JSON.stringify(await tenant("admin").events("admin"))).toContain(disagreement));
    const late = await ask("late", "admin");
    await inPhase(late, "AllFailed", disagreement);
    expect((await inPhase(member, "Ready")).remoteNamespaceName).toBe("one");
    await tenant("admin").patch("virtualnodes", "sibling", annotated(sharedNamespace, null));
    expect((await inPhase(late, "Ready")).remoteNamespaceName).toBe("one");
  });
});

test("a provider whose controller cannot share is never asked to", async () => {
  const first = await join("older-a", providerId, "older");
  await peered.controllers.provider.stop();
  // Such a controller writes this status without the field.
  await peered.tenantAway().patch("namespacemaps", `${providerId}/status`, { status: { supportsSharing: null } });
  await tenant(providerId).waitFor("namespacemaps", providerId, ({ status }) => !status.supportsSharing);
  const second = await ask("older-b", providerId, "older");
  await inPhase(second, "AllFailed", "cannot share a twin; upgrade twinlet there");
  expect((await tenant(providerId).get("namespacemaps", providerId)).spec.desiredMapping["older-b"]).toBeUndefined();
  await inPhase(first, "Ready");
  await peered.controllers.provider.start();
  await inPhase(second, "Ready");
});

test("a managed agent and a tenant may run the DNS relay with no tunnel", async () => {
  const { name } = withoutRelays.metadata;
  const [earlier] = peered.agents.running(providerId);
  await peered.consumer.in("liqo").patch("vkoptionstemplates", name, { spec: { extraArgs: null } });
  await eventually(() => !peered.agents.running(providerId).includes(earlier));
  const [home, twin] = [await join("relayed", providerId, "relayed"), peered.provider.in("relayed")];
  await home.create({ apiVersion: "v1", kind: "Service", metadata: { name: "db" }, spec: { ports: [{ port: 80 }] } });
  await home.create(aPod("web", { node: providerId }));
  const relay = (kind: string) =>
    eventuallyFinds(async () => (await twin.list(kind)).find(({ metadata }) => metadata.labels?.[labels.relay]));
  for (const kind of ["configmaps", "secrets", "services", "shadowpods"]) await relay(kind);
  await twin.waitFor("pods", (await relay("pods")).metadata.name, isReady);

  // The pod gets no twin, because a simulated relay never answers. The agent's call to it is allowed all the same.
  const user = sliceUser(providerId, consumerId);
  const call = await eventuallyFinds(async () =>
    (await peered.provider.audit(user)).find(({ objectRef }) => objectRef?.subresource === "portforward"),
  );
  expect(call.annotations["authorization.k8s.io/decision"]).toBe("allow");
});
