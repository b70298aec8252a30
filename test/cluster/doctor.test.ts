import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { writeKubeconfig } from "../bed/kubeconfig.ts";
import { doctor } from "../support/doctor.ts";
import {
  bed,
  consumer,
  eventually,
  freePort,
  provider,
  shippedRole,
  startAgent,
  usePrivateBed,
} from "../support/index.ts";
import { narrowProviderRole } from "../support/narrow-roles.ts";
import { declareVirtualNode, setMapping } from "../support/virtual-node.ts";

const providerRole = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");
const asAdministrator = `--home-kubeconfig=${consumer.kubeconfig}`;
// Doctor reads every pod, Service and Node at home. A test that checks all its warnings needs a bed of its own.
const quiet = usePrivateBed({ shape: "simulated" });
// The bed has no metrics-server, and on loopback no address that a pod could use.
const bedWarnings = [...(bed.isolated ? [] : ["home's address for pods"]), "provider metrics API"];

function aRole(name: string, resources: string[], verbs: string[], kind = "ClusterRole") {
  const rules = [{ apiGroups: [""], resources, verbs }];
  return { apiVersion: "rbac.authorization.k8s.io/v1", kind, metadata: { name }, rules };
}

describe.concurrent("twinlet doctor", () => {
  test("passes a healthy set-up, says what it cannot know, and changes nothing", async (context) => {
    const agent = await startAgent(context, { clusters: quiet, start: false });
    const { code, said, failed, warned, output } = await doctor(agent);
    expect({ code, failed, warned }, output).toEqual({ code: 0, failed: [], warned: bedWarnings });
    expect(said["provider credential"]).toContain(agent.user);
    expect(said["consumer version"]).toMatch(/^ok v1\.\d+/);
    expect(said["twin namespaces"]).toBe(`ok found ${agent.twin.namespace}`);
    expect(said["kubelet port"]).toMatch(/^\? .*no agent runs/);
    if (bed.isolated) expect(said["home's address for pods"]).toContain(`${quiet.bed.hostAddress}:6443`);
    for (const cluster of [quiet.consumer, quiet.provider]) {
      const written = (await cluster.audit(agent.user, { writes: true })).map(({ objectRef }) => objectRef.resource);
      expect(new Set(written)).toEqual(new Set(["selfsubjectreviews", "selfsubjectaccessreviews"]));
    }
  });

  test.skipIf(!bed.isolated)("has the API server try the kubelet port while an agent runs", async (context) => {
    const agent = await startAgent(context);
    const port = async (...flags: string[]) => {
      const { code, said } = await doctor(agent, flags);
      expect(code).toBe(0);
      return said["kubelet port"];
    };
    const target = `${bed.hostAddress}:${agent.port}`;
    expect(await Promise.all([port(asAdministrator), port()])).toEqual([
      `ok the API server reaches ${target}`,
      expect.stringMatching(/^\? .*nodes\/proxy.*kubectl get --raw/),
    ]);
    await agent.restart({ flags: ["--listen-address=127.0.0.1"] });
    expect(await port(asAdministrator)).toMatch(
      new RegExp(`^warn the API server does not reach ${target} .*--node-ip`),
    );
    await agent.stop();
    expect(await port(asAdministrator)).toMatch(/^\? .*no agent runs/);
  });

  test("fails for a required right, warns for an optional one, and skips a feature that is off", async (context) => {
    const agent = await startAgent(context, { start: false });
    const without = (...names: string[]) =>
      agent.twin.apply({
        ...providerRole,
        rules: providerRole.rules.map((rule) => ({
          ...rule,
          resources: rule.resources.map((name) => (names.includes(name) ? "none" : name)),
        })),
      });
    await without("secrets", "pods/log");
    const [all, noSecrets] = await Promise.all([doctor(agent), doctor(agent, ["--secret-reflection-workers=0"])]);
    expect(all).toMatchObject({ code: 1, failed: ["provider rights for Secrets"] });
    expect(all.said["provider rights for Secrets"]).toBe(
      `FAIL may not get, list, watch, create, patch, delete secrets in ${agent.twin.namespace}; grant that, as manifests/rbac/agent-provider.yaml does`,
    );
    expect(noSecrets).toMatchObject({ code: 0, failed: [] });
    expect(noSecrets.said["provider rights for logs"]).toMatch(/^warn may not get pods\/log .*kubectl logs fails/);
  });

  test("finds the built-in edit role enough, but for endpoints and changes to running pods", async (context) => {
    const agent = await startAgent(context, { clusters: quiet, start: false });
    await agent.twin.delete("rolebindings", `${agent.nodeName}-twinlet-agent`);
    await agent.twin.kubectl(["create", "rolebinding", "edit", "--clusterrole=edit", `--user=${agent.user}`]);
    const lost = ["endpoints", "readiness gates", "debugging", "resizing", "usage"].map(
      (name) => `provider rights for ${name}`,
    );
    await eventually(async () => {
      const { failed, warned } = await doctor(agent);
      expect({ failed, warned: new Set(warned) }).toEqual({ failed: [], warned: new Set([...lost, ...bedWarnings]) });
    });
  });

  test("checks the back end that the rights lead to, and storage only where it is on", async (context) => {
    const agent = await startAgent(context, { clusters: quiet, start: false });
    const rules = providerRole.rules.map((rule) =>
      ["pods", "endpointslices", "persistentvolumeclaims"].includes(rule.resources[0])
        ? { ...rule, verbs: ["get", "list", "watch"] }
        : rule,
    );
    await agent.twin.apply({ ...providerRole, rules });
    const [auto, plain] = await Promise.all([doctor(agent), doctor(agent, ["--pod-backend=pod", "--enable-storage"])]);
    expect(auto, auto.output).toMatchObject({ code: 0, failed: [], warned: bedWarnings });
    expect(auto.said["provider rights for ShadowPods"]).toBe("ok granted");
    expect(plain).toMatchObject({ code: 1, failed: ["provider rights for pods"] });
    expect(plain.warned).toEqual(
      expect.arrayContaining(["provider rights for endpoints", "provider rights for storage"]),
    );
  });

  test("tells a namespace that is missing from one that it may not see", async (context) => {
    const agent = await startAgent(context, { start: false });
    const flags = ["--map=no-such-home=no-such-twin", "--tenant-namespace=no-such-tenant"];
    const [blind, seeing] = await Promise.all([
      doctor(agent, flags),
      doctor(agent, [...flags, `--foreign-kubeconfig=${provider.kubeconfig}`]),
    ]);
    expect(blind.said["twin namespaces"]).toMatch(/^\? may read nothing in no-such-twin/);
    expect(blind.said["provider rights for pods"]).toMatch(/^FAIL .* pods in no-such-twin;/);
    expect(seeing).toMatchObject({ code: 1, failed: ["tenant namespace", "twin namespaces"] });
    expect(seeing.said["home namespaces"]).toMatch(/^warn found no no-such-home/);
  });

  test("warns of a quota that is used up or demands requests", async (context) => {
    const agent = await startAgent(context, { start: false });
    await narrowProviderRole(agent, { limitranges: ["list", "watch"] });
    const metadata = { name: "room" };
    await agent.twin.create({ apiVersion: "v1", kind: "ResourceQuota", metadata, spec: { hard: { pods: 0, cpu: 2 } } });
    const quota = async () => (await doctor(agent)).said[`quota in ${agent.twin.namespace}`];
    expect(await quota()).toMatch(/^warn room for cpu=2, pods=0; .*pods is used up.*lacks requests.cpu, unless/);

    await agent.twin.patch("resourcequotas", "room", { spec: { hard: { pods: 5 } } });
    const limits = [{ type: "Container", default: { cpu: "100m" } }];
    await agent.twin.create({ apiVersion: "v1", kind: "LimitRange", metadata, spec: { limits } });
    await agent.identities.provider.grant(aRole("ranges", ["limitranges"], ["list"], "Role"), agent.twin.namespace);
    expect(await quota()).toBe("ok room for cpu=2, pods=5");
  });

  test("fails for the name of a real node, and names the address that pods are given", async (context) => {
    const agent = await startAgent(context, { start: false });
    await consumer.create({ apiVersion: "v1", kind: "Node", metadata: { name: agent.nodeName } });
    const { code, failed, said } = await doctor(agent, ["--home-api-server-host=api.example.test"]);
    expect({ code, failed }).toEqual({ code: 1, failed: ["node name"] });
    expect(said["node name"]).toContain("choose another --nodename");
    expect(said["home's address for pods"]).toMatch(/^ok api.example.test:443/);
  });

  test("names what a credential with no rights at home lacks", async (context) => {
    const agent = await startAgent(context, { start: false });
    await consumer.delete("clusterrolebindings", `${agent.nodeName}-twinlet-agent`);
    const { code, said } = await doctor(agent);
    expect(code).toBe(1);
    expect(said["consumer rights for the Node"]).toMatch(/^FAIL .*nodes cluster-wide.*in kube-node-lease/);
    expect(said["home's address for pods"]).toMatch(/^warn .*--home-api-server-host/);
    expect(said["node name"]).toMatch(/^\? could not be checked/);
  });

  const badCredentials = [
    { name: "is rejected", change: { credential: { token: "stale-token" } }, says: /rejects the credential/ },
    { name: "has no user", change: { credential: { token: "" } }, says: /anonymous|credential/ },
    { name: "has another cluster's CA", change: { ca: bed.adminAccess("provider").ca }, says: /TLS with the consumer/ },
  ];
  for (const { name, change, says } of badCredentials) {
    test(`fails for a kubeconfig that ${name}, and still examines the other cluster`, async (context) => {
      const agent = await startAgent(context, { start: false });
      writeKubeconfig(agent.kubeconfigs.consumer, "home", { ...bed.adminAccess("consumer"), ...change });
      const { code, failed, said, output } = await doctor(agent);
      expect({ code, failed }).toEqual({ code: 1, failed: ["consumer credential"] });
      expect(said["consumer credential"]).toMatch(says);
      expect(said["provider rights for pods"]).toBe("ok granted");
      expect(output).not.toContain("stale-token");
    });
  }

  test("gives up on a silent cluster, one that is down, and a file that is no kubeconfig", async (context) => {
    const agent = await startAgent(context, { start: false, cuttable: true });
    const { consumer: home, provider: remote } = agent.kubeconfigs;
    agent.links!.consumer.freeze();
    writeFileSync(remote, "- not a kubeconfig");
    const silent = await doctor(agent, ["--timeout=1s"]);
    expect(silent).toMatchObject({ code: 1, failed: ["consumer credential", "provider credential"] });
    expect(silent.said["consumer credential"]).toContain("no answer within 1s");
    expect(silent.said["provider credential"]).toContain(remote);

    const closed = `https://127.0.0.1:${await freePort()}`;
    writeFileSync(home, readFileSync(home, "utf8").replace(agent.links!.consumer.server, closed));
    expect((await doctor(agent)).said["consumer credential"]).toMatch(/^FAIL cannot reach .*ECONNREFUSED/);
  });

  test("reads a VirtualNode as the agent does, and prints what the agent would record", async (context) => {
    const agent = await startAgent(context, { clusters: quiet, start: false, direct: false });
    const flags = await declareVirtualNode(agent);
    const examine = () => doctor(agent, flags, { direct: false });
    const healthy = await examine();
    expect(healthy, healthy.output).toMatchObject({ code: 0, failed: [], warned: bedWarnings });
    expect(healthy.said.settings).toContain(`${agent.home.namespace}=${agent.twin.namespace}`);
    expect(healthy.said["provider rights for pods"]).toBe("ok granted");

    await agent.home.patch("virtualnodes", agent.nodeName, { spec: { labels: { "not a key": "x" } } });
    await setMapping(agent, 0, "Terminating");
    expect((await examine()).said.settings).toMatch(/^warn .*not a key.*no pod can run/);
    expect(await quiet.consumer.audit(agent.user, { writes: true, resource: "events" })).toEqual([]);

    await agent.home.delete("secrets", "provider");
    const broken = await examine();
    expect(broken).toMatchObject({ code: 1, failed: ["settings"] });
    expect(broken.said.settings).toContain("there is no Secret");
    expect(broken.said.provider).toMatch(/^\? not checked/);
  });
});
