import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import {
  aContainer,
  aPod,
  bed,
  busyboxImage,
  consumer,
  containerTest,
  eventually,
  eventuallyFails,
  Identity,
  isReady,
  needsNewer,
  provider,
  shippedRole,
  startAgent,
  uniqueName,
  useAgent,
  type Agent,
} from "../support/index.ts";
import { askKubelet, certified, spdyUpgrade, type Caller } from "../support/kubelet-port.ts";
import { narrowConsumerRole } from "../support/narrow-roles.ts";
import { waitForEvent } from "../support/stage.ts";

const rbac = "rbac.authorization.k8s.io/v1";
const codeOf = async (...args: Parameters<typeof askKubelet>) => (await askKubelet(...args)).code;

/** The token of a new account with these verbs on these subresources of one Node. */
async function bearer(context, node: string, subresources: string[] = [], verbs = ["get"]) {
  const name = uniqueName("caller");
  const identity = new Identity(consumer, name);
  await identity.create();
  context.onTestFinished(() => Promise.all([identity.delete(), consumer.delete("clusterroles", name)]));
  const rules = [{ apiGroups: [""], resources: subresources.map((s) => `nodes/${s}`), resourceNames: [node], verbs }];
  if (subresources.length > 0)
    await identity.grant({ apiVersion: rbac, kind: "ClusterRole", metadata: { name }, rules });
  const file = bed.path("agents", `${name}.yaml`);
  await identity.writeKubeconfig(file);
  return { token: parse(readFileSync(file, "utf8")).users[0].user.token, user: identity.user };
}

/** What the agent has asked of the provider's kubelets, but for its probe of its own rights. */
async function streamsAsked(agent: Agent, pod: string) {
  const requests = await provider.audit(agent.user, { resource: "pods" });
  return requests
    .filter(({ objectRef }) => ["log", "exec", "attach", "portforward"].includes(objectRef.subresource))
    .filter(({ objectRef }) => objectRef.name === pod)
    .map(({ requestURI }) => requestURI);
}

async function expectUnserved(agent: Agent, namespace: string, pod: string, container: string, logCode = 404) {
  const path = `${namespace}/${pod}/${container}`;
  expect(await codeOf(agent, `/containerLogs/${path}`)).toBe(logCode);
  for (const route of ["exec", "attach"]) {
    const options = { method: "POST", headers: spdyUpgrade };
    expect(await codeOf(agent, `/${route}/${path}?output=1&command=true`, options)).toBe(404);
  }
  expect(await streamsAsked(agent, pod)).toEqual([]);
}

describe.concurrent("the kubelet port", () => {
  const agent = useAgent();
  const { home, twin } = agent;

  test("answers 401 on every route without a credential that the consumer knows", async () => {
    const subject = "/O=system:masters/CN=admin";
    const strangers: Caller[] = [
      {},
      { token: "made-up" },
      { token: parse(readFileSync(agent.kubeconfigs.provider, "utf8")).users[0].user.token },
      // This CA has the same name as the consumer's.
      await certified(subject, bed.path("provider", "ca")),
      await certified(subject, bed.path("consumer", "proxy-ca")),
    ];
    for (const as of strangers) {
      for (const path of ["/healthz", "/pods", "/metrics", "/containerLogs/a/b/c", "/nothing"])
        expect(await askKubelet(agent, path, { as })).toEqual({ code: 401, body: "Unauthorized" });
      expect(await codeOf(agent, "/exec/a/b/c?output=1", { as, method: "POST", headers: spdyUpgrade })).toBe(401);
    }
  });

  test("judges a certificate by the rights of its user and groups", async () => {
    expect(await codeOf(agent, "/pods", { as: await certified("/O=one/O=system:masters/CN=boss") })).toBe(200);
    // The name counts for nothing while the agent may ask.
    expect(await askKubelet(agent, "/pods", { as: await certified("/CN=kube-apiserver") })).toEqual({
      code: 403,
      body: "Forbidden (user=kube-apiserver, verb=get, resource=nodes, subresource(s)=[pods proxy])",
    });
  });

  const routes = [
    "/pods",
    "/healthz",
    "/stats/summary",
    "/metrics/resource",
    "/logs/",
    "/configz",
    "/containerLogs/a/b/c",
  ];
  test.for([
    { right: "pods", opens: ["/pods"] },
    { right: "healthz", opens: ["/healthz"] },
    { right: "stats", opens: ["/stats/summary"] },
    { right: "metrics", opens: ["/metrics/resource"] },
    { right: "log", opens: ["/logs/"] },
    { right: "configz", opens: ["/configz"] },
    { right: "proxy", opens: ["/pods", "/healthz", "/configz", "/containerLogs/a/b/c"] },
  ])("opens only its own routes to a token with nodes/$right", async ({ right, opens }, context) => {
    const as = await bearer(context, agent.nodeName, [right]);
    // In turn, since these tests run together and the agent answers 429 while it is checking 16 tokens.
    const codes = [];
    for (const path of routes) codes.push(await codeOf(agent, path, { as }));
    expect(routes.filter((_, index) => codes[index] !== 403)).toEqual(opens);
    expect([200, 403, 404]).toEqual(expect.arrayContaining(codes));
  });

  test("refuses a token whose right is for another node", async (context) => {
    const as = await bearer(context, "another-node", ["proxy"]);
    expect(await askKubelet(agent, "/pods", { as })).toEqual({ code: 403, body: expect.stringContaining(as.user) });
  });

  test("does not take a path that starts with an allowed route for that route", async (context) => {
    const as = await bearer(context, agent.nodeName, ["metrics"]);
    expect(await codeOf(agent, "/metrics/../pods", { as })).toBe(404);
    expect(await codeOf(agent, "/metrics/%2e%2e/pods", { as })).toBe(404);
    expect(await codeOf(agent, "/metrics%2Fresource", { as })).toBe(403);
  });

  containerTest("runs commands for the right to create, and not for the right to read", async (context) => {
    await agent.runPod("shell");
    const reader = await bearer(context, agent.nodeName, ["proxy"]);
    const headers = {
      connection: "Upgrade",
      upgrade: "websocket",
      "sec-websocket-version": "13",
      "sec-websocket-key": Buffer.alloc(16).toString("base64"),
      "sec-websocket-protocol": "v5.channel.k8s.io",
    };
    const pod = `${home.namespace}/shell`;
    const exec = `/exec/${pod}/main?output=1&command=true`;
    for (const path of [exec, `/attach/${pod}/main?output=1`, `/portForward/${pod}?port=80`]) {
      const answer = await askKubelet(agent, path, { as: reader, headers });
      expect(answer).toEqual({ code: 403, body: expect.stringContaining("verb=create") });
    }
    const as = await bearer(context, agent.nodeName, ["proxy"], ["create"]);
    expect(await codeOf(agent, exec, { as, headers })).toBe(101);
  });

  containerTest("lets no name or parameter alter the path sent to the provider", async () => {
    await agent.runPod("plain");
    const ns = home.namespace;
    const odd = [
      `${ns}/plain%2F..%2Fother/main`,
      `${ns}/plain%3Fx=/main`,
      `${ns}/plain%00/main`,
      `${ns}/plain/main%26container=other`,
      `${ns}/plain/..`,
      `${ns}/../${ns}/plain/main`,
      `${ns}%2Fplain/%2e/main`,
      `${twin.namespace}/plain/main`,
    ];
    for (const path of odd) expect(await codeOf(agent, `/containerLogs/${path}`), path).toBe(404);
    const logs = `/containerLogs/${ns}/plain/main`;
    expect(await codeOf(agent, `${logs}?container=other&insecureSkipTLSVerifyBackend=true&tailLines=1`)).toBe(200);
    expect(await codeOf(agent, `${logs}?tailLines=1%26container%3Dother`)).toBe(400);
    const exec = `/exec/${ns}/plain/main?output=1&container=other&command=%2F..%26container%3Dother%23`;
    expect(await codeOf(agent, exec, { method: "POST", headers: spdyUpgrade })).toBe(101);

    const root = `/api/v1/namespaces/${twin.namespace}/pods/plain`;
    await eventually(async () =>
      expect(await streamsAsked(agent, "plain")).toEqual([
        `${root}/log?tailLines=1&container=main`,
        `${root}/log?tailLines=1%26container%3Dother&container=main`,
        `${root}/exec?container=main&stdin=false&stdout=true&stderr=false&tty=false&command=%2F..%26container%3Dother%23`,
      ]),
    );
  });

  test("never serves a pod of the provider's that has the same name", async () => {
    await twin.create(aPod("taken"));
    await twin.waitFor("pods", "taken", isReady);
    await expectUnserved(agent, home.namespace, "taken", "main");
    await home.create(agent.pod("taken"));
    await home.waitFor("pods", "taken", ({ status }) => JSON.stringify(status).includes("is not this node's"));
    await expectUnserved(agent, home.namespace, "taken", "main", 400);
  });

  test("never serves the pod of another node in the same namespaces", async (context) => {
    const sibling = await startAgent(context, { start: false });
    await sibling.identities.provider.grant(
      shippedRole("agent-provider.yaml", "Role", "twinlet-agent"),
      twin.namespace,
    );
    await sibling.start({ flags: ["--map", `${home.namespace}=${twin.namespace}`] });
    await home.create(sibling.pod("theirs"));
    await home.waitFor("pods", "theirs", isReady);
    await expectUnserved(agent, home.namespace, "theirs", "main");
    expect((await askKubelet(agent, "/pods")).body).not.toContain('"theirs"');
    expect((await askKubelet(sibling, "/pods")).body).toContain('"theirs"');
  });

  containerTest("never serves the provider's own debug container, even to one of its name", async () => {
    await agent.runPod("inspected");
    const patch = { spec: { ephemeralContainers: [aContainer("probe")] } };
    await twin.patch("pods", "inspected/ephemeralcontainers", patch, "strategic");
    await expectUnserved(agent, home.namespace, "inspected", "probe");
    await home.patch("pods", "inspected/ephemeralcontainers", patch, "strategic");
    await eventuallyFails(() => home.get("pods", "inspected/log?container=probe"), "of its own");
    await expect(home.kubectl(["exec", "inspected", "-c", "probe", "--", "true"])).rejects.toThrow("of its own");
    expect(await streamsAsked(agent, "inspected")).toEqual([]);
  });

  containerTest("never serves an injected container, even to a debug container of its name", async (context) => {
    needsNewer(context, "MutatingAdmissionPolicy", "provider");
    const name = uniqueName("inject");
    const apiVersion = "admissionregistration.k8s.io/v1";
    const sidecar = `Object.spec.containers{name: "mesh", image: "${busyboxImage}", command: ["sleep", "9999"]}`;
    const expression = `[JSONPatch{op: "add", path: "/spec/containers/-", value: ${sidecar}}]`;
    const spec = {
      reinvocationPolicy: "Never",
      matchConstraints: {
        objectSelector: { matchLabels: { [name]: "yes" } },
        resourceRules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"] }],
      },
      mutations: [{ patchType: "JSONPatch", jsonPatch: { expression } }],
    };
    await provider.create({ apiVersion, kind: "MutatingAdmissionPolicy", metadata: { name }, spec });
    const binding = { apiVersion, kind: "MutatingAdmissionPolicyBinding", metadata: { name } };
    await provider.create({ ...binding, spec: { policyName: name } });
    context.onTestFinished(() => provider.delete("mutatingadmissionpolicies", name));
    context.onTestFinished(() => provider.delete("mutatingadmissionpolicybindings", name));
    const labels = { [name]: "yes" };
    const dryRun = `/api/v1/namespaces/${twin.namespace}/pods?dryRun=All`;
    await eventually(async () =>
      expect((await provider.request("POST", dryRun, aPod("trial", { labels }))).spec.containers).toHaveLength(2),
    );

    await agent.runPod("meshed", { labels });
    await expectUnserved(agent, home.namespace, "meshed", "mesh");
    const ephemeralContainers = [aContainer("mesh")];
    await home.patch("pods", "meshed/ephemeralcontainers", { spec: { ephemeralContainers } }, "strategic");
    await home.waitFor("pods", "meshed", ({ status }) => !!status.ephemeralContainerStatuses);
    await expectUnserved(agent, home.namespace, "meshed", "mesh", 400);
  });
});

describe.concurrent("under a role without the two reviews, and with only the root CA in sight", () => {
  const agent = useAgent({ start: false });
  beforeAll(async () => {
    const cuts = { tokenreviews: ["create"], subjectaccessreviews: ["create"], configmaps: ["get"] };
    await narrowConsumerRole(agent, "twinlet-agent-without-reviews", cuts);
    const rules = [{ apiGroups: [""], resources: ["configmaps"], verbs: ["get"] }];
    const role = { apiVersion: rbac, kind: "Role", metadata: { name: "own" }, rules };
    await agent.identities.consumer.grant(role, agent.home.namespace);
    await agent.home.waitFor("configmaps", "kube-root-ca.crt");
    await agent.start({ flags: ["--tenant-namespace", agent.home.namespace] });
  });

  containerTest("kubectl logs and exec work", async () => {
    await agent.runPod("app");
    expect(await agent.home.kubectl(["exec", "app", "--", "echo", "in"])).toBe("in\n");
    expect(await agent.home.kubectl(["logs", "app"])).toBe("");
  });

  test("only the API server's certificate is admitted, and the agent says so once", async () => {
    expect(await codeOf(agent, "/pods", { as: await certified("/CN=kube-apiserver-kubelet-client") })).toBe(200);
    expect(await codeOf(agent, "/pods", { as: await certified("/O=system:nodes/CN=system:node:other") })).toBe(403);
    const foreign = await certified("/O=system:masters/CN=admin", bed.path("provider", "ca"));
    expect(await codeOf(agent, "/pods", { as: foreign })).toBe(401);
    expect(await codeOf(agent, "/pods", { as: {} })).toBe(401);

    const event = await waitForEvent(consumer, agent.nodeName, "LimitedAuthorization");
    expect(event).toMatchObject({ type: "Warning", message: expect.stringContaining("--api-server-identities") });
    expect(agent.logs.filter(({ msg }) => msg === event.message)).toHaveLength(1);
  });

  test("a token is judged by the rights that it finds for itself", async (context) => {
    const as = await bearer(context, agent.nodeName, ["healthz"]);
    expect(await codeOf(agent, "/healthz", { as })).toBe(200);
    expect(await codeOf(agent, "/pods", { as })).toBe(403);
    expect(await codeOf(agent, "/healthz", { as: { token: "made-up" } })).toBe(401);
    expect(await consumer.audit(as.user, { resource: "selfsubjectaccessreviews" })).not.toEqual([]);
    expect(agent.output).not.toContain(as.token);
  });
});

test("with no client CA to read, no certificate is admitted, tokens still are, and the Node says why", async (context) => {
  const agent = await startAgent(context, { start: false });
  await narrowConsumerRole(agent, "twinlet-agent-without-client-ca", { configmaps: ["get"] });
  await agent.start();
  expect(await codeOf(agent, "/healthz")).toBe(401);
  expect(await codeOf(agent, "/healthz", { as: await bearer(context, agent.nodeName, ["healthz"]) })).toBe(200);
  expect((await waitForEvent(consumer, agent.nodeName, "NoClientCA")).message).toContain("pass --client-ca-file");
});
