import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import type { Cluster } from "../support/cluster.ts";
import { eventually, eventuallyFails, eventuallyFinds } from "../support/eventually.ts";
import { consumerId, providerId, thirdId, usePeeredClusters } from "../support/peered.ts";
import { aDeployment, aPod, conditionOf, isReady, virtualNodeToleration, type PodOptions } from "../support/pods.ts";

// Virtual nodes: cool-firefly and "spare" on the provider (south), and calm-firefly on the third cluster (centre).
const peered = usePeeredClusters(
  {
    provider: { flags: ["--cluster-labels=region=south", "--real-storage-class-name=disk"] },
    third: { flags: ["--cluster-labels=region=centre", "--twin-pod-security=restricted"] },
    agentFlags: ["--twin-patience=5s"],
  },
  async () => {
    await peered.provider.create(aStorageClass("disk", "example.com/disk"));
    await peered.consumer.create(aStorageClass("liqo", "liqo.io/storage"));
    await Promise.all([peered.peer(), peered.peer([], "third"), addLocalNode()]);
    await peered.cli(["create", "resourceslice", "spare", `--remote-cluster-id=${providerId}`]);
    await peered.consumer.waitFor("nodes", "spare", isReady);
  },
);

const plural = "namespaceoffloadings";
const claims = "persistentvolumeclaims";
const twinName = (name: string) => `${name}-${consumerId}`;
const where = (key: string, ...values: string[]) => ({ matchExpressions: [{ key, operator: "In", values }] });
const selecting = (...nodeSelectorTerms: object[]) => ({ clusterSelector: { nodeSelectorTerms } });
const south = selecting(where("region", "south"));
const remote = { podOffloadingStrategy: "Remote", ...south };
const named = (remoteNamespaceName: string) => ({ namespaceMappingStrategy: "SelectedName", remoteNamespaceName });
const onSouth = expect.stringMatching(new RegExp(`^(${providerId}|spare)$`));

/** No kubelet stands behind it. Its taint keeps the agents' pods off. */
function addLocalNode() {
  const capacity = { cpu: "100", memory: "1Ti", pods: "500" };
  return peered.consumer.create({
    apiVersion: "v1",
    kind: "Node",
    metadata: { name: "local", labels: { "kubernetes.io/hostname": "local" } },
    spec: { taints: [{ key: "local", effect: "NoSchedule" }] },
    status: { capacity, allocatable: capacity },
  });
}

/** For a pod that the local node would take. */
function anywhere(spec = {}): PodOptions {
  const keys = ["local", "node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable"];
  const tolerations = keys.map((key) => ({ key, operator: "Exists" }));
  return { spec: { terminationGracePeriodSeconds: 0, tolerations, ...spec } };
}

const pinnedTo = (node: string, spec = {}) => anywhere({ nodeSelector: { "kubernetes.io/hostname": node }, ...spec });

function anOffloading(spec = {}, metadata = {}) {
  const apiVersion = "offloading.liqo.io/v1beta1";
  return { apiVersion, kind: "NamespaceOffloading", metadata: { name: "offloading", ...metadata }, spec };
}

async function ask(name: string, spec = {}) {
  const home = await peered.consumer.createNamespace(name);
  await home.create(anOffloading(spec));
  return home;
}

async function inPhase(home: Cluster, phase: string, check = (_status): unknown => true) {
  const { status } = await home.waitFor(plural, "offloading", ({ metadata, status }) => {
    expect(status).toMatchObject({ offloadingPhase: phase, observedGeneration: metadata.generation });
    return check(status);
  });
  return status;
}

const condition = (status, provider: string, type: string) =>
  status.remoteNamespacesConditions[provider].find((each) => each.type === type);

async function unoffload(home: Cluster) {
  await home.delete(plural, "offloading");
  await home.waitForDeletion(plural, "offloading");
}

/** The node that the scheduler gives the pod, or "nowhere". */
async function schedule(home: Cluster, name: string, options: PodOptions) {
  await home.create(aPod(name, options));
  const pod = await home.waitFor("pods", name, (pod) => Boolean(conditionOf(pod, "PodScheduled")));
  return pod.spec.nodeName ?? "nowhere";
}

function eventOn(home: Cluster, name: string, reason: string) {
  return eventuallyFinds(async () => (await home.events(name)).find((event) => event.reason === reason));
}

function aStorageClass(name: string, provisioner: string) {
  const volumeBindingMode = "WaitForFirstConsumer";
  return { apiVersion: "storage.k8s.io/v1", kind: "StorageClass", metadata: { name }, provisioner, volumeBindingMode };
}

function aClaim(name: string, storageClassName = "disk") {
  const spec = { storageClassName, accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } } };
  return { apiVersion: "v1", kind: "PersistentVolumeClaim", metadata: { name }, spec };
}

/** Has the provider's admission refuse one operation on one namespace. Returns the function that ends this. */
async function forbid(operation: "CREATE" | "DELETE", namespace: string) {
  const { provider } = peered;
  const [apiVersion, name] = ["admissionregistration.k8s.io/v1", `${operation.toLowerCase()}-${namespace}`];
  const rule = { apiGroups: [""], apiVersions: ["v1"], operations: [operation], resources: ["namespaces"] };
  const matchConstraints = { resourceRules: [{ ...rule, resourceNames: [namespace] }] };
  const spec = { matchConstraints, validations: [{ expression: "false", message: "not during the freeze" }] };
  await provider.create({ apiVersion, kind: "ValidatingAdmissionPolicy", metadata: { name }, spec });
  const binding = { policyName: name, validationActions: ["Deny"] };
  await provider.create({ apiVersion, kind: "ValidatingAdmissionPolicyBinding", metadata: { name }, spec: binding });
  const rehearse = () =>
    operation === "CREATE"
      ? provider.request("POST", "/api/v1/namespaces?dryRun=All", { metadata: { name: namespace } })
      : provider.delete("namespaces", namespace, { dryRun: ["All"] });
  await eventuallyFails(rehearse, "freeze");
  return () => provider.delete("validatingadmissionpolicybindings", name);
}

describe.concurrent("twin namespaces", () => {
  test("by default a namespace gets a twin on every provider, named after it and the cluster", async () => {
    const home = await peered.consumer.createNamespace("foo");
    await peered.cli(["offload", "namespace", "foo", "--timeout=1m"]);
    const { spec, status } = await home.get(plural, "offloading");
    expect(spec).toMatchObject({ namespaceMappingStrategy: "DefaultName", podOffloadingStrategy: "LocalAndRemote" });
    const conditions = [
      { type: "OffloadingRequired", status: "True", reason: "ClusterSelected" },
      { type: "Ready", status: "True", reason: "NamespaceCreated" },
    ];
    expect(status).toMatchObject({
      offloadingPhase: "Ready",
      remoteNamespaceName: "foo-wispy-firefly",
      remoteNamespacesConditions: { [providerId]: conditions, [thirdId]: conditions },
    });
    expect((await peered.consumer.get("namespaces", "foo")).metadata.labels["liqo.io/scheduling-enabled"]).toBe("true");
    for (const provider of [peered.provider, peered.third]) {
      expect((await provider.get("namespaces", "foo-wispy-firefly")).metadata).toMatchObject({
        labels: { "liqo.io/remote-cluster-id": consumerId },
        annotations: { "liqo.io/original-name": "foo" },
      });
    }
  });

  test.for([
    { name: "same", spec: { namespaceMappingStrategy: "EnforceSameName" }, twin: "same" },
    { name: "chosen", spec: named("elsewhere"), twin: "elsewhere" },
    { name: "constructor", spec: { namespaceMappingStrategy: "DefaultName" }, twin: twinName("constructor") },
  ])("under $spec.namespaceMappingStrategy the pods of $name run in $twin", async ({ name, spec, twin }) => {
    const { home } = await peered.offload(name, { ...spec, ...remote });
    await home.create(aPod("web"));
    await home.waitFor("pods", "web", isReady);
    expect(await peered.provider.in(twin).get("pods", "web")).toBeDefined();
  });

  test("a namespace that the provider has already is never claimed, and the status says so", async () => {
    const theirs = await peered.provider.createNamespace("taken");
    const before = await peered.provider.get("namespaces", "taken");
    const home = await ask("taken", { namespaceMappingStrategy: "EnforceSameName" });
    const status = await inPhase(home, "SomeFailed", (now) => condition(now, thirdId, "Ready").status === "True");
    expect(condition(status, providerId, "Ready")).toMatchObject({
      status: "False",
      reason: "CreationLoopBackOff",
      message: expect.stringContaining("has a namespace taken that is not this one's twin"),
    });
    await home.patch(plural, "offloading", { spec: south });
    await inPhase(home, "AllFailed");
    await home.patch(plural, "offloading", { metadata: { annotations: { "twinlet.dev/delete-data": "true" } } });
    await unoffload(home);
    expect(await peered.provider.get("namespaces", "taken")).toEqual(before);
    expect(await theirs.list("rolebindings")).toEqual([]);
  });

  test.for(["kube-future", "liqo-tenant-other", "kubeconfig", "plumber-system"])(
    "the provider gives no twin the name %s",
    async (name) => {
      const status = await inPhase(await ask(`wants-${name}`, { ...named(name), ...south }), "AllFailed");
      expect(condition(status, providerId, "Ready").message).toContain(`gives no namespace the name "${name}"`);
      expect(await peered.provider.get("namespaces", name)).toBeUndefined();
    },
  );

  test("two namespaces never share a twin, and unoffloading the second leaves the first one's", async () => {
    await peered.offload("first", { ...named("shared"), ...south });
    const second = await peered.consumer.createNamespace("second");
    await expect(second.create(anOffloading(named("shared")))).rejects.toThrow("twin of namespace first already");
    await second.create(anOffloading({ ...named("shared"), ...south }));
    await inPhase(second, "AllFailed");
    await unoffload(second);
    expect((await peered.provider.get("namespaces", "shared")).status.phase).toBe("Active");
  });

  test("a refusal by the provider's admission comes home, and is tried again", async () => {
    const allowCreation = await forbid("CREATE", twinName("frozen"));
    const home = await ask("frozen", south);
    expect(condition(await inPhase(home, "AllFailed"), providerId, "Ready").message).toContain("during the freeze");
    await allowCreation();
    await inPhase(home, "Ready");

    const allowDeletion = await forbid("DELETE", twinName("frozen"));
    await home.delete(plural, "offloading");
    await inPhase(home, "Terminating", (now) => expect(condition(now, providerId, "Ready").message).toMatch("freeze"));
    await allowDeletion();
    await home.waitForDeletion(plural, "offloading");
    expect(await peered.provider.get("namespaces", twinName("frozen"))).toBeUndefined();
  });

  test("a twin that the provider deletes is made again, and is no failure meanwhile", async () => {
    const { home, twin } = await peered.offload("again", south);
    const metadata = { name: "slow", finalizers: ["example.com/hold"] };
    await twin.create({ apiVersion: "v1", kind: "ConfigMap", metadata });
    await peered.provider.delete("namespaces", twin.namespace);
    expect(condition(await inPhase(home, "InProgress"), providerId, "Ready").message).toContain("still deleting");
    await twin.patch("configmaps", "slow", { metadata: { finalizers: null } });
    await inPhase(home, "Ready");
    expect((await peered.provider.get("namespaces", twin.namespace)).status.phase).toBe("Active");
  });

  test("twins enforce the provider's Pod Security level, and a pod that breaks it is told why", async () => {
    const level = "pod-security.kubernetes.io/enforce";
    const { home, twin } = await peered.offload("guarded");
    const labelsOn = async (cluster: Cluster) => (await cluster.get("namespaces", twin.namespace)).metadata.labels;
    expect((await labelsOn(peered.provider))[level]).toBe("baseline");
    expect((await labelsOn(peered.third))[level]).toBe("restricted");
    await home.create(aPod("root", { ...pinnedTo(providerId), container: { securityContext: { privileged: true } } }));
    await eventually(async () => expect(JSON.stringify(await home.events("root"))).toContain("violates PodSecurity"));
    expect(await twin.get("pods", "root")).toBeUndefined();

    const labels = { [level]: "privileged", "twinlet.dev/twin-of": null };
    await peered.provider.patch("namespaces", twin.namespace, { metadata: { labels } });
    await home.waitFor("pods", "root", isReady);
    await eventually(async () =>
      expect(await labelsOn(peered.provider)).toMatchObject({ ...labels, "twinlet.dev/twin-of": consumerId }),
    );
  });
});

describe.concurrent("cluster selectors", () => {
  const readers = async (home: Cluster) =>
    (await home.get("rolebindings", "twinlet-agents"))?.subjects.map(({ name }) => name);

  test("only selected providers get a twin, pods and the right to read Secrets", async () => {
    const { home, twin } = await peered.offload("southern", south);
    expect((await inPhase(home, "Ready")).remoteNamespacesConditions[thirdId]).toMatchObject([
      { type: "OffloadingRequired", status: "False", reason: "ClusterNotSelected" },
    ]);
    expect(await peered.third.get("namespaces", twin.namespace)).toBeUndefined();
    expect(await readers(home)).toEqual([providerId, "spare"]);
    expect(await schedule(home, "a", pinnedTo(thirdId))).toBe("nowhere");
    expect(await schedule(home, "b", pinnedTo(providerId))).toBe(providerId);
    expect(await schedule(home, "c", pinnedTo("local"))).toBe("local");
  });

  test("the requirements of one selector must all hold, and any of several selectors may", async () => {
    const home = await peered.consumer.createNamespace("either");
    const offload = (...flags: string[]) => peered.cli(["offload", "namespace", "either", "--timeout=1m", ...flags]);
    await offload("--selector", `region=south,liqo.io/remote-cluster-id=${thirdId}`);
    await inPhase(home, "NoClusterSelected");
    await offload("--selector", "region=south", "--selector", `liqo.io/remote-cluster-id=${thirdId}`);
    await inPhase(home, "Ready");
    for (const provider of [peered.provider, peered.third])
      expect(await provider.get("namespaces", twinName("either"))).toBeDefined();
  });

  test("a provider keeps its twin while any of its nodes is selected", async () => {
    const only = (node: string) => selecting(where("kubernetes.io/hostname", node));
    const { home, twin } = await peered.offload("one-node", only("spare"));
    const before = await peered.provider.get("namespaces", twin.namespace);
    expect(await schedule(home, "a", pinnedTo(providerId))).toBe("nowhere");
    await home.patch(plural, "offloading", { spec: only(providerId) });
    await inPhase(home, "Ready");
    await home.create(aPod("b", pinnedTo(providerId)));
    await home.waitFor("pods", "b", isReady);
    expect(await peered.provider.get("namespaces", twin.namespace)).toEqual(before);
  });

  test("a label on a node selects it at once", async () => {
    const home = await ask("later", selecting(where("tier", "gold")));
    await inPhase(home, "NoClusterSelected");
    expect(await readers(home)).toBeUndefined();
    await peered.consumer.patch("nodes", thirdId, { metadata: { labels: { tier: "gold" } } });
    await inPhase(home, "Ready");
    expect(await peered.third.get("namespaces", twinName("later"))).toBeDefined();
  });

  test("a provider that is no longer selected loses its twin, and its pods end", async () => {
    const { home, twin } = await peered.offload("moving", remote);
    await home.create(aPod("web"));
    await home.waitFor("pods", "web", isReady);
    await home.patch(plural, "offloading", { spec: selecting(where("region", "centre")) });
    await peered.provider.waitForDeletion("namespaces", twin.namespace);
    await home.waitFor("pods", "web", ({ status }) => status.phase === "Failed");
    await eventually(async () => expect(await readers(home)).toEqual([thirdId]));
  });
});

describe.concurrent("pod placement", () => {
  test.for([
    { strategy: "LocalAndRemote", local: "local", virtual: providerId },
    { strategy: "Local", local: "local", virtual: "nowhere" },
    { strategy: "Remote", local: "nowhere", virtual: providerId },
  ])("under $strategy pods go to $local and $virtual", async ({ strategy, local, virtual }) => {
    const { home, twin } = await peered.offload(`is-${strategy.toLowerCase()}`, { podOffloadingStrategy: strategy });
    expect(await schedule(home, "a", pinnedTo("local"))).toBe(local);
    expect(await schedule(home, "b", pinnedTo(providerId))).toBe(virtual);
    expect(await schedule(home, "c", pinnedTo(providerId, { tolerations: [{ operator: "Exists" }] }))).toBe(virtual);
    await home.create({ apiVersion: "v1", kind: "Service", metadata: { name: "db" }, spec: { ports: [{ port: 80 }] } });
    expect(await twin.waitFor("services", "db")).toBeDefined();
  });

  test("a pod that is pinned by the node's name keeps its pin", async () => {
    const { home } = await peered.offload("pinned", remote);
    const pinned = (node: string) => {
      const nodeSelectorTerms = [{ matchFields: [{ key: "metadata.name", operator: "In", values: [node] }] }];
      const nodeAffinity = { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } };
      return anywhere({ affinity: { nodeAffinity } });
    };
    expect(await schedule(home, "a", pinned("spare"))).toBe("spare");
    expect(await schedule(home, "b", pinned(thirdId))).toBe("nowhere");
  });

  test("the RuntimeClass overrides the strategy, but not the selector", async () => {
    const { home } = await peered.offload("classy", { podOffloadingStrategy: "Local", ...south });
    const spec = { runtimeClassName: "liqo" };
    expect(await schedule(home, "a", anywhere(spec))).toEqual(onSouth);
    await home.waitFor("pods", "a", isReady);
    expect(await schedule(home, "b", pinnedTo(thirdId, spec))).toBe("nowhere");
  });

  test("a pod that waited before its namespace was offloaded is let through", async () => {
    const home = await peered.consumer.createNamespace("early");
    expect(await schedule(home, "web", pinnedTo(providerId))).toBe("nowhere");
    await home.create(anOffloading());
    expect((await home.waitFor("pods", "web", isReady)).spec.nodeName).toBe(providerId);
  });

  test("a waiting pod that could escape the selector is reported instead", async () => {
    const home = await peered.consumer.createNamespace("too-early");
    expect(await schedule(home, "web", pinnedTo(thirdId))).toBe("nowhere");
    await home.create(anOffloading(south));
    expect((await eventOn(home, "web", "Misplaced")).message).toContain("older than the namespace's offloading");
    expect((await home.get("pods", "web")).spec.tolerations).not.toContainEqual(virtualNodeToleration);
  });

  test("pods that break a new strategy are reported, and evicted on request as their budget allows", async () => {
    const { home } = await peered.offload("tightened", south);
    await home.create(aPod("away", { ...pinnedTo(providerId), labels: { app: "away" } }));
    const spec = { minAvailable: 1, selector: { matchLabels: { app: "away" } } };
    await home.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "budget" }, spec });
    expect(await schedule(home, "here", pinnedTo("local"))).toBe("local");
    await home.waitFor("pods", "away", isReady);
    await home.patch(plural, "offloading", { spec: { podOffloadingStrategy: "Local" } });
    expect((await eventOn(home, "away", "Misplaced")).message).toContain(`does not allow this pod on ${providerId}`);
    expect((await eventOn(home, "offloading", "MisplacedPods")).message).toMatch(/: away$/);
    expect(isReady(await home.get("pods", "away"))).toBe(true);

    const flags = ["--pod-offloading-strategy=Local", "--selector=region=south", "--evict", "--timeout=1m"];
    await peered.cli(["offload", "namespace", "tightened", ...flags]);
    await eventually(async () => expect(JSON.stringify(await home.events("away"))).toContain("budget holds up"));
    await home.delete("poddisruptionbudgets", "budget");
    await home.waitForDeletion("pods", "away");
    expect(await home.get("pods", "here")).toBeDefined();
  });

  test("new claims get a virtual class only while the command asks for it", async () => {
    const home = await peered.consumer.createNamespace("stateful");
    const flags = ["--pod-offloading-strategy=Remote", "--selector=region=south", "--timeout=1m"];
    const offload = (...more: string[]) => peered.tryCli(["offload", "namespace", "stateful", ...flags, ...more]);
    const annotations = async () => (await home.get(plural, "offloading")).metadata.annotations;
    const classOf = async (storageClassName?: string) => {
      const claim = aClaim("data");
      const path = `/api/v1/namespaces/stateful/${claims}?dryRun=All`;
      return (await home.request("POST", path, { ...claim, spec: { ...claim.spec, storageClassName } })).spec
        .storageClassName;
    };
    expect(await offload()).toMatchObject({ code: 0 });
    expect(await classOf()).toBeUndefined();

    expect(await offload("--storage-class=liqo", "--share")).toMatchObject({ code: 0 });
    expect(await annotations()).toEqual({ "twinlet.dev/storage-class": "liqo", "twinlet.dev/share": "true" });
    expect([await classOf(), await classOf("fast")]).toEqual(["liqo", "fast"]);
    const misnamed = { metadata: { annotations: { "twinlet.dev/storage-class": "No Class" } } };
    await expect(home.patch(plural, "offloading", misnamed)).rejects.toThrow("is not the name of a StorageClass");
    expect((await offload("--by=policy")).stderr).toContain("has a NamespaceOffloading; unoffload it");

    expect(await offload()).toMatchObject({ code: 0 });
    expect(await annotations()).toEqual({ "twinlet.dev/share": "true" });
    expect(await classOf()).toBeUndefined();
  });

  test("an invalid NamespaceOffloading is refused with the field, and leaves no label", async () => {
    const home = await peered.consumer.createNamespace("invalid");
    const long = await peered.consumer.createNamespace("n".repeat(50));
    const refusals = [
      [home, anOffloading({}, { name: "mine" }), 'metadata.name: it must be "offloading"'],
      [home, anOffloading({ namespaceMappingStrategy: "SelectedName" }), "spec.remoteNamespaceName: "],
      [home, anOffloading({ podOffloadingStrategy: "Abroad" }), "spec.podOffloadingStrategy: Unsupported value"],
      [home, anOffloading(selecting(where("region"))), "nodeSelectorTerms[0].matchExpressions[0].values: "],
      [long, anOffloading(), "has 64 characters, and the limit is 63"],
      [peered.consumer.in("kube-system"), anOffloading(), "metadata.namespace: "],
      [peered.consumer.in("liqo"), anOffloading(), "metadata.namespace: "],
      [peered.tenantAtHome(), anOffloading(), "metadata.namespace: "],
    ] as const;
    for (const [namespace, object, reason] of refusals) await expect(namespace.create(object)).rejects.toThrow(reason);
    expect(Object.keys((await peered.consumer.get("namespaces", "invalid")).metadata.labels)).toHaveLength(1);

    await home.create(anOffloading(south));
    await expect(home.patch(plural, "offloading", { spec: named("other") })).rejects.toThrow(
      "spec.namespaceMappingStrategy: it cannot be changed",
    );
  });
});

describe.concurrent("unoffloading", () => {
  const keptLabel = "twinlet.dev/kept-for-data";

  async function withData(name: string) {
    const pair = await peered.offload(name, remote);
    return { ...pair, claim: await pair.twin.create(aClaim("data")) };
  }

  test("the pods come home, and the twin, labels and rights go", async () => {
    const { home, twin } = await peered.offload("done", remote);
    await home.create(aDeployment("web", 1, anywhere()));
    await home.create(aDeployment("waiting", 1, pinnedTo("local")));
    await home.waitFor("deployments", "web", ({ status }) => status.readyReplicas === 1);
    await peered.cli(["unoffload", "namespace", "done", "--skip-confirm"]);
    expect(await peered.provider.get("namespaces", twin.namespace)).toBeUndefined();
    expect(await home.list("rolebindings")).toEqual([]);
    expect(Object.keys((await peered.consumer.get("namespaces", "done")).metadata.labels)).toHaveLength(1);
    await eventually(async () =>
      expect((await home.list("pods")).map(({ spec }) => spec.nodeName)).toEqual(["local", "local"]),
    );
  });

  test("deleting the namespace at home deletes its twin", async () => {
    const { home, twin } = await peered.offload("deleted", remote);
    await home.create(aPod("web"));
    await home.waitFor("pods", "web", isReady);
    await peered.consumer.delete("namespaces", "deleted");
    await peered.consumer.waitForDeletion("namespaces", "deleted");
    expect(await peered.provider.get("namespaces", twin.namespace)).toBeUndefined();
  });

  test("a twin with a volume claim is emptied and kept, and serves again later", async () => {
    const { home, twin, claim } = await withData("keeper");
    await home.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "key" } });
    await home.create(aPod("web", { container: { envFrom: [{ secretRef: { name: "key" } }] } }));
    await home.waitFor("pods", "web", isReady);
    await unoffload(home);
    expect((await eventOn(home, "offloading", "DataKept")).message).toContain(`keeps namespace ${twin.namespace}`);
    expect((await peered.provider.get("namespaces", twin.namespace)).metadata.labels[keptLabel]).toBe("true");
    await eventually(async () => expect([await twin.list("pods"), await twin.list("secrets")]).toEqual([[], []]));

    await home.create(anOffloading(remote));
    await inPhase(home, "Ready");
    expect((await peered.provider.get("namespaces", twin.namespace)).metadata.labels[keptLabel]).toBeUndefined();
    expect((await twin.get(claims, "data")).metadata.uid).toBe(claim.metadata.uid);

    await peered.cli(["unoffload", "namespace", "keeper", "--skip-confirm", "--delete-data"]);
    expect(await peered.provider.get("namespaces", twin.namespace)).toBeUndefined();
  });

  test("a changed selector keeps the data and says so, until --delete-data", async () => {
    const { home, twin } = await withData("reselected");
    await home.patch(plural, "offloading", { spec: selecting(where("region", "moon")) });
    await inPhase(home, "NoClusterSelected", (status) =>
      expect(condition(status, providerId, "OffloadingRequired").message).toContain(
        `keeps namespace ${twin.namespace}`,
      ),
    );
    expect((await twin.get(claims, "data")).metadata.deletionTimestamp).toBeUndefined();
    await peered.cli(["unoffload", "namespace", "reselected", "--skip-confirm", "--delete-data"]);
    expect(await peered.provider.get("namespaces", twin.namespace)).toBeUndefined();
  });

  test("a kept twin goes when its last claim is deleted at home", async () => {
    const { home, twin } = await peered.offload("last-claim", remote);
    await home.create(aClaim("data", "liqo"));
    await home.create(
      aPod("db", { spec: { volumes: [{ name: "data", persistentVolumeClaim: { claimName: "data" } }] } }),
    );
    await twin.waitFor("pods", "db");
    const said = await peered.tryCli(["unoffload", "namespace", "last-claim", "--skip-confirm"]);
    expect(said.stdout + said.stderr).toContain(`Kept volume claim ${twin.namespace}/data`);
    expect((await twin.get(claims, "data")).metadata.deletionTimestamp).toBeUndefined();
    await home.delete(claims, "data");
    await peered.provider.waitForDeletion("namespaces", twin.namespace);
    await peered
      .tenantAtHome()
      .waitFor("namespacemaps", providerId, ({ status }) =>
        expect(status.keptForData?.[twin.namespace]).toBeUndefined(),
      );
  });
});

test("a namespace, its NamespaceOffloading and a pod from one file place the pod, 20 times over", async () => {
  const names = Array.from({ length: 20 }, (_, index) => `together-${index}`);
  const objects = names.flatMap((namespace) => [
    { apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } },
    // The API server waits under two seconds for a new namespace's default account, and then refuses the pod.
    { apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "web", namespace } },
    anOffloading(remote, { namespace }),
    { ...aPod("web", anywhere({ serviceAccountName: "web" })), metadata: { name: "web", namespace } },
  ]);
  await peered.consumer.kubectl(["apply", "-f-"], { input: objects.map((each) => stringify(each)).join("---\n") });
  for (const name of names) {
    const { spec } = await peered.consumer.in(name).waitFor("pods", "web", isReady);
    expect(spec).toMatchObject({ nodeName: onSouth, affinity: { nodeAffinity: expect.anything() } });
  }
});

test("while the controller is down, only offloaded namespaces refuse pods", async () => {
  const { home } = await peered.offload("outage", remote);
  await peered.controllers.consumer.kill();
  const elsewhere = await peered.consumer.createNamespace("elsewhere");
  expect(await schedule(elsewhere, "web", anywhere())).toBe("local");
  await expect(home.create(aPod("web"))).rejects.toThrow("pod-placement.twinlet.dev");
  await peered.controllers.consumer.start();
  expect(await schedule(home, "web", anywhere())).toEqual(onSouth);
});

test("a drained tenant is told so, and its data is kept but closed to it until it is activated", async () => {
  const { home } = await peered.offload("drained", selecting(where("region", "centre")));
  const twin = peered.third.in(twinName("drained"));
  const claim = await twin.create(aClaim("data"));
  const setTenant = (tenantCondition: string) =>
    peered.tenantAway("third").patch("tenants", consumerId, { spec: { tenantCondition } });
  await setTenant("Drained");
  await inPhase(home, "AllFailed", (status) => expect(condition(status, thirdId, "Ready").message).toMatch("drained"));
  await eventually(async () => expect(await twin.list("rolebindings")).toEqual([]));
  await setTenant("Active");
  await inPhase(home, "Ready");
  expect(await twin.list("rolebindings")).toHaveLength(1);
  expect((await twin.get(claims, "data")).metadata.uid).toBe(claim.metadata.uid);
});
