import { writeFileSync } from "node:fs";
import { describe, expect, test, type TestContext } from "vitest";
import { parse } from "yaml";
import { eventually, provider, startAgent, twinlet, uniqueName, type Cluster } from "../support/index.ts";

const invite = (...args: string[]) => twinlet(["invite", `--kubeconfig=${provider.kubeconfig}`, ...args]);
const level = "pod-security.kubernetes.io/enforce";

async function invited(...args: string[]) {
  const { code, stdout, stderr } = await invite(...args);
  expect(code, stderr).toBe(0);
  const kubeconfig = parse(stdout);
  const { token } = kubeconfig.users[0].user;
  return { stdout, stderr, kubeconfig, token, guest: provider.as({ token }) };
}

/** The name of a namespace that does not exist yet, and goes with the test. */
function aName({ onTestFinished }: TestContext) {
  const name = uniqueName("invited");
  onTestFinished(() => provider.deleteNamespace(name));
  return name;
}

const statusOf = (request: Promise<unknown>) =>
  request.then(
    () => 200,
    (error) => error.status,
  );
const listPods = (guest: Cluster, namespace: string) =>
  statusOf(guest.request("GET", `/api/v1/namespaces/${namespace}/pods`));

async function madeIn(namespace: string) {
  const kinds = ["serviceaccounts", "secrets", "roles", "rolebindings"];
  const lists = await Promise.all(
    kinds.map((kind) => provider.in(namespace).list(kind, { labelSelector: "twinlet.dev/invitation" })),
  );
  return lists.flatMap((list, at) =>
    list.map(({ metadata }) => `${kinds[at]}/${metadata.name}@${metadata.resourceVersion}`),
  );
}

describe.concurrent("twinlet invite", () => {
  test("lets a guest read nodes only with --read-nodes, until that is taken back or revoked", async (context) => {
    const namespace = aName(context);
    const { guest } = await invited(namespace);
    const readsNodes = (status: number) =>
      eventually(async () => expect(await statusOf(guest.list("nodes"))).toBe(status));
    const role = () => provider.get("clusterroles", `twinlet-invitation:${namespace}:twinlet-guest:nodes`);
    await readsNodes(403);
    expect((await invited(namespace, "--read-nodes")).stderr).toMatch(/may read all nodes cluster-wide/);
    await readsNodes(200);
    await invited(namespace);
    expect(await role()).toBeDefined();
    await invited(namespace, "--read-nodes=false");
    await readsNodes(403);
    await invited(namespace, "--read-nodes");
    expect(await invite(namespace, "--revoke")).toMatchObject({ code: 0 });
    expect(await role()).toBeUndefined();
  });

  test("gives an agent all that it needs, as the doctor confirms", async (context) => {
    const agent = await startAgent(context, { start: false });
    const { stdout, stderr } = await invited(agent.twin.namespace);
    expect(stderr).toContain(`namespace ${agent.twin.namespace} enforces no Pod Security level`);
    writeFileSync(agent.kubeconfigs.provider, stdout);
    await agent.start();
    await agent.runPod("web");

    const doctor = await twinlet([
      "doctor",
      "--timeout=2m",
      `--nodename=${agent.nodeName}`,
      `--home-kubeconfig=${agent.kubeconfigs.consumer}`,
      `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
      `--map=${agent.home.namespace}=${agent.twin.namespace}`,
    ]);
    expect(doctor.code, doctor.stdout).toBe(0);
    expect(doctor.stdout).not.toMatch(/^(warn|FAIL) +provider (?!metrics API)/m);
    const requests = await provider.audit(`system:serviceaccount:${agent.twin.namespace}:twinlet-guest`);
    expect(requests.some(({ verb, objectRef }) => verb === "create" && objectRef?.resource === "pods")).toBe(true);
  });

  test("makes a missing namespace, and grants nothing outside it", async (context) => {
    const namespace = aName(context);
    const { kubeconfig, guest } = await invited(namespace, "--server=https://farm.test:6443/");
    expect((await provider.get("namespaces", namespace)).metadata.labels[level]).toBe("baseline");
    expect(kubeconfig.contexts[0].context.namespace).toBe(namespace);
    expect(kubeconfig.clusters[0].cluster).toEqual({
      server: "https://farm.test:6443",
      "certificate-authority-data": expect.any(String),
    });
    expect(Object.keys(kubeconfig.users[0].user)).toEqual(["token"]);
    expect(await listPods(guest, namespace)).toBe(200);

    const { status } = await provider
      .request("POST", `/api/v1/namespaces/${namespace}/serviceaccounts`, { metadata: { name: "nobody" } })
      .then(() =>
        provider.request("POST", `/api/v1/namespaces/${namespace}/serviceaccounts/nobody/token`, { spec: {} }),
      );
    const rightsElsewhere = async (who: Cluster) => {
      const path = "/apis/authorization.k8s.io/v1/selfsubjectrulesreviews";
      const { resourceRules } = (await who.request("POST", path, { spec: { namespace: "default" } })).status;
      return new Set(resourceRules.map((rule) => JSON.stringify(rule)));
    };
    expect(await rightsElsewhere(guest)).toEqual(await rightsElsewhere(provider.as({ token: status.token })));
    expect(await listPods(guest, "default")).toBe(403);
  });

  test("prints the same and writes nothing when repeated, and restores a changed Role", async (context) => {
    const namespace = aName(context);
    const first = await invited(namespace);
    const made = await madeIn(namespace);
    const second = await invited(namespace);
    expect([second.stdout, await madeIn(namespace)]).toEqual([first.stdout, made]);
    expect(second.stderr).not.toContain("Pod Security");
    await provider.in(namespace).patch("roles", "twinlet-guest", { rules: [] });
    await eventually(async () => (await listPods(first.guest, namespace)) === 403);
    await invited(namespace);
    expect(await listPods(first.guest, namespace)).toBe(200);
  });

  test("revokes the token and the rights in every namespace, and keeps the namespaces", async (context) => {
    const [a, b] = [aName(context), aName(context)];
    const { guest } = await invited(a);
    await invited(a, b);
    expect((await invited(a)).stderr).toContain(`keeps its rights in ${b}`);
    expect([await listPods(guest, a), await listPods(guest, b)]).toEqual([200, 200]);
    expect((await invite(b)).stderr).toContain(`belongs to an invitation in namespace ${a}`);
    expect(await invite(b, "--revoke")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("holds no invitation"),
    });

    expect(await invite(a, "--revoke")).toMatchObject({ code: 0 });
    expect([await madeIn(a), await madeIn(b)]).toEqual([[], []]);
    await eventually(async () => (await listPods(guest, b)) === 401);
    expect((await provider.get("namespaces", a)).status.phase).toBe("Active");
  });

  test("issues an expiring token, of an account that the guest cannot reach", async (context) => {
    const [namespace, accounts] = [aName(context), aName(context)];
    const { token, guest, stderr } = await invited(
      namespace,
      "--duration=2h",
      "--name=office",
      `--account-namespace=${accounts}`,
    );
    const { exp, iat, sub } = JSON.parse(Buffer.from(token.split(".")[1], "base64url").toString());
    expect([exp - iat, sub]).toEqual([7200, `system:serviceaccount:${accounts}:office`]);
    expect(stderr).toContain("the token expires at");
    expect([await listPods(guest, namespace), await listPods(guest, accounts)]).toEqual([200, 403]);
    expect(await provider.in(accounts).list("secrets")).toEqual([]);
  });

  test("neither takes over nor revokes an object that is not its own", async (context) => {
    const [missing, taken] = [aName(context), await provider.createNamespace(aName(context))];
    const role = await taken.create({
      apiVersion: "rbac.authorization.k8s.io/v1",
      kind: "Role",
      metadata: { name: "twinlet-guest" },
    });
    expect(await invite(missing, taken.namespace)).toEqual({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining(`Role ${taken.namespace}/twinlet-guest was not made by twinlet invite`),
    });
    expect(await provider.get("namespaces", missing)).toBeUndefined();
    expect((await invite(taken.namespace, "--revoke")).code).toBe(2);
    expect(await taken.get("roles", "twinlet-guest")).toEqual(role);
  });
});
