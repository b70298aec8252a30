import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import {
  bed,
  conditionOf,
  consumer,
  eventually,
  isReady,
  startAgent,
  twinlet,
  uniqueName,
  useAgent,
} from "../support/index.ts";
import { liqoArguments } from "../support/liqo-arguments.ts";
import { declareVirtualNode } from "../support/virtual-node.ts";

function rewrite(file: string, change: (text: string) => string | Buffer, target = file) {
  writeFileSync(target, change(readFileSync(file, "utf8")));
  return target;
}

describe.concurrent("starting the agent", () => {
  describe("with a mistake", () => {
    const agent = useAgent({ start: false });
    const spoiled = (side: "consumer" | "provider", change) =>
      rewrite(agent.kubeconfigs[side], change, `${agent.kubeconfigs[side]}.${uniqueName()}`);
    const badToken = (text: string) => text.replace(/token: .*/, "token: revoked");
    const attempt = (flags: string[], name = uniqueName("node")) =>
      twinlet([
        "agent",
        `--nodename=${name}`,
        `--home-kubeconfig=${agent.kubeconfigs.consumer}`,
        `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
        `--map=${agent.home.namespace}=${agent.twin.namespace}`,
        `--tenant-namespace=${agent.home.namespace}`,
        `--listen-port=${agent.port}`,
        ...flags,
      ]);

    test.sequential.for<[string, () => string[], RegExp]>([
      ["a misspelt flag", () => ["--capacty=cpu=1"], /unknown option.*did you mean --capacity\?/],
      ["a bad quantity", () => ["--capacity=memory=8GB"], /--capacity: .*8GB/],
      ["a bad mapping", () => ["--map=ml"], /--map: "ml" is not a mapping; write/],
      ["a missing kubeconfig", () => [`--foreign-kubeconfig=${agent.kubeconfigs.provider}.absent`], /\.absent/],
      ["a missing home kubeconfig", () => [`--home-kubeconfig=${agent.kubeconfigs.consumer}.absent`], /\.absent/],
      [
        "a broken kubeconfig",
        () => [`--foreign-kubeconfig=${spoiled("provider", () => "{ broken")}`],
        /provider\.yaml/,
      ],
      ["an unknown context", () => ["--foreign-context=elsewhere"], /elsewhere/],
      [
        "a rejected home credential",
        () => [`--home-kubeconfig=${spoiled("consumer", badToken)}`],
        /the consumer rejects the credential/,
      ],
      [
        "a rejected provider credential",
        // A first ping that times out is an outage, and the agent would wait.
        () => [`--foreign-kubeconfig=${spoiled("provider", badToken)}`, "--node-ping-timeout=2m"],
        /the provider rejects the credential/,
      ],
      [
        "the provider's kubeconfig for home",
        () => [`--home-kubeconfig=${agent.kubeconfigs.provider}`],
        /forbidden.*agent-consumer\.yaml/,
      ],
      ["an absent tenant namespace", () => ["--tenant-namespace=absent"], /"absent" not found; create it/],
    ])("%s gets one line", async ([, flags, line]) => {
      const { code, stdout, stderr } = await attempt(flags());
      expect(stderr).toMatch(/^twinlet: .+\n$/);
      expect(stderr).toMatch(line);
      expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
    });

    test("a real node's name is refused, by remove as well", async (context) => {
      const name = uniqueName("real");
      await consumer.create({ apiVersion: "v1", kind: "Node", metadata: { name } });
      context.onTestFinished(() => consumer.delete("nodes", name));
      expect(await attempt([], name)).toMatchObject({
        code: 2,
        stderr: expect.stringContaining("is not a virtual node; choose another --nodename"),
      });
      expect(await twinlet(["remove", name, "--force", "--home-kubeconfig", consumer.kubeconfig])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining("is left alone"),
      });
      const { metadata, spec } = await consumer.get("nodes", name);
      expect([metadata.labels?.["liqo.io/type"], spec.unschedulable]).toEqual([undefined, undefined]);
    });
  });

  test("reads kubeconfigs as Windows saves them, and leaves Node and twins on SIGTERM", async (context) => {
    const agent = await startAgent(context, { start: false });
    const windows = (text: string) => `\uFEFF${text.replaceAll("\n", "\r\n")}`;
    rewrite(agent.kubeconfigs.consumer, windows);
    rewrite(agent.kubeconfigs.provider, (text) => Buffer.from(windows(text), "utf16le"));
    await agent.start();
    await agent.home.create(agent.pod("web"));
    const { uid } = (await agent.twin.waitFor("pods", "web")).metadata;

    expect(await agent.stop()).toBe(0);
    expect(isReady(await agent.node())).toBe(true);
    const { metadata } = await agent.twin.get("pods", "web");
    expect([metadata.uid, metadata.deletionTimestamp]).toEqual([uid, undefined]);
    expect((await consumer.in("default").get("leases", agent.nodeName)).spec.holderIdentity).toBe("");
    expect(agent.logs.filter(({ level }) => level !== "info")).toEqual([]);
  });

  test("warns of a twin namespace in which it has no rights", async (context) => {
    const agent = await startAgent(context, { flags: [`--map=${uniqueName()}=misspelt`] });
    await eventually(() =>
      expect(agent.logs).toContainEqual(
        expect.objectContaining({ level: "warn", msg: expect.stringMatching(/"pods".* "misspelt"/) }),
      ),
    );
  });

  test("waits for a consumer that is down, and can be stopped meanwhile", async (context) => {
    const agent = await startAgent(context, { start: false, cuttable: true });
    const startAndWait = async () => {
      agent.process.lines.length = 0;
      await agent.start({ wait: false });
      await eventually(() => expect(agent.output).toContain("waiting for the consumer"));
    };
    agent.links!.consumer.cut();
    await startAndWait();
    expect(await agent.stop()).toBe(0);
    await startAndWait();
    agent.links!.consumer.restore();
    await consumer.waitFor("nodes", agent.nodeName, isReady);
  });

  test("waits for a provider that is down, and says so on the Node", async (context) => {
    const agent = await startAgent(context, { start: false, cuttable: true });
    agent.links!.provider.cut();
    await agent.start({ wait: false });
    expect(conditionOf(await consumer.waitFor("nodes", agent.nodeName), "Ready")).toMatchObject({
      status: "False",
      message: expect.stringContaining("the provider cannot be reached"),
    });
    agent.links!.provider.restore();
    expect((await consumer.waitFor("nodes", agent.nodeName, isReady)).status.capacity.cpu).toBe("4");
  });

  test("runs as virtual-kubelet with Liqo's arguments and environment", async (context) => {
    const agent = await startAgent(context, { start: false, direct: false });
    await declareVirtualNode(agent);
    const program = join(dirname(agent.kubeconfigs.consumer), "virtual-kubelet");
    symlinkSync(fileURLToPath(new URL("../../dist/twinlet.js", import.meta.url)), program);
    // Unlike the VirtualNode's name, so that only the environment can lead to it.
    const nodeName = uniqueName("node");
    const tenantNamespace = agent.home.namespace!;
    const args = [
      ...liqoArguments({ nodeName, nodeIp: bed.hostAddress, tenantNamespace }),
      `--listen-port=${agent.port}`,
      "--home-api-server-host=home.example.test",
    ];
    const env = {
      PATH: process.env.PATH,
      KUBECONFIG: agent.kubeconfigs.consumer,
      POD_NAME: "vk-0",
      POD_NAMESPACE: tenantNamespace,
      VIRTUALNODE_NAME: agent.nodeName,
      KUBERNETES_SERVICE_PORT: "8443",
    };
    const child = spawn(program, args, { env, stdio: "ignore" });
    const closed = once(child, "close");
    context.onTestFinished(async () => {
      child.kill("SIGKILL");
      await closed;
      await consumer.delete("nodes", nodeName);
    });

    const node = await consumer.waitFor("nodes", nodeName, isReady);
    expect(node.metadata).toMatchObject({ labels: { c: "3", d: "4" }, annotations: { a: "1", b: "2" } });
    expect((await agent.home.get("leases", nodeName)).spec.holderIdentity).toBe("vk-0");
    await agent.home.create(agent.pod("web", { node: nodeName }));
    const twin = await agent.twin.waitFor("pods", "web");
    expect(twin.metadata.labels["offloading.liqo.io/origin"]).toBe("home");
    expect(twin.spec.containers[0].env).toContainEqual({ name: "KUBERNETES_SERVICE_PORT", value: "8443" });
  });
});
