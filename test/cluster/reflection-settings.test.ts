import { describe, expect, test, type TestContext } from "vitest";
import {
  consumer,
  eventually,
  needsNewer,
  provider,
  shippedRole,
  startAgent,
  useAgent,
  type Agent,
} from "../support/index.ts";
import {
  aConfigMap,
  allowed,
  aSecret,
  aService,
  caughtUp,
  decoded,
  offload,
  skipped,
  unscheduled,
  waitForEvent,
  writesTo,
} from "../support/reflected.ts";

const kinds = ["configmaps", "secrets", "services"] as const;
const allCaughtUp = (agent: Agent) => Promise.all(kinds.map((plural) => caughtUp(agent, plural)));

/** The scheduler at home gives the same reason for as long as a new Node keeps its not-ready taint. */
const remoteSchedulerEvent = ({ home }: Agent, pod: string) =>
  eventually(async () =>
    (await home.events(pod)).some(
      ({ reason, source }) => reason === "FailedScheduling" && source?.component === "default-scheduler (remote)",
    ),
  );

const admitted = (policy: string) => ({ labels: { policy } });

const expression = '[JSONPatch{op: "replace", path: "/data/a", value: object.data.a + "!"}]';
const exclaiming = { reinvocationPolicy: "Never", mutations: [{ patchType: "JSONPatch", jsonPatch: { expression } }] };

/** An admission policy for the ConfigMaps of the agent's twin namespace. */
async function admit(context: TestContext, agent: Agent, type: "Mutating" | "Validating", rules) {
  const common = { apiVersion: "admissionregistration.k8s.io/v1", metadata: { name: agent.nodeName } };
  const matchConstraints = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": agent.twin.namespace } },
    objectSelector: { matchLabels: admitted(type).labels },
    resourceRules: [
      { apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE", "UPDATE"], resources: ["configmaps"] },
    ],
  };
  const binding = { policyName: agent.nodeName, ...(type === "Validating" && { validationActions: ["Deny"] }) };
  await provider.create({ ...common, kind: `${type}AdmissionPolicy`, spec: { matchConstraints, ...rules } });
  await provider.create({ ...common, kind: `${type}AdmissionPolicyBinding`, spec: binding });
  context.onTestFinished(async () => {
    await provider.delete(`${type.toLowerCase()}admissionpolicybindings`, agent.nodeName);
    await provider.delete(`${type.toLowerCase()}admissionpolicies`, agent.nodeName);
  });
  const probe = aConfigMap("probe", { a: "1" }, admitted(type));
  const path = `/api/v1/namespaces/${agent.twin.namespace}/configmaps?dryRun=All`;
  await eventually(() =>
    provider.request("POST", path, probe).then(
      ({ data }) => data.a !== "1",
      ({ status }) => status === 422,
    ),
  );
}

describe.concurrent("reflection", () => {
  const plain = useAgent();

  test("shares copies between two nodes, without a fight and until neither needs them", async (context) => {
    const first = await startAgent(context, { flags: [unscheduled] });
    const { home, twin } = first;
    const flags = [
      unscheduled,
      `--foreign-kubeconfig=${first.kubeconfigs.provider}`,
      `--map=${home.namespace}=${twin.namespace}`,
    ];
    const sibling = await startAgent(context, {
      direct: false,
      namespaces: 0,
      flags: [...flags, "--labels-not-reflected=tier"],
    });
    const container = { envFrom: [{ secretRef: { name: "shared" } }] };
    await home.create(aSecret("shared", { a: "1" }, { labels: { tier: "web" } }));
    for (const agent of [first, sibling]) {
      await home.create(agent.pod(agent.nodeName, { container }));
      await twin.waitFor("pods", agent.nodeName);
    }
    const holders = ({ metadata }) => metadata.annotations["twinlet.dev/nodes"];
    const copy = await twin.get("secrets", "shared");
    expect(holders(copy)).toBe(`${first.nodeName},${sibling.nodeName}`);
    expect(copy.metadata.labels.tier).toBe("web");

    await home.delete("pods", first.nodeName);
    const left = await twin.waitFor("secrets", "shared", (secret) => holders(secret) === sibling.nodeName);
    expect(left.metadata.uid).toBe(copy.metadata.uid);
    await home.delete("pods", sibling.nodeName);
    await twin.waitForDeletion("secrets", "shared");

    needsNewer(context, "MutatingAdmissionPolicy", "provider");
    await admit(context, first, "Mutating", exclaiming);
    await home.create(aConfigMap("altered", { a: "1" }, admitted("Mutating")));
    const heldByBoth = (name: string) => twin.waitFor("configmaps", name, (copy) => holders(copy).includes(","));
    await heldByBoth("altered");
    for (const marker of ["one", "two", "three"])
      await heldByBoth((await home.create(aConfigMap(marker))).metadata.name);
    // One node makes it, the other joins, and the first looks once more. Both use the first's credential.
    const writes = await writesTo(provider, first, "altered");
    expect(writes.filter(({ responseStatus }) => responseStatus.code < 300).length).toBeLessThanOrEqual(3);
  });

  test("under allow lists copies only what is annotated, and the root CA", async (context) => {
    const flags = ["configmap", "secret", "service"].map((kind) => `--${kind}-reflection-type=AllowList`);
    const agent = await startAgent(context, { flags: [unscheduled, ...flags] });
    for (const make of [aConfigMap, aSecret, aService]) await agent.home.create(make("plain"));
    const pod = await offload(agent, "reader", { container: { envFrom: [{ secretRef: { name: "plain" } }] } });
    await allCaughtUp(agent);
    for (const plural of kinds) expect(await agent.twin.get(plural, "plain")).toBeUndefined();
    const { name } = pod.spec.volumes[0].projected.sources.find((source) => source.configMap).configMap;
    expect((await agent.twin.get("configmaps", name)).data).toEqual(
      (await agent.home.get("configmaps", "kube-root-ca.crt")).data,
    );
  });

  test("under a deny list copies every Secret but skipped ones and accounts' tokens", async (context) => {
    const agent = await startAgent(context, { flags: ["--secret-reflection-type=DenyList"] });
    const annotations = { "kubernetes.io/service-account.name": "default" };
    await agent.home.create({ ...aSecret("token", {}, { annotations }), type: "kubernetes.io/service-account-token" });
    await agent.home.create(aSecret("skipped", {}, skipped));
    await agent.home.create(aSecret("plain"));
    await agent.twin.waitFor("secrets", "plain");
    await caughtUp(agent, "secrets");
    expect([await agent.twin.get("secrets", "token"), await agent.twin.get("secrets", "skipped")]).toEqual([
      undefined,
      undefined,
    ]);
  });

  test("rewrites no copy after a restart", async (context) => {
    const agent = await startAgent(context, { flags: [unscheduled] });
    await agent.home.create(aConfigMap("kept", { a: "1" }));
    await agent.home.create(aSecret("kept", { a: "1" }));
    await agent.home.create(
      aService("kept", { type: "NodePort", selector: { app: "a" }, externalIPs: ["192.0.2.200"] }),
    );
    await offload(agent, "reader", { container: { envFrom: [{ secretRef: { name: "kept" } }] } });
    await agent.twin.waitFor(
      "secrets",
      `reader-token-${(await agent.home.get("pods", "reader")).metadata.uid.slice(0, 8)}`,
    );
    await remoteSchedulerEvent(agent, "reader");
    await waitForEvent(agent.home, "kept", "FieldNotReflected");
    await allCaughtUp(agent);
    await agent.stop();
    const earlier = new Set();
    for (const side of [agent.home, agent.twin]) {
      for (const plural of [...kinds, "events"])
        for (const { metadata } of await side.list(plural)) earlier.add(metadata.name);
    }
    const copies = await agent.home.list("events");

    const since = new Date();
    await agent.start();
    await allCaughtUp(agent);
    await offload(agent, "later");
    await remoteSchedulerEvent(agent, "later");
    const writes = (
      await Promise.all([consumer, provider].map((side) => side.audit(agent.user, { writes: true, since })))
    ).flat();
    // The scheduler may try the twin again at any time, and what had not come home by the stop is news.
    for (const { metadata } of await agent.twin.list("events")) {
      const copy = copies.find((each) => each.metadata.name === metadata.name);
      if (copy?.metadata.annotations["twinlet.dev/source-version"] !== metadata.resourceVersion)
        earlier.delete(metadata.name);
    }
    expect(writes.filter(({ objectRef }) => earlier.has(objectRef.name)).map((write) => write.requestURI)).toEqual([]);
    expect(await agent.home.events("kept")).toHaveLength(1);
  });

  test("catches up with what was replaced or deleted while the agent was down", async (context) => {
    const agent = await startAgent(context);
    const { home, twin } = agent;
    const replaceAll = async (objects) => {
      for (const object of objects) {
        await home.delete(`${object.kind.toLowerCase()}s`, object.metadata.name);
        await home.create(object);
      }
    };
    const frozen = (a: string) =>
      [aConfigMap("frozen", { a }), aSecret("frozen", { a }, allowed)].map((object) => ({
        ...object,
        immutable: true,
      }));
    await replaceAll([
      ...frozen("1"),
      aSecret("typed", {}, allowed),
      aService("headless"),
      aSecret("gone", {}, allowed),
    ]);
    await allCaughtUp(agent);
    await agent.kill();
    await replaceAll([
      ...frozen("2"),
      { ...aSecret("typed", {}, allowed), type: "test/other" },
      aService("headless", { clusterIP: "None" }),
    ]);
    await home.delete("secrets", "gone");
    await agent.start();

    expect((await twin.waitFor("configmaps", "frozen", ({ data }) => data.a === "2")).immutable).toBe(true);
    await twin.waitFor("secrets", "frozen", ({ data }) => decoded(data.a) === "2");
    await twin.waitFor("secrets", "typed", ({ type }) => type === "test/other");
    await twin.waitFor("services", "headless", ({ spec }) => spec.clusterIP === "None");
    await twin.waitForDeletion("secrets", "gone");
  });

  test("does not fight the provider's admission", async (context) => {
    needsNewer(context, "MutatingAdmissionPolicy", "provider");
    await admit(context, plain, "Mutating", exclaiming);
    await plain.home.create(aConfigMap("altered", { a: "1" }, admitted("Mutating")));
    await plain.twin.waitFor("configmaps", "altered", ({ data }) => data.a === "1!");
    await caughtUp(plain, "configmaps");
    await plain.home.patch("configmaps", "altered", { data: { a: "2" } });
    await plain.twin.waitFor("configmaps", "altered", ({ data }) => data.a === "2!");
    await caughtUp(plain, "configmaps");
    await caughtUp(plain, "configmaps");
    expect(await writesTo(provider, plain, "altered")).toHaveLength(2);
  });

  test("keeps an immutable copy whose new labels the provider refuses, and tells why", async (context) => {
    await admit(context, plain, "Validating", { validations: [{ expression: "false", message: "not here" }] });
    await plain.home.create({ ...aConfigMap("frozen", { a: "1" }), immutable: true });
    const copy = await plain.twin.waitFor("configmaps", "frozen");
    await plain.home.patch("configmaps", "frozen", { metadata: admitted("Validating") });
    expect((await waitForEvent(plain.home, "frozen", "FailedReflection")).message).toContain("not here");
    await caughtUp(plain, "configmaps");
    expect(await plain.twin.get("configmaps", "frozen")).toEqual(copy);
  });

  test("loses only Services and events without the rights to them, until those are granted", async (context) => {
    const agent = await startAgent(context, { flags: [unscheduled], start: false });
    const role = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");
    const rules = role.rules
      .map((rule) => ({
        ...rule,
        resources: rule.resources.filter((name) => name !== "services" && name !== "events"),
      }))
      .filter(({ resources }) => resources.length > 0);
    await agent.twin.patch("roles", "twinlet-agent", { rules });
    await agent.start();

    await agent.home.create(aService("web"));
    expect((await waitForEvent(agent.home, "web", "FailedReflection")).message).toContain("forbidden");
    await offload(agent, "unharmed");
    await Promise.all([caughtUp(agent, "configmaps"), caughtUp(agent, "secrets")]);
    for (const loss of ["no Service is copied there", "the provider's events do not come home"]) {
      await eventually(() => expect(agent.process.lines.filter((line) => line.includes(loss))).toHaveLength(1));
    }

    await agent.twin.patch("roles", "twinlet-agent", { rules: role.rules });
    await agent.twin.waitFor("services", "web");
    await remoteSchedulerEvent(agent, "unharmed");
  });
});
