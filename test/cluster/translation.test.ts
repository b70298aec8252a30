import { readFileSync } from "node:fs";
import { describe, expect, test, type TestContext } from "vitest";
import { parse } from "yaml";
import {
  aContainer,
  aPod,
  aPodTemplate,
  bed,
  type Cluster,
  consumer,
  containerTest,
  eventually,
  eventuallyFinds,
  eventuallySucceeds,
  idle,
  needsNewer,
  provider,
  uniqueName,
  useAgent,
} from "../support/index.ts";
import { aConfigMap, aSecret, aService, offload, unscheduled, waitForEvent } from "../support/reflected.ts";

const field = (name: string, fieldPath: string) => ({ name, valueFrom: { fieldRef: { fieldPath } } });

async function createClass(context: TestContext, cluster: Cluster, object) {
  await cluster.create(object);
  context.onTestFinished(() => cluster.delete(`${object.kind.toLowerCase()}es`, object.metadata.name));
  if (object.kind !== "PriorityClass") return;
  // Admission knows priority classes only from a cache.
  const probe = aPod("probe", { spec: { priorityClassName: object.metadata.name } });
  await eventuallySucceeds(() => cluster.request("POST", "/api/v1/namespaces/default/pods?dryRun=All", probe));
}
const priorityClass = (name: string, fields) => ({
  apiVersion: "scheduling.k8s.io/v1",
  kind: "PriorityClass",
  metadata: { name },
  ...fields,
});
const runtimeClass = (name: string, fields = {}) => ({
  apiVersion: "node.k8s.io/v1",
  kind: "RuntimeClass",
  metadata: { name },
  handler: "runc",
  ...fields,
});

describe.concurrent("a twin's spec", () => {
  const [homeClass, providerClass] = [uniqueName("home"), uniqueName("provider")];
  const classMap = `${homeClass}=${providerClass}`;
  const agent = useAgent({
    flags: [unscheduled, `--priority-class-map=${classMap}`, `--runtime-class-map=${classMap}`],
  });

  test("has no priority class that exists only at home, and an event says so", async (context) => {
    const priorityClassName = uniqueName("urgent");
    await createClass(context, consumer, priorityClass(priorityClassName, { value: 1000, preemptionPolicy: "Never" }));
    const { spec } = await offload(agent, "urgent", { spec: { priorityClassName } });
    expect([spec.priorityClassName, spec.priority, spec.preemptionPolicy]).toEqual([
      undefined,
      0,
      "PreemptLowerPriority",
    ]);
    expect((await waitForEvent(agent.home, "urgent", "FieldNotReflected")).message).toContain(priorityClassName);
  });

  test("takes the provider's values for mapped priority and runtime classes", async (context) => {
    await createClass(context, consumer, priorityClass(homeClass, { value: 5 }));
    await createClass(context, provider, priorityClass(providerClass, { value: 2000, preemptionPolicy: "Never" }));
    await createClass(context, consumer, runtimeClass(homeClass, { overhead: { podFixed: { cpu: "1m" } } }));
    await createClass(context, provider, runtimeClass(providerClass, { overhead: { podFixed: { cpu: "2m" } } }));
    const { spec } = await offload(agent, "mapped", {
      spec: { priorityClassName: homeClass, runtimeClassName: homeClass },
    });
    expect(spec).toMatchObject({
      priority: 2000,
      preemptionPolicy: "Never",
      runtimeClassName: providerClass,
      overhead: { cpu: "2m" },
    });
  });

  test("keeps a runtime class that both clusters have, or takes the annotated one", async (context) => {
    const name = uniqueName("gpu");
    for (const cluster of [consumer, provider]) await createClass(context, cluster, runtimeClass(name));
    const own = await offload(agent, "own-class", { spec: { runtimeClassName: name } });
    const annotated = await offload(agent, "annotated-class", {
      annotations: { "liqo.io/remote-runtime-class-name": name },
    });
    expect([own.spec.runtimeClassName, annotated.spec.runtimeClassName]).toEqual([name, name]);
  });

  test("shows no trace of the shipped RuntimeClass that sent the pod to the node", async () => {
    await consumer.apply(parse(readFileSync("manifests/runtime-class.yaml", "utf8")));
    // Other tests have virtual nodes too.
    const nodeSelector = { "kubernetes.io/hostname": agent.nodeName };
    await agent.home.create(aPod("by-class", { spec: { runtimeClassName: "liqo", nodeSelector } }));
    expect(JSON.stringify((await agent.twin.waitFor("pods", "by-class")).spec)).not.toContain("liqo");
  });

  const ours = { "offloading.liqo.io/origin": expect.any(String) };
  const term = { topologyKey: "kubernetes.io/hostname", labelSelector: { matchLabels: { app: "db", ...ours } } };
  test.for([
    ["hard", { requiredDuringSchedulingIgnoredDuringExecution: [term] }],
    ["soft", { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 1, podAffinityTerm: term }] }],
  ] as const)("has the anti-affinity of the preset %s", async ([preset, podAntiAffinity]) => {
    const annotations = { "liqo.io/anti-affinity-preset": preset, "liqo.io/anti-affinity-labels": "app" };
    const twin = await offload(agent, preset, { annotations, labels: { app: "db", other: "x" } });
    expect(twin.spec.affinity.podAntiAffinity).toEqual(podAntiAffinity);
  });

  test("selects as at home where spreading and propagated anti-affinity use matchLabelKeys", async (context) => {
    needsNewer(context, "matchLabelKeys in affinity", "consumer");
    const rule = { ...term, labelSelector: { matchLabels: { app: "spread" } }, matchLabelKeys: ["revision"] };
    const { spec } = await offload(agent, "spread", {
      labels: { app: "spread", revision: "7" },
      annotations: { "liqo.io/anti-affinity-preset": "propagate" },
      spec: {
        topologySpreadConstraints: [{ ...rule, maxSkew: 1, whenUnsatisfiable: "ScheduleAnyway" }],
        affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [rule] } },
      },
    });
    const selector = {
      matchLabels: { app: "spread", ...ours },
      matchExpressions: [{ key: "revision", operator: "In", values: ["7"] }],
    };
    expect(spec.topologySpreadConstraints[0].labelSelector).toEqual(selector);
    expect(spec.affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution[0].labelSelector).toEqual(
      selector,
    );
  });

  test("keeps fields that the agent has no rule for, or names those that the provider drops", async (context) => {
    needsNewer(context, "such fields", "consumer");
    const spec = { hostnameOverride: "db.example", os: { name: "linux" }, resources: { limits: { memory: "64Mi" } } };
    const twin = await offload(agent, "modern", { spec });
    if (!bed.isOldest("provider")) return expect(twin.spec).toMatchObject(spec);
    const { message } = await waitForEvent(agent.home, "modern", "FieldNotReflected");
    expect(message).toContain("did not keep spec.resources, spec.hostnameOverride");
  });

  test("leaves the downward API to the provider when the pod asks for that", async () => {
    const container = { env: [field("NS", "metadata.namespace")] };
    const twin = await offload(agent, "local", { annotations: { "twinlet.dev/downward-api": "provider" }, container });
    expect(twin.spec.containers[0].env.at(-1)).toMatchObject(container.env[0]);
  });

  test("exists for a DaemonSet's pod only once that opts in", async () => {
    const labels = { app: "daemon" };
    const spec = { selector: { matchLabels: labels }, template: aPodTemplate({ node: agent.nodeName, labels }) };
    await agent.home.create({ apiVersion: "apps/v1", kind: "DaemonSet", metadata: { name: "daemon" }, spec });
    const name = await eventuallyFinds(
      async () => (await agent.home.list("pods", { labelSelector: "app=daemon" }))[0].metadata.name,
    );
    expect((await waitForEvent(agent.home, name, "NotOffloaded")).message).toContain("twinlet.dev/offload-daemonset");
    expect(await agent.twin.get("pods", name)).toBeUndefined();
    await agent.home.patch("pods", name, { metadata: { annotations: { "twinlet.dev/offload-daemonset": "true" } } });
    await agent.twin.waitFor("pods", name);
  });

  test("ignores a mistyped annotation, and an event names the choices", async () => {
    const twin = await offload(agent, "typo", { annotations: { "liqo.io/anti-affinity-preset": "Hard" } });
    expect(twin.spec.affinity.podAntiAffinity).toBeUndefined();
    expect((await waitForEvent(agent.home, "typo", "InvalidAnnotation")).message).toContain("propagate, soft, hard");
  });
});

describe.concurrent("a running twin", () => {
  const agent = useAgent({ flags: ["--labels-not-reflected=mesh/inject", "--annotations-not-reflected=mesh/config"] });
  const printed = (pod: string, text: string) =>
    agent.twin.waitFor("pods", `${pod}/log`, (log) => expect(log).toContain(text));

  containerTest("with a long name sees its home identity and its real addresses", async () => {
    const name = "n".repeat(190);
    const paths = [
      "metadata.name",
      "metadata.namespace",
      "metadata.uid",
      "spec.nodeName",
      "status.podIP",
      "status.hostIP",
    ];
    const items = ["namespace", "uid"].map((path) => ({ path, fieldRef: { fieldPath: `metadata.${path}` } }));
    const { metadata, status } = await agent.runPod(name, {
      script: `echo $V0 $V1 $V2 $V3 $V4 $V5 $(cat /self/namespace) $(cat /self/uid); ${idle}`,
      container: {
        env: paths.map((path, index) => field(`V${index}`, path)),
        volumeMounts: [{ name: "self", mountPath: "/self" }],
      },
      spec: { volumes: [{ name: "self", downwardAPI: { items } }] },
    });
    const { hostIP } = (await agent.twin.get("pods", name)).status;
    const { namespace, uid } = metadata;
    await printed(name, [name, namespace, uid, agent.nodeName, status.podIP, hostIP, namespace, uid].join(" "));
  });

  containerTest("finds what it refers to, in every way that a pod can", async () => {
    for (const way of ["all", "key", "file", "init"]) {
      await agent.home.create(aConfigMap(way, { [`map_${way}`]: `map-${way}` }));
      await agent.home.create(aSecret(way, { [`secret_${way}`]: `secret-${way}` }));
    }
    await agent.home.create({
      ...aSecret("pull", { ".dockerconfigjson": "{}" }),
      type: "kubernetes.io/dockerconfigjson",
    });
    const whole = (name: string) => [{ configMapRef: { name } }, { secretRef: { name } }];
    await agent.runPod("reader", {
      script: `echo $map_all $secret_all $A $B $(cat /files/map_file) $(cat /files/secret_file); ${idle}`,
      container: {
        envFrom: whole("all"),
        env: [
          { name: "A", valueFrom: { configMapKeyRef: { name: "key", key: "map_key" } } },
          { name: "B", valueFrom: { secretKeyRef: { name: "key", key: "secret_key" } } },
        ],
        volumeMounts: [{ name: "files", mountPath: "/files" }],
      },
      spec: {
        initContainers: [
          aContainer("init", 'test "$map_init $secret_init" = "map-init secret-init"', { envFrom: whole("init") }),
        ],
        volumes: [
          { name: "files", projected: { sources: [{ configMap: { name: "file" } }, { secret: { name: "file" } }] } },
        ],
        imagePullSecrets: [{ name: "pull" }],
      },
    });
    await printed("reader", "map-all secret-all map-key secret-key map-file secret-file");
    expect((await agent.twin.get("secrets", "pull")).type).toBe("kubernetes.io/dockerconfigjson");
  });

  containerTest("sees an optional ConfigMap and Secret appear, change and go", async () => {
    const watch =
      'while :; do now="[$(cat /map/a)|$(cat /secret/a)]"; [ "$now" = "$last" ] || echo "$now"; last=$now; sleep 0.5; done';
    await agent.runPod("watcher", {
      script: `(${watch}) 2>/dev/null & ${idle}`,
      container: { volumeMounts: ["map", "secret"].map((name) => ({ name, mountPath: `/${name}` })) },
      spec: {
        volumes: [
          { name: "map", configMap: { name: "late", optional: true } },
          { name: "secret", secret: { secretName: "late", optional: true } },
        ],
      },
    });
    const sees = (text: string) =>
      eventually(async () => {
        // A kubelet refreshes volumes once a minute, or when the pod changes.
        await agent.twin.patch("pods", "watcher", { metadata: { annotations: { nudge: uniqueName() } } });
        expect((await agent.twin.get("pods", "watcher/log")).trim().split("\n").at(-1)).toBe(text);
      });
    await sees("[|]");
    for (const make of [aConfigMap, aSecret]) await agent.home.create(make("late", { a: "1" }));
    await sees("[1|1]");
    await agent.home.patch("configmaps", "late", { data: { a: "2" } });
    await agent.home.patch("secrets", "late", { stringData: { a: "2" } });
    await sees("[2|2]");
    for (const plural of ["configmaps", "secrets"]) await agent.home.delete(plural, "late");
    await sees("[|]");
  });

  test("lacks the labels and annotations kept off, yet its Service selects it and no other", async () => {
    const metadata = { labels: { app: "meshed", "mesh/inject": "on" }, annotations: { "mesh/config": "x" } };
    await agent.home.create(aService("meshed", { selector: metadata.labels }, metadata));
    await agent.runPod("meshed", metadata);
    const copies = [await agent.twin.get("pods", "meshed"), await agent.twin.waitFor("services", "meshed")];
    for (const copy of copies) {
      expect(
        Object.keys({ ...copy.metadata.labels, ...copy.metadata.annotations }).filter((key) => key.startsWith("mesh/")),
      ).toEqual([]);
    }
    const endpoints = async () => {
      const slices = await agent.twin.list("endpointslices", { labelSelector: "kubernetes.io/service-name=meshed" });
      return slices.flatMap((slice) => slice.endpoints ?? []).map(({ targetRef }) => targetRef.name);
    };
    await eventually(async () => expect(await endpoints()).toEqual(["meshed"]));
    await agent.home.patch("pods", "meshed", { metadata: { labels: { "mesh/inject": "off" } } });
    await eventually(async () => expect(await endpoints()).toEqual([]));
  });
});
