import { describe, expect, test } from "vitest";
import { aStatefulSet, consumer, eventually, eventuallyFinds, isReady, uniqueName } from "../support/index.ts";
import { narrowConsumerRole } from "../support/narrow-roles.ts";
import { startPluginAgent, usePluginAgent } from "../support/plugin.ts";
import { RawPlugin } from "../support/raw-plugin.ts";
import { waitForEvent } from "../support/stage.ts";

const aPolicy = (app: string) => ({
  apiVersion: "networking.k8s.io/v1",
  kind: "NetworkPolicy",
  metadata: { name: `isolate-${app}` },
  spec: { podSelector: { matchLabels: { app } } },
});

describe.concurrent("a pod on a plug-in", () => {
  const plugin = new RawPlugin();
  /** Requests for these pods get no answer, and are kept here. */
  const unanswered = { slow: [], stuck: [], "late-0": [] };
  plugin.conduct = (call, request) => {
    const kept = call === "EnsurePod" && unanswered[request.pod.name];
    if (kept && kept.length === 0) return (kept.push(request), "hang");
    if (call === "DeletePod" && request.pod.name === "pair-0") return "ignore";
    return undefined;
  };
  const agent = usePluginAgent({
    serve: (address) => plugin.listen(address),
    flags: ["--provider-timeout=10m", "--unprotected-pods=refuse"],
  });
  const { home, nodeName: node } = agent;
  const says = (name: string, words: string) =>
    home.waitFor("pods", name, ({ status }) => expect(status.message).toContain(words));

  test("says that its call has no answer", async () => {
    await home.create(agent.pod("stuck"));
    expect((await says("stuck", "has not answered EnsurePod")).status.reason).toBe("OffloadingDelayed");
  });

  test("is not removed while the call that starts it is in flight", async () => {
    await home.create(agent.pod("slow"));
    await eventually(() => unanswered.slow.length > 0);
    await home.delete("pods", "slow");
    expect((await says("slow", "has not answered EnsurePod")).status.reason).toBe("TerminationDelayed");
  });

  test("of a StatefulSet is not started by a call that arrives after its successor runs", async () => {
    await home.create(aStatefulSet("late", { node }));
    const request = await eventuallyFinds(() => unanswered["late-0"][0]);
    expect(request.held).toBe(true);
    await home.delete("pods", "late-0", { gracePeriodSeconds: 0 });
    await home.waitFor("pods", "late-0", isReady);

    plugin.report(request.pod, { phase: "Pending" });
    await eventually(() => expect(plugin.deleted.map(({ pod }) => pod.uid)).toContain(request.pod.uid));
    expect(plugin.ensured.filter(({ pod }) => pod.uid === request.pod.uid)).toEqual([]);
    expect((await home.get("pods", "late-0")).status.containerStatuses[0].restartCount).toBe(0);
  });

  test("of a StatefulSet waits for its own twin to stop, beside an earlier one of its name", async () => {
    await home.create(aStatefulSet("pair", { node }));
    const { metadata } = await home.waitFor("pods", "pair-0", isReady);
    plugin.report({ ...plugin.ordersFor("pair-0")[0].pod, uid: "earlier" }, { phase: "Pending" });
    await home.delete("pods", "pair-0", { gracePeriodSeconds: 1 });
    expect((await says("pair-0", "has not confirmed that the twin has stopped")).metadata.uid).toBe(metadata.uid);
  });

  test("is refused if a NetworkPolicy selects it, and starts once none does", async () => {
    await agent.runPod("witness", { labels: { app: "isolated" } });
    await home.create(aPolicy("isolated"));
    await waitForEvent(home, "witness", "PolicyNotEnforced");
    await home.create(agent.pod("isolated", { labels: { app: "isolated" } }));
    await says("isolated", "NetworkPolicy isolate-isolated");
    expect(plugin.ordersFor("isolated")).toEqual([]);
    await home.delete("networkpolicies", "isolate-isolated");
    await home.waitFor("pods", "isolated", isReady);
  });

  test("is warned of a NetworkPolicy by default, and gets tokens and edits without the right to ConfigMaps", async (context) => {
    const own = new RawPlugin();
    const other = await startPluginAgent(context, { serve: (address) => own.listen(address), start: false });
    const secret = (key: string) => ({ apiVersion: "v1", kind: "Secret", metadata: { name: "s" }, data: { key } });
    await Promise.all([other.home.create(aPolicy("web")), other.home.create(secret("eA=="))]);
    await other.start();
    await other.runPod("web", { labels: { app: "web" }, container: { envFrom: [{ secretRef: { name: "s" } }] } });
    expect((await waitForEvent(other.home, "web", "PolicyNotEnforced")).message).toContain("isolate-web");
    const [first] = own.ordersFor("web");

    const role = uniqueName("no-configmaps");
    context.onTestFinished(() => consumer.delete("clusterroles", role));
    await narrowConsumerRole(other, role, { configmaps: ["get", "list", "watch"] });
    await other.restart();
    await other.home.apply(secret("eQ=="));
    await eventually(() => expect(own.ordersFor("web").at(-1).secretsJson[0]).toContain("eQ=="));
    expect(own.ordersFor("web").at(-1).projectedFiles[0].content).not.toBe(first.projectedFiles[0].content);
    expect((await waitForEvent(other.home, "web", "FailedReflection")).message).toContain("forbidden");
  });
});
