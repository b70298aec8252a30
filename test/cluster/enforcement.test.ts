import { describe, expect, test } from "vitest";
import { sliceUser } from "../../src/api/peering-names.ts";
import { shadowPods } from "../../src/api/resources.ts";
import {
  aContainer,
  aDeployment,
  aPod,
  bed,
  type Cluster,
  eventually,
  eventuallyFails,
  eventuallySucceeds,
  isReady,
  needsNewer,
} from "../support/index.ts";
import { asServiceAccount, consumerId, providerId, usePeeredClusters } from "../support/peered.ts";
import { inPhase, reportTwin } from "../support/stage.ts";

const gpu = "nvidia.com/gpu";
const creator = "liqo.io/creator-user";
const usualFlags = ["--klog.v=4", "--provider-cidr=203.0.113.0/24"];

let home: Cluster;
let twin: Cluster;
/** The slice that has the node. */
let main: Slice;

const options = { provider: { replicas: 2, flags: usualFlags }, agentFlags: ["--twin-patience=5s"] };
const peered = usePeeredClusters(options, async ({ provider }) => {
  await peered.peer(["--cpu=2", `--resource=${gpu}=1`]);
  ({ home, twin } = await peered.offload("shop"));
  main = await Slice.open(providerId);
  await provider.patch("nodes", "worker-1/status", {
    status: { capacity: { [gpu]: "8" }, allocatable: { [gpu]: "8" } },
  });
});

/** A slice as its holder sees the provider. */
class Slice {
  readonly name: string;
  readonly user: string;
  /** The twin namespace, with the slice's own credential. */
  readonly api: Cluster;

  constructor(name: string, api: Cluster) {
    this.name = name;
    this.user = sliceUser(name, consumerId);
    this.api = api;
  }

  /** One without a node, so that a test has a Quota to itself. */
  static async grant(name: string, resources: object) {
    const metadata = { name, annotations: { "liqo.io/create-virtual-node": "false" } };
    const apiVersion = "authentication.liqo.io/v1beta1";
    await peered.tenantAtHome().create({ apiVersion, kind: "ResourceSlice", metadata, spec: { resources } });
    return Slice.open(name);
  }

  static async open(name: string) {
    const slice = new Slice(name, (await peered.withSecret(`kubeconfig-resourceslice-${name}`)).in(twin.namespace!));
    await eventuallySucceeds(() => slice.rehearse(pod("probe")));
    return slice;
  }

  rehearse(object) {
    const root = object.apiVersion === "v1" ? "/api" : "/apis";
    const plural = `${object.kind.toLowerCase()}s`.replace(/ys$/, "ies");
    return this.api.request(
      "POST",
      `${root}/${object.apiVersion}/namespaces/${twin.namespace}/${plural}?dryRun=All`,
      object,
    );
  }

  resize(name: string, cpu: string) {
    const spec = { containers: [{ name: "main", resources: { requests: { cpu } } }] };
    return this.api.patch("pods", `${name}/resize`, { spec }, "strategic");
  }

  /** Waits until the Quota shows exactly this, with nothing reserved. */
  uses(used: object) {
    return peered.tenantAway().waitFor("quotas", this.user, ({ status }) => {
      expect([status.used, status.reservations]).toEqual([used, []]);
    });
  }

  stored(plural = "pods") {
    return twin.list(plural, { labelSelector: `${creator}=${this.user}` });
  }
}

/** No node suits it, so its status is the test's to write. */
function pod(name: string, requests = {}, spec = {}, limits = {}) {
  const container = { resources: { requests, limits } };
  return aPod(name, { container, spec: { nodeSelector: { "test.twinlet.dev/nowhere": "true" }, ...spec } });
}

function shadow({ metadata, spec }, origin = consumerId) {
  const labels = { ...metadata.labels, "offloading.liqo.io/origin": origin };
  return {
    apiVersion: shadowPods.apiVersion,
    kind: "ShadowPod",
    metadata: { ...metadata, labels },
    spec: { pod: spec },
  };
}

const plain = (object) => object;
const kinds = [
  ["Pod", plain],
  ["ShadowPod", shadow],
] as const;

const atHome = (name: string, node: string, resources: object, spec = {}) =>
  home.create(aPod(name, { node, container: { resources }, spec }));

async function remove(...names: string[]) {
  for (const name of names) await home.delete("pods", name);
  for (const name of names) await home.waitForDeletion("pods", name);
}

function service(name: string, externalIPs: string[]) {
  return { apiVersion: "v1", kind: "Service", metadata: { name }, spec: { ports: [{ port: 80 }], externalIPs } };
}

function endpointsAt(address: string) {
  const [metadata, content] = [{ name: "web" }, { addressType: "IPv4", endpoints: [{ addresses: [address] }] }];
  return [
    { apiVersion: "discovery.k8s.io/v1", kind: "EndpointSlice", metadata, ...content },
    { apiVersion: shadowPods.apiVersion, kind: "ShadowEndpointSlice", metadata, spec: { template: content } },
  ];
}

const policy = {
  apiVersion: "networking.k8s.io/v1",
  kind: "NetworkPolicy",
  metadata: { name: "open" },
  spec: { podSelector: {}, ingress: [{}] },
};

const replicas = () => peered.replicas.provider;
const crashProvider = () => Promise.all(replicas().map((replica) => replica.kill()));

async function startProvider(flags: string[] = []) {
  await Promise.all(replicas().map((replica) => replica.start([...usualFlags, ...flags])));
}

/**
 * Creates the objects all at once, and returns those that got no verdict because the controller was away. Like
 * kubectl, it sends a create again when the server asks for that.
 */
async function rush({ api }: Slice, objects: object[], onAdmitted = () => {}) {
  const attempt = (object) =>
    api.create(object).then(
      () => onAdmitted(),
      (error) => {
        if (error.retryAfterSeconds) return attempt(object);
        if (error.message.includes("failed calling webhook")) return object;
        expect(error.message).toContain("exceeded Quota");
      },
    );
  return (await Promise.all(objects.map(attempt))).filter(Boolean);
}

const hundred = (prefix: string) =>
  Array.from({ length: 100 }, (_, index) => pod(`${prefix}-${index}`, { cpu: "100m" }));

// Together, because the first spends half a minute waiting.
describe.concurrent("the quota", () => {
  test("a create that fails after admission frees its share", async () => {
    const slice = await Slice.grant("failing", { cpu: "3" });
    await slice.api.create(pod("taken", { cpu: "1" }));
    await expect(slice.api.create(pod("taken", { cpu: "3" }))).rejects.toThrow("already exists");
    await expect(slice.api.create(pod("next", { cpu: "2" }))).rejects.toThrow("3 of 3 is in use");
    await slice.uses({ cpu: "1", pods: "1" });
    await slice.api.create(pod("next", { cpu: "2" }));
  });

  test("a create that gets no verdict in time is sent again by kubectl", async () => {
    const slice = await Slice.grant("behind", { pods: "1" });
    const demandVersion = (Pod: string | null) =>
      peered.tenantAway().patch("quotas", `${slice.user}/status`, { status: { seen: { Pod } } });
    const warnings = () =>
      replicas().flatMap(({ process }) => process.lines.filter((line) => /could not review.* is behind/.test(line)));
    await slice.uses({});
    await demandVersion("9".repeat(15));
    await Promise.all([
      slice.api.kubectl(["create", "--validate=false", "-f", "-"], { input: JSON.stringify(pod("late")) }),
      eventually(() => warnings().length > 0).then(() => demandVersion(null)),
    ]);
    await slice.uses({ pods: "1" });
  });

  test.for(kinds)("a %s costs what the scheduler would charge", async ([kind, as]) => {
    const name = `formula-${kind.toLowerCase()}`;
    const slice = await Slice.grant(name, { cpu: "1" });
    const part = (name: string, cpu: string, fields = {}) =>
      aContainer(name, "true", { resources: { requests: { cpu } }, ...fields });
    const initContainers = [part("sidecar", "100m", { restartPolicy: "Always" }), part("init", "700m")];
    await slice.api.create(as(pod(name, { cpu: "200m" }, { initContainers }, { memory: "1Gi" })));
    await slice.uses({ cpu: "800m", memory: "1Gi", pods: "1" });
    await expect(slice.api.create(as(pod(`${name}-more`, { cpu: "201m" })))).rejects.toThrow(
      `exceeded Quota ${slice.user}: cpu=201m more is asked for, and 800m of 1 is in use`,
    );
    await expect(slice.api.create(as(pod(`${name}-more`, {}, {}, { [gpu]: "1" })))).rejects.toThrow(`grants no ${gpu}`);
    await slice.api.create(as(pod(`${name}-more`, { cpu: "200m" })));
  });

  test("a runtime's overhead is charged", async () => {
    const slice = await Slice.grant("overhead", { cpu: "1" });
    const runtime = { metadata: { name: "heavy" }, handler: "heavy", overhead: { podFixed: { cpu: "500m" } } };
    await peered.provider.create({ apiVersion: "node.k8s.io/v1", kind: "RuntimeClass", ...runtime });
    const heavy = (cpu: string) => slice.api.create(pod("heavy", { cpu }, { runtimeClassName: "heavy" }));
    await expect(heavy("600m")).rejects.toThrow("cpu=1100m more is asked for");
    await heavy("500m");
  });

  test("pods are counted, a ShadowPod and its Pod as one, until they are deleted", async () => {
    const slice = await Slice.grant("counted", { pods: "2" });
    await slice.api.create(shadow(pod("shadowed", { cpu: "1" })));
    await twin.waitFor("pods", "shadowed");
    await slice.rehearse(pod("rehearsed"));
    await slice.api.create(pod("second"));
    await slice.uses({ cpu: "1", pods: "2" });
    await expect(slice.api.create(pod("third"))).rejects.toThrow("pods=1 more is asked for, and 2 of 2 is in use");
    await slice.api.delete("shadowpods", "shadowed");
    await slice.uses({ pods: "1" });
    await slice.api.create(pod("third"));
  });

  test.for(kinds)("a finished %s frees its share", async ([kind, as]) => {
    const name = `finished-${kind.toLowerCase()}`;
    const slice = await Slice.grant(name, { pods: "1" });
    await slice.api.create(as(pod(name, {}, { restartPolicy: "Never" })));
    await twin.waitFor("pods", name, ({ spec }) => !spec.schedulingGates);
    await expect(slice.api.patch("pods", `${name}/status`, { status: { phase: "Failed" } })).rejects.toThrow(
      "forbidden",
    );
    await expect(slice.api.create(pod(`${name}-next`))).rejects.toThrow("exceeded Quota");
    await twin.patch("pods", `${name}/status`, { status: { phase: kind === "Pod" ? "Succeeded" : "Failed" } });
    await slice.uses({});
    await slice.api.create(pod(`${name}-next`));
  });

  test("no edit of labels or owners takes a pod out of it", async () => {
    const slice = await Slice.grant("labels", { cpu: "2" });
    const forged = pod("forged", { cpu: "1" });
    forged.metadata.labels = { [creator]: main.user };
    expect((await slice.api.create(forged)).metadata.labels[creator]).toBe(slice.user);
    await slice.api.create(shadow(pod("owned", { cpu: "1" })));
    await twin.waitFor("pods", "owned");

    for (const value of [null, main.user]) {
      const edit = { metadata: { labels: { [creator]: value } } };
      for (const path of ["pods/forged", "pods/owned", "shadowpods/owned"]) {
        const [plural, name] = path.split("/");
        await expect(slice.api.patch(plural, name, edit)).rejects.toThrow(`metadata.labels[${creator}]`);
      }
      for (const part of ["ephemeralcontainers", ...(bed.isOldest("provider") ? [] : ["resize"])])
        expect((await slice.api.patch("pods", `forged/${part}`, edit)).metadata.labels[creator]).toBe(slice.user);
    }
    await slice.api.patch("pods", "forged", { metadata: { labels: { other: "allowed" } } });
    await slice.api.patch("pods", "owned", { metadata: { ownerReferences: null } });
    await slice.api.delete("shadowpods", "owned");
    await slice.api.create(pod("marker"));
    await slice.uses({ cpu: "2", pods: "3" });
  });

  test("a resize is charged, and frees nothing until the kubelet has made it", async (context) => {
    needsNewer(context, "resize", "provider");
    const slice = await Slice.grant("resizing", { cpu: "3" });
    const allocate = (cpu: string) => {
      const containerStatuses = [{ name: "main", image: "app", imageID: "", allocatedResources: { cpu } }];
      return twin.patch("pods", "elastic/status", { status: { containerStatuses } });
    };
    await slice.api.create(pod("elastic", { cpu: "1" }));
    await expect(slice.resize("elastic", "4")).rejects.toThrow("cpu=3 more is asked for, and 1 of 3 is in use");
    await slice.resize("elastic", "3");
    await allocate("3");
    await slice.resize("elastic", "1");
    await slice.api.create(pod("free"));
    await slice.uses({ cpu: "3", pods: "2" });
    await allocate("1");
    await slice.uses({ cpu: "1", pods: "2" });

    await slice.api.create(shadow(pod("rigid", { cpu: "1" })));
    await expect(
      slice.api.patch("shadowpods", "rigid", { spec: shadow(pod("rigid", { cpu: "2" })).spec }),
    ).rejects.toThrow("a ShadowPod's resources cannot be changed");
    await twin.waitFor("pods", "rigid");
    await expect(slice.resize("rigid", "3")).rejects.toThrow("exceeded Quota");
  });

  test("a malformed or misattributed ShadowPod is refused with the field", async () => {
    await expect(main.rehearse(shadow(pod("odd"), "someone-else"))).rejects.toThrow(
      `origin]: it must be ${consumerId}`,
    );
    for (const odd of [pod("odd", { cpu: "lots" }), pod("odd", {}, { containers: "none" })])
      await expect(main.rehearse(shadow(odd))).rejects.toThrow(/403 .*spec.pod: its resources cannot be read/);
  });
});

describe("100 concurrent creates", () => {
  test("are admitted exactly by two replicas", async () => {
    const slice = await Slice.grant("rush", { cpu: "3700m" });
    const marks = replicas().map(({ process }) => process.lines.length);
    const mixed = hundred("rush").map((each, index) => (index % 4 === 0 ? shadow(each) : each));
    expect(await rush(slice, mixed)).toEqual([]);
    await eventually(async () => expect(await slice.stored()).toHaveLength(37));
    await slice.uses({ cpu: "3700m", pods: "37" });
    for (const [index, { process }] of replicas().entries())
      expect(process.lines.slice(marks[index]).join("\n")).toContain("tenant-pods");
  });

  test("are admitted exactly across a crash of both", async () => {
    const slice = await Slice.grant("crash", { cpu: "6" });
    const all = hundred("crash");
    let crash: Promise<unknown> | undefined;
    const interrupted = await rush(slice, all.slice(0, 50), () => void (crash ??= crashProvider()));
    await crash;
    await startProvider();
    expect(await rush(slice, [...interrupted, ...all.slice(50)])).toEqual([]);
    expect(await slice.stored()).toHaveLength(60);
  });
});

describe("by default a tenant may not", () => {
  test.for(kinds)("pin a %s or give it a system priority", async ([, as]) => {
    await expect(main.rehearse(as(pod("p", {}, { nodeName: "worker-1" })))).rejects.toThrow("spec.nodeName");
    await expect(main.rehearse(as(pod("p", {}, { priorityClassName: "system-node-critical" })))).rejects.toThrow(
      "spec.priorityClassName",
    );
  });

  test("go beyond baseline Pod Security, even through a ShadowPod", async () => {
    const onHost = pod("on-host", {}, { hostPID: true });
    await expect(main.rehearse(onHost)).rejects.toThrow('violates PodSecurity "baseline');
    await main.api.create(shadow(onHost));
    await twin.waitFor("shadowpods", "on-host", ({ status }) =>
      expect(status.message).toContain("violates PodSecurity"),
    );
    await main.api.delete("shadowpods", "on-host");
    const relaxed = { metadata: { labels: { "pod-security.kubernetes.io/enforce": "privileged" } } };
    await expect(main.api.patch("namespaces", twin.namespace!, relaxed)).rejects.toThrow("forbidden");
  });

  test("add external IPs", async () => {
    await expect(main.rehearse(service("web", ["192.0.2.9"]))).rejects.toThrow("spec.externalIPs");
    await twin.create(service("given", ["192.0.2.9"]));
    await main.api.patch("services", "given", { metadata: { labels: { still: "editable" } } });
    const more = { spec: { externalIPs: ["192.0.2.9", "192.0.2.10"] } };
    await expect(main.api.patch("services", "given", more)).rejects.toThrow("spec.externalIPs");
  });

  test("aim endpoints at the provider's Services, nodes or declared ranges", async () => {
    const { clusterIP } = (await peered.provider.in("default").get("services", "kubernetes")).spec;
    const node = { metadata: { name: "spare" }, spec: { podCIDRs: ["192.0.2.128/25"], unschedulable: true } };
    // KWOK replaces a list that lacks either type.
    const addresses = [
      { type: "InternalIP", address: "198.51.100.77" },
      { type: "Hostname", address: "spare" },
    ];
    await peered.provider.create({ apiVersion: "v1", kind: "Node", ...node, status: { addresses } });
    // The oldest Kubernetes does not publish its Service range.
    const ofServices = bed.isOldest("provider") ? [] : [clusterIP];
    for (const address of [...ofServices, peered.bed.hostAddress, "198.51.100.77", "192.0.2.200", "203.0.113.5"]) {
      const refusal = `${address} is one of the provider's own`;
      for (const each of endpointsAt(address)) await eventuallyFails(() => main.rehearse(each), refusal);
    }
    for (const each of endpointsAt("192.0.2.5")) await main.rehearse(each);
  });

  test("write NetworkPolicies", async () => {
    await expect(main.rehearse(policy)).rejects.toThrow("forbidden");
  });
});

describe("at home", () => {
  const node = (check, name = providerId) => peered.consumer.waitFor("nodes", name, check);
  const onProvider = (...args: string[]) => peered.cli([...args, "--skip-confirm"], { on: "provider" });
  const isOpen = ({ spec, metadata }) => !spec.unschedulable && !metadata.annotations["twinlet.dev/cordoned"];
  const closedFor = (reason: string) => (node) =>
    !!node.spec.unschedulable && node.metadata.annotations["twinlet.dev/cordoned"] === reason;

  test("a grant of GPUs is advertised and enforced exactly", async () => {
    await node(({ status }) => status.allocatable[gpu] === "1");
    await atHome("train", providerId, { limits: { [gpu]: "1" } });
    await home.waitFor("pods", "train", isReady);
    const more = (count: string) => main.rehearse(pod("more", {}, {}, { [gpu]: count }));
    await expect(more("1")).rejects.toThrow("1 of 1 is in use");

    await peered
      .tenantAtHome()
      .patch("resourceslices.authentication.liqo.io", providerId, { spec: { resources: { [gpu]: "4" } } });
    await node(({ status }) => status.allocatable[gpu] === "4");
    await more("3");
    await expect(more("4")).rejects.toThrow("1 of 4 is in use");
    await remove("train");
  });

  test("a pod that has filled the slice and finished makes room for the next", async () => {
    await atHome("first", providerId, { requests: { cpu: "2" } }, { restartPolicy: "Never" });
    await home.waitFor("pods", "first", isReady);
    await reportTwin(twin, "first", "Succeeded", { terminated: { exitCode: 0 } });
    await home.waitFor("pods", "first", inPhase("Succeeded"));
    await atHome("then", providerId, { requests: { cpu: "2" } });
    await home.waitFor("pods", "then", isReady);
    await remove("first", "then");
  });

  test("a refusal shows on the pod, which runs once there is room", async () => {
    await main.uses({});
    await main.api.create(pod("squatter", { cpu: "2" }));
    await atHome("waiting", providerId, { requests: { cpu: "1" } });
    const { status } = await home.waitFor("pods", "waiting", ({ status }) => status.reason === "OffloadingBackOff");
    expect(status).toMatchObject({ phase: "Pending", message: expect.stringContaining("2 of 2 is in use") });
    await eventually(async () => expect(JSON.stringify(await home.events("waiting"))).toContain("exceeded Quota"));
    await main.api.delete("pods", "squatter");
    await home.waitFor("pods", "waiting", isReady);
    await remove("waiting");
  });

  test("two nodes of one slice share it", async () => {
    await peered.cli([
      "create",
      "virtualnode",
      "sibling",
      `--remote-cluster-id=${providerId}`,
      `--resource-slice-name=${providerId}`,
    ]);
    for (const name of [providerId, "sibling"]) {
      await node(({ status }) => status.allocatable.cpu === "1", name);
      await atHome(`on-${name}`, name, { requests: { cpu: "1" } });
      await home.waitFor("pods", `on-${name}`, isReady);
    }
    await expect(main.rehearse(pod("more", { cpu: "1m" }))).rejects.toThrow("2 of 2 is in use");
    await remove("on-sibling", `on-${providerId}`);
    await peered.tenantAtHome().delete("virtualnodes", "sibling");
    await node(({ status }) => status.allocatable.cpu === "2");
  });

  test.for([
    ["slice", ["resourceslice", providerId, `--remote-cluster-id=${consumerId}`]],
    ["tenant", ["tenant", consumerId]],
  ] as const)("a cordoned %s keeps its pods, takes no more and shows on the Node", async ([name, target]) => {
    await main.api.create(pod(name));
    await onProvider("cordon", ...target);
    await node(closedFor("the provider has cordoned the slice"));
    for (const [, as] of kinds) await expect(main.rehearse(as(pod("new")))).rejects.toThrow("is cordoned");
    await main.api.patch("pods", name, { metadata: { labels: { still: "editable" } } });
    await onProvider("uncordon", ...target);
    await node(isOpen);
    await main.rehearse(pod("new"));
  });
});

test("while the controller is down, only tenants are held up", async ({ onTestFinished }) => {
  const own = await peered.provider.createNamespace("own");
  const subjects = [{ kind: "ServiceAccount", name: "default", namespace: "own" }];
  const roleRef = { apiGroup: "rbac.authorization.k8s.io", kind: "ClusterRole", name: "twinlet-twin" };
  await own.create({
    apiVersion: `${roleRef.apiGroup}/v1`,
    kind: "RoleBinding",
    metadata: { name: "app" },
    roleRef,
    subjects,
  });
  const user = (await asServiceAccount(peered.provider, "own", "default")).in("own");
  await crashProvider();
  onTestFinished(() => startProvider());

  await expect(main.api.create(pod("held"))).rejects.toThrow("failed calling webhook");
  await user.create(aPod("app"));
  await own.waitFor("pods", "app", isReady);
  // In a twin namespace too, the provider's controllers, scheduler and nodes go on.
  await twin.create(aDeployment("monitor", 1));
  await twin.create({ ...service("monitor", []), spec: { ports: [{ port: 80 }], selector: { app: "monitor" } } });
  await eventually(async () => {
    const slices = await twin.list("endpointslices", { labelSelector: "kubernetes.io/service-name=monitor" });
    expect(slices[0].endpoints[0].conditions.ready).toBe(true);
  });
});

describe("the provider's flags", () => {
  const both = { cpu: "100m", memory: "1Mi" };

  async function restartIn(mode: string, ...flags: string[]) {
    await crashProvider();
    await startProvider([`--default-limits-enforcement=${mode}`, ...flags]);
    await peered.tenantAway().waitFor("quotas", main.user, ({ spec }) => spec.limitsEnforcement === mode);
  }

  test("None demands no requests", async () => {
    for (const [, as] of kinds) await expect(main.rehearse(as(pod("bare")))).resolves.toBeDefined();
  });

  test("Soft demands requests, of new pods only", async () => {
    await main.api.create(pod("earlier"));
    await restartIn("Soft");
    for (const [, as] of kinds) {
      await expect(main.rehearse(as(pod("p", { cpu: "1" })))).rejects.toThrow("container main must request memory");
      await main.rehearse(as(pod("p", both, {}, { cpu: "8" })));
    }
    await main.api.patch("pods", "earlier", { metadata: { labels: { still: "editable" } } });
  });

  test("Hard demands equal limits", async () => {
    await restartIn("Hard");
    for (const [, as] of kinds) {
      await expect(main.rehearse(as(pod("p", both, {}, { ...both, cpu: "1" })))).rejects.toThrow("a limit for cpu");
      await main.rehearse(as(pod("p", {}, {}, both)));
    }
  });

  test("--twin-pod-security sets the level of new twin namespaces", async () => {
    await restartIn("None", "--twin-pod-security=privileged");
    const api = main.api.in((await peered.offload("trusted")).twin.namespace!);
    await eventuallySucceeds(() => api.create(pod("on-host", {}, { hostPID: true })));
    await expect(main.rehearse(pod("on-host", {}, { hostPID: true }))).rejects.toThrow("violates PodSecurity");
  });

  test("--tenants-may lifts each ban, and --enable-resource-enforcement=false the quota", async () => {
    const liberties = "--tenants-may=nodeName,systemPriority,externalIPs,anyEndpoints,networkPolicies";
    await restartIn("None", liberties, "--enable-resource-enforcement=false");
    const bold = pod("bold", { cpu: "50" }, { nodeName: "worker-1", priorityClassName: "system-node-critical" });
    for (const each of [bold, shadow(bold), service("web", ["192.0.2.9"]), ...endpointsAt("203.0.113.5"), policy])
      expect((await eventuallySucceeds(() => main.rehearse(each))).kind).toBe(each.kind);
  });
});

// Last, since it empties the twin namespace.
test("a drained tenant loses its pods and has its Node cordoned, until it is activated", async () => {
  const { consumer, provider } = peered;
  await atHome("resident", providerId, {});
  await home.waitFor("pods", "resident", isReady);
  await peered.cli(["drain", "tenant", consumerId, "--skip-confirm"], { on: "provider" });
  const { metadata } = await consumer.waitFor("nodes", providerId, ({ spec }) => spec.unschedulable === true);
  expect(metadata.annotations["twinlet.dev/cordoned"]).toBe("the provider has drained this tenant");
  await provider.waitForDeletion("namespaces", twin.namespace!);
  const { status } = await home.waitFor("pods", "resident", inPhase("Failed"));
  expect(status.reason).toBe("OffloadingAborted");

  await peered.cli(["activate", "tenant", consumerId], { on: "provider" });
  await consumer.waitFor("nodes", providerId, ({ spec }) => !spec.unschedulable);
  await atHome("newcomer", providerId, {});
  await home.waitFor("pods", "newcomer", isReady);
});
