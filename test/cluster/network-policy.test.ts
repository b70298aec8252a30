import { describe, expect, test, type TestContext } from "vitest";
import { consumer, eventually, provider, startAgent, useAgent } from "../support/index.ts";
import { narrowConsumerRole, narrowProviderRole } from "../support/narrow-roles.ts";
import { offload, skipped, unscheduled, waitForEvent, writesTo } from "../support/reflected.ts";

const origin = "offloading.liqo.io/origin";
const nameLabel = "kubernetes.io/metadata.name";
const everyVerb = ["get", "list", "watch", "create", "patch", "delete"];

/** Selects the pods whose `app` is its name. */
function aPolicy(name: string, spec = {}, metadata = {}) {
  const kind = { apiVersion: "networking.k8s.io/v1", kind: "NetworkPolicy" };
  return { ...kind, metadata: { name, ...metadata }, spec: { podSelector: { matchLabels: { app: name } }, ...spec } };
}

async function withoutTheRight(context: TestContext, flags: string[] = []) {
  const agent = await startAgent(context, { start: false, flags: [unscheduled, ...flags] });
  await narrowProviderRole(agent, { networkpolicies: everyVerb });
  await agent.home.create(aPolicy("locked"));
  await agent.start();
  return agent;
}

describe("NetworkPolicies", () => {
  const remaps = ["--local-podcidr=192.0.2.0/24", "--local-podcidr-remap=198.18.1.0/24"];
  const agent = useAgent({ namespaces: 2, flags: [unscheduled, "--home-cluster-id=policy-home", ...remaps] });
  const { home, twin } = agent;
  const ours = (labels = {}) => ({ matchLabels: { ...labels, [origin]: "policy-home" } });

  test("select our twins only, and follow edits and deletion", async () => {
    await home.create(aPolicy("all", { podSelector: {}, policyTypes: ["Ingress", "Egress"] }));
    const { spec } = await twin.waitFor("networkpolicies", "all");
    expect(spec).toEqual({ podSelector: ours(), policyTypes: ["Ingress", "Egress"] });
    expect((await offload(agent, "any")).metadata.labels).toMatchObject(spec.podSelector.matchLabels);

    await home.patch("networkpolicies", "all", { spec: { ingress: [{ from: [{ podSelector: {} }] }] } });
    await twin.waitFor("networkpolicies", "all", ({ spec }) =>
      expect(spec.ingress).toEqual([{ from: [{ podSelector: ours() }] }]),
    );
    await home.patch("networkpolicies", "all", { spec: { ingress: null } });
    await twin.waitFor("networkpolicies", "all", ({ spec }) => spec.ingress === undefined);
    await home.delete("networkpolicies", "all");
    await twin.waitForDeletion("networkpolicies", "all");
  });

  test("arrive before their pod, and a restart does not write them again", async (context) => {
    const agent = await startAgent(context, { start: false, flags: [unscheduled] });
    // The pod is bound and waiting when the agent starts, so the two race.
    await agent.start();
    await agent.stop();
    await agent.home.create(agent.pod("early", { labels: { app: "early" }, spec: { nodeName: agent.nodeName } }));
    await agent.home.create(aPolicy("early"));
    await agent.start();
    await agent.twin.waitFor("pods", "early");
    await agent.restart();
    await agent.home.create(aPolicy("marker"));
    await agent.twin.waitFor("networkpolicies", "marker");
    const [policy, pod, ...others] = await writesTo(provider, agent, "early");
    expect([policy, pod].map(({ objectRef }) => objectRef.resource)).toEqual(["networkpolicies", "pods"]);
    expect(others.filter(({ objectRef }) => objectRef.resource === "networkpolicies")).toEqual([]);
  });

  test("lose a peer that nothing stands for, with a warning, and move a remapped block", async () => {
    await offload(agent, "narrow", { labels: { app: "narrow" } });
    const dns = { to: [{ namespaceSelector: { matchLabels: { [nameLabel]: "kube-system" } } }], ports: [{ port: 53 }] };
    const block = { to: [{ ipBlock: { cidr: "192.0.2.0/25", except: ["192.0.2.8/29"] } }] };
    await home.create(aPolicy("narrow", { policyTypes: ["Egress"], egress: [dns, block] }));
    expect((await twin.waitFor("networkpolicies", "narrow")).spec).toEqual({
      podSelector: ours({ app: "narrow" }),
      policyTypes: ["Egress"],
      egress: [{ to: [{ ipBlock: { cidr: "198.18.1.0/25", except: ["198.18.1.8/29"] } }] }],
    });
    await eventually(async () => {
      const warnings = (await home.events("narrow")).filter(({ reason }) => reason === "PolicyNarrowed");
      expect(warnings.map(({ involvedObject }) => involvedObject.kind).sort()).toEqual(["NetworkPolicy", "Pod"]);
      expect(warnings[0].message).toContain("egress[0].to[0]");
    });
  });

  test("follow the labels of the namespaces at home", async () => {
    const other = agent.namespaces[1];
    const label = (team) => consumer.patch("namespaces", other.home.namespace, { metadata: { labels: { team } } });
    await home.create(
      aPolicy("team", { ingress: [{ from: [{ namespaceSelector: { matchLabels: { team: "a" } } }] }] }),
    );
    expect((await twin.waitFor("networkpolicies", "team")).spec.ingress).toBeUndefined();
    await label("a");
    const namespaceSelector = {
      matchExpressions: [{ key: nameLabel, operator: "In", values: [other.twin.namespace] }],
    };
    await twin.waitFor("networkpolicies", "team", ({ spec }) =>
      expect(spec.ingress).toEqual([{ from: [{ namespaceSelector, podSelector: ours() }] }]),
    );
    await label("b");
    await twin.waitFor("networkpolicies", "team", ({ spec }) => spec.ingress === undefined);
  });

  test("that are skipped, or whose name is taken, bring their pod a warning", async () => {
    await twin.create(aPolicy("taken"));
    await home.create(aPolicy("taken"));
    await home.create(aPolicy("kept", {}, skipped));
    // Policies and pods come through separate watches.
    await home.create(aPolicy("marker"));
    await twin.waitFor("networkpolicies", "marker");
    for (const [name, cause] of Object.entries({ taken: "not ours", kept: "annotated to stay at home" })) {
      await offload(agent, name, { labels: { app: name } });
      expect((await waitForEvent(home, name, "PolicyNotEnforced")).message).toContain(cause);
    }
  });

  test("that the agent may not write bring a warning to a new pod and to a running one", async (context) => {
    const agent = await withoutTheRight(context);
    await offload(agent, "new", { labels: { app: "locked" } });
    const { message } = await waitForEvent(agent.home, "new", "PolicyNotEnforced");
    expect(message).toMatch(/^NetworkPolicy locked cannot follow .* "networkpolicies"/);

    await offload(agent, "old", { labels: { app: "late" } });
    await agent.home.create(aPolicy("late"));
    expect((await waitForEvent(agent.home, "old", "FailedReflection")).message).toContain("NetworkPolicy late");
  });

  test("hold their pod back under --unprotected-pods=refuse, until they can follow", async (context) => {
    const agent = await withoutTheRight(context, ["--unprotected-pods=refuse"]);
    await agent.home.create(agent.pod("held", { labels: { app: "locked" } }));
    await agent.home.waitFor("pods", "held", ({ status }) =>
      expect(JSON.stringify(status)).toContain("NetworkPolicy locked cannot follow"),
    );
    await offload(agent, "free");
    expect(await agent.twin.get("pods", "held")).toBeUndefined();

    await narrowProviderRole(agent, {});
    await agent.twin.waitFor("pods", "held");
    expect(await agent.twin.get("networkpolicies", "locked")).toBeDefined();
  });

  test("hold no pod back once they are turned off", async (context) => {
    const agent = await withoutTheRight(context, ["--unprotected-pods=refuse", "--networkpolicy-reflection-workers=0"]);
    expect((await offload(agent, "open", { labels: { app: "locked" } })).metadata.labels.app).toBe("locked");
  });

  test("that cannot be read at home bring a warning on the Node, and refuse holds every pod", async (context) => {
    const agent = await startAgent(context, { start: false, flags: [unscheduled, "--unprotected-pods=refuse"] });
    context.onTestFinished(() => consumer.delete("clusterroles", agent.nodeName));
    await narrowConsumerRole(agent, agent.nodeName, { networkpolicies: everyVerb });
    await agent.start();
    await agent.home.create(agent.pod("unknown"));
    await waitForEvent(consumer.in("default"), agent.nodeName, "PolicyNotEnforced");
    await agent.home.waitFor("pods", "unknown", ({ status }) =>
      expect(JSON.stringify(status)).toContain("NetworkPolicies cannot be read"),
    );
    expect(await agent.twin.get("pods", "unknown")).toBeUndefined();
  });
});
