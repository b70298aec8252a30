import { describe, expect, test } from "vitest";
import { eventually, provider, startAgent, useAgent, type Agent } from "../support/index.ts";
import { narrowProviderRole } from "../support/narrow-roles.ts";
import {
  addressesIn,
  aSlice,
  exposeAddress,
  homePod,
  installIpCrd,
  slicesCaughtUp,
  slicesOf,
} from "../support/networking.ts";
import { allowed, aService, caughtUp, offload, skipped, waitForEvent, writesTo } from "../support/reflected.ts";
import { playPod, unplacedTwins } from "../support/stage.ts";

const addressed = (ip: string) => ({ podIP: ip, podIPs: [{ ip }] });

function shows({ twin }: Agent, slice: string, addresses: string[]) {
  return twin.waitFor("endpointslices", slice, (copy) => expect(addressesIn(copy)).toEqual(addresses));
}

describe("EndpointSlices", () => {
  const agent = useAgent({ flags: unplacedTwins });
  const { home, twin } = agent;

  test("show a home pod on the provider with all three conditions, until it is gone", async (context) => {
    await home.create(aService("life", { selector: { app: "life" } }));
    await homePod(context, agent, "life", "192.0.2.10");
    const endpoints = async () => (await slicesOf(twin, "life")).flatMap((slice) => slice.endpoints ?? []);
    const reaches = (conditions) =>
      eventually(async () =>
        expect(await endpoints()).toMatchObject([
          { addresses: ["192.0.2.10"], conditions, targetRef: { kind: "RemotePod", name: "life" } },
        ]),
      );
    await reaches({ ready: true, serving: true, terminating: false });
    await home.delete("pods", "life", { gracePeriodSeconds: 600 });
    await reaches({ ready: false, serving: true, terminating: true });
    await home.patch("pods", "life/status", { status: { conditions: [{ type: "Ready", status: "False" }] } });
    await reaches({ ready: false, serving: false, terminating: true });
    await home.delete("pods", "life", { gracePeriodSeconds: 0 });
    await eventually(async () => expect(await endpoints()).toEqual([]));
  });

  test("come in both families, even if they are older than their Service", async () => {
    await home.create(aSlice("dual-4", "dual", ["192.0.2.11"]));
    await home.create(aSlice("dual-6", "dual", ["2001:db8::11"]));
    await home.create(aService("dual"));
    expect(await shows(agent, "dual-4", ["192.0.2.11"])).toMatchObject({ addressType: "IPv4", ports: [{ port: 80 }] });
    expect(await shows(agent, "dual-6", ["2001:db8::11"])).toMatchObject({ addressType: "IPv6" });
    await home.delete("services", "dual");
    await eventually(async () => expect(await slicesOf(twin, "dual")).toEqual([]));
  });

  test("list no endpoint twice, be it this node's or a sibling's", async (context) => {
    const flags = [`--foreign-kubeconfig=${agent.kubeconfigs.provider}`, `--map=${home.namespace}=${twin.namespace}`];
    // The sibling copies nothing, so all that the provider gets is this node's doing.
    const idle = ["service", "configmap", "event"].map((kind) => `--${kind}-reflection-workers=0`);
    const sibling = await startAgent(context, {
      direct: false,
      namespaces: 0,
      flags: [...unplacedTwins, ...flags, ...idle],
    });
    // Only with this setting does the provider list a twin that has no node.
    await home.create(aService("mixed", { selector: { app: "mixed" }, publishNotReadyAddresses: true }));
    await homePod(context, agent, "mixed", "192.0.2.12");
    for (const [index, node] of [agent, sibling].entries()) {
      await playPod(node, node.nodeName, { labels: { app: "mixed" } }, { home, twin });
      await twin.patch("pods", `${node.nodeName}/status`, { status: addressed(`198.18.0.${index + 1}`) });
    }
    const all = ["192.0.2.12", "198.18.0.1", "198.18.0.2"];
    const listed = async (cluster) => (await slicesOf(cluster, "mixed")).flatMap(addressesIn).sort();
    for (const cluster of [home, twin])
      await eventually(async () => expect(await listed(cluster), cluster.name).toEqual(all));
    await slicesCaughtUp(agent);
    expect(await listed(twin)).toEqual(all);

    // The provider's own slice has inherited our labels, and is not ours for all that.
    const own = (await slicesOf(twin, "mixed")).find((slice) => addressesIn(slice).includes("198.18.0.1"));
    expect(own.metadata.labels).toHaveProperty(["offloading.liqo.io/origin"]);
    const writes = await provider.audit(agent.user, { writes: true, resource: "endpointslices" });
    const deleted = writes.filter(({ verb }) => verb === "delete").map(({ objectRef }) => objectRef.name);
    expect(deleted.filter((name) => name.startsWith("mixed-"))).toEqual([]);
  });

  test("never divert a stranger's Service, and arrive once the name is free", async () => {
    await twin.create(aService("taken"));
    await home.create(aService("taken"));
    await home.create(aSlice("taken-1", "taken", ["192.0.2.13"]));
    await home.create(aSlice("taken-2", "taken", ["192.0.2.14"], allowed));
    expect((await waitForEvent(home, "taken", "FailedReflection")).message).toContain("not ours");
    await slicesCaughtUp(agent);
    expect(await slicesOf(twin, "taken")).toEqual([]);

    await twin.delete("services", "taken");
    await shows(agent, "taken-1", ["192.0.2.13"]);
  });

  test("follow their Service under an allow list, as does what a pod needs to start", async (context) => {
    const lists = ["service", "configmap", "secret"].map((kind) => `--${kind}-reflection-type=AllowList`);
    const agent = await startAgent(context, { flags: [...unplacedTwins, ...lists] });
    const { home, twin } = agent;
    await home.create(aService("chosen", {}, allowed));
    await home.create(aService("other"));
    await home.create(aSlice("other", "other", ["192.0.2.15"]));
    await home.create(aSlice("private", "chosen", ["192.0.2.16"], skipped));
    await home.create(aSlice("chosen", "chosen", ["192.0.2.17"]));
    await shows(agent, "chosen", ["192.0.2.17"]);
    expect((await twin.list("endpointslices")).map(({ metadata }) => metadata.name)).toEqual(["chosen"]);

    const { sources } = (await offload(agent, "reader")).spec.volumes[0].projected;
    expect(await twin.get("configmaps", sources.find((each) => each.configMap).configMap.name)).toBeDefined();
    await twin.waitFor("secrets", sources.find((each) => each.secret).secret.name);

    await home.patch("services", "other", { metadata: allowed });
    await home.patch("services", "chosen", { metadata: { annotations: null } });
    await shows(agent, "other", ["192.0.2.15"]);
    await twin.waitForDeletion("endpointslices", "chosen");
  });

  test("cost one write for one changed endpoint, and none for a restart", async (context) => {
    const agent = await startAgent(context);
    await agent.home.create(aService("many"));
    for (const part of [0, 1]) {
      const addresses = Array.from({ length: 100 }, (_, index) => `198.18.${part}.${index + 1}`);
      await agent.home.create(aSlice(`many-${part}`, "many", addresses));
      await shows(agent, `many-${part}`, addresses);
    }
    const change = [{ op: "add", path: "/endpoints/7/conditions", value: { ready: false } }];
    await agent.home.patch("endpointslices", "many-1", change, "json");
    await agent.twin.waitFor("endpointslices", "many-1", ({ endpoints }) =>
      endpoints.some(({ conditions }) => conditions?.ready === false),
    );
    await agent.restart();
    await slicesCaughtUp(agent);
    const counts = ["many", "many-0", "many-1"].map(async (name) => (await writesTo(provider, agent, name)).length);
    expect(await Promise.all(counts)).toEqual([1, 1, 2]);
  });

  test("are translated, and an address that cannot be costs only its endpoint", async (context) => {
    await installIpCrd();
    const flags = [
      "--local-podcidr=192.0.2.0/24,2001:db8:a::/64",
      "--local-podcidr-remap=198.18.1.0/24,2001:db8:b::/64",
      "--remote-pod-cidr=203.0.113.0/24",
      "--remote-pod-cidr-remap=198.18.2.0/24",
      "--remote-external-cidr=198.18.3.0/24",
      "--remote-external-cidr-remap=198.18.4.0/24",
    ];
    const agent = await startAgent(context, { flags: [...unplacedTwins, ...flags] });
    const { home, twin } = agent;
    await home.create(aService("moved"));
    await home.create(aSlice("moved-4", "moved", ["192.0.2.5", "198.18.9.9", "198.18.2.6", "198.18.4.7"]));
    await home.create(aSlice("moved-6", "moved", ["2001:db8:a::5"]));
    const translated = ["198.18.1.5", "203.0.113.6", "198.18.3.7"];
    await shows(agent, "moved-4", translated);
    await shows(agent, "moved-6", ["2001:db8:b::5"]);
    expect(await waitForEvent(home, "moved", "EndpointNotReflected")).toMatchObject({
      involvedObject: { kind: "Service" },
      message: expect.stringMatching(/: 198\.18\.9\.9$/),
    });

    const withAlias = (alias: string) => [translated[0], alias, ...translated.slice(1)];
    await exposeAddress(home, "database", "198.18.9.9", "198.18.5.1");
    await shows(agent, "moved-4", withAlias("198.18.5.1"));
    await exposeAddress(home, "database", "198.18.9.9", "2001:db8::1");
    await shows(agent, "moved-4", translated);
    await exposeAddress(home, "database", "198.18.9.9", "198.18.5.2");
    await shows(agent, "moved-4", withAlias("198.18.5.2"));
    await home.delete("ips", "database");
    await shows(agent, "moved-4", translated);

    await playPod(agent, "away", { spec: { automountServiceAccountToken: false } });
    await twin.patch("pods", "away/status", { status: addressed("203.0.113.8") });
    await home.waitFor("pods", "away", ({ status }) => status.podIP === "198.18.2.8");
  });

  test("that the agent may not write are reported on their Service, and all else goes on", async (context) => {
    const agent = await startAgent(context, { start: false });
    const all = ["get", "list", "watch", "create", "patch", "delete"];
    await narrowProviderRole(agent, { endpointslices: all, shadowendpointslices: all });
    await agent.start();
    await agent.home.create(aService("web"));
    await agent.home.create(aSlice("web-1", "web", ["192.0.2.18"]));
    const { message } = await waitForEvent(agent.home, "web", "FailedReflection");
    expect(message).toMatch(/^EndpointSlice web-1 is not copied .* cannot list resource "endpointslices"/);
    await caughtUp(agent, "services");
  });
});
