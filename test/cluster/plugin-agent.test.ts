import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { createAuthority, issueCertificate } from "../bed/pki.ts";
import { bed, conditionOf, consumer, eventually, isReady, startAgent, twinlet, type Agent } from "../support/index.ts";
import { startPluginAgent, usePluginAgent } from "../support/plugin.ts";
import { RawPlugin } from "../support/raw-plugin.ts";
import { scratchFiles } from "../support/scratch-files.ts";

const home = `--home-kubeconfig=${consumer.kubeconfig}`;

describe("an agent with a plug-in", () => {
  const plugin = new RawPlugin();
  Object.assign(plugin.description, { operatingSystem: "darwin", architecture: "arm64", capacity: { cpu: "12" } });
  const agent = usePluginAgent({
    serve: (address) => plugin.listen(address),
    flags: ["--pod-reflection-workers=1", "--provider-timeout=10m"],
  });
  const ordered = (name: string, count: number) =>
    eventually(() => {
      expect(plugin.ordersFor(name)).toHaveLength(count);
      return plugin.ordersFor(name).at(-1);
    });
  const dataIn = (objects: string[]) =>
    Object.fromEntries(objects.map((json) => JSON.parse(json)).map(({ metadata, data }) => [metadata.name, data]));
  const put = (kind: string, name: string, data: object, annotations = {}) =>
    agent.home.apply({ apiVersion: "v1", kind, metadata: { name, annotations }, data });

  test("describes the Node as the plug-in does", async () => {
    expect(await agent.node()).toMatchObject({
      metadata: { labels: { "kubernetes.io/os": "darwin", "kubernetes.io/arch": "arm64" } },
      status: { capacity: { cpu: "12", pods: "110" }, nodeInfo: { operatingSystem: "darwin", architecture: "arm64" } },
    });
  });

  test("sends a pod's data when it appears, changes or goes, and not otherwise", async () => {
    await put("ConfigMap", "settings", { colour: "red" });
    await put("Secret", "private", { key: "eA==" }, { "liqo.io/skip-reflection": "true" });
    const envFrom = [
      { configMapRef: { name: "settings" } },
      ...["late", "private"].map((name) => ({ secretRef: { name } })),
    ];
    await agent.runPod("reader", { container: { envFrom }, spec: { automountServiceAccountToken: false } });
    const first = await ordered("reader", 1);
    expect([dataIn(first.configMapsJson), first.secretsJson]).toEqual([{ settings: { colour: "red" } }, []]);

    await put("ConfigMap", "unrelated", { a: "b" });
    const conditions = [{ type: "example.test/Seen", status: "True" }];
    await agent.home.patch("pods", "reader/status", { status: { conditions } }, "strategic");
    await agent.runPod("marker");
    await put("Secret", "late", { key: "eQ==" });
    expect(dataIn((await ordered("reader", 2)).secretsJson)).toEqual({ late: { key: "eQ==" } });
    await put("ConfigMap", "settings", { colour: "blue" });
    expect(dataIn((await ordered("reader", 3)).configMapsJson)).toEqual({ settings: { colour: "blue" } });
    await agent.home.delete("secrets", "late");
    expect((await ordered("reader", 4)).secretsJson).toEqual([]);
  });

  test("sends a token that is bound to the pod, and keeps it when the pod is edited", async () => {
    const { metadata } = await agent.runPod("caller");
    const { projectedFiles, apiServerHost, configMapsJson } = plugin.ordersFor("caller").at(-1);
    const spec = { token: projectedFiles[0].content };
    const { status } = await consumer.create({ apiVersion: "authentication.k8s.io/v1", kind: "TokenReview", spec });
    expect(status.user.extra["authentication.kubernetes.io/pod-uid"]).toEqual([metadata.uid]);
    expect(Object.keys(dataIn(configMapsJson))).toEqual(["kube-root-ca.crt"]);
    expect(apiServerHost).toBe(consumer.bed.hostAddress);

    await agent.home.patch("pods", "caller", { spec: { containers: [{ name: "main", image: "other" }] } }, "strategic");
    await eventually(() =>
      expect(plugin.ordersFor("caller").at(-1)).toMatchObject({
        projectedFiles,
        podJson: expect.stringContaining("other"),
      }),
    );
    if (!bed.isOldest("consumer"))
      await agent.home.waitFor("pods", "caller", (pod) => pod.status.observedGeneration === 2);
  });

  test("goes on with other pods while the call for one hangs", async () => {
    let isHanging = false;
    plugin.conduct = (call, { pod }) =>
      call === "EnsurePod" && pod.name === "hung" ? ((isHanging = true), "hang") : undefined;
    await agent.home.create(agent.pod("hung"));
    await eventually(() => isHanging);
    expect(isReady(await agent.runPod("next"))).toBe(true);
  });

  test("is checked by the doctor", async () => {
    const doctor = (...flags: string[]) => twinlet(["doctor", home, "--nodename", agent.nodeName, ...flags]);
    const map = `--map=${agent.home.namespace}=${agent.home.namespace}`;
    const [sound, absent] = await Promise.all([
      doctor(`--provider=${agent.address}`, map),
      doctor(`--provider=${agent.address}2`, map),
    ]);
    expect(sound).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("ok    plug-in: raw answers, and offers LOGS"),
    });
    expect(absent).toMatchObject({ code: 1, stdout: expect.stringContaining("FAIL  plug-in: there is no socket") });
  });

  test("is removed only once its plug-in is reached, at the address given", async () => {
    await Promise.all([agent.kill(), agent.killPlugin()]);
    const refused = await twinlet(["remove", agent.nodeName, home]);
    expect(refused.stderr).toMatch(/cannot reach the provider: .*Pass --provider, or --force/);

    await plugin.listen(`${agent.address}2`);
    await consumer.in("default").delete("leases", agent.nodeName);
    const removed = await twinlet(["remove", agent.nodeName, home, `--provider=${agent.address}2`]);
    plugin.close();
    expect(removed).toMatchObject({ code: 0 });
    expect([plugin.pods.size, await agent.node()]).toEqual([0, undefined]);
  });
});

test("at host:port, each side must have a certificate that the other trusts", async (context) => {
  const path = scratchFiles();
  await Promise.all(["ca", "other-ca"].map((name) => createAuthority(path(name))));
  await Promise.all([
    issueCertificate(path("ca"), path("server"), "/CN=server", ["IP:127.0.0.1"]),
    issueCertificate(path("ca"), path("misnamed"), "/CN=misnamed", ["DNS:plugin.invalid", "IP:127.0.0.2"]),
    issueCertificate(path("ca"), path("client"), "/CN=client"),
    issueCertificate(path("other-ca"), path("stranger"), "/CN=stranger"),
  ]);
  const plugin = new RawPlugin();
  const tls = (name: string) => ({ ca: path("ca.crt"), cert: path(`${name}.crt`), key: path(`${name}.key`) });
  const misnamed = await new RawPlugin().listen("127.0.0.1:0", tls("misnamed"));
  context.onTestFinished(() => misnamed.close());
  const agent = await startPluginAgent(context, {
    serve: () => plugin.listen("127.0.0.1:0", tls("server")),
    start: false,
  });
  const flags = (ca: string, client: string, { port } = plugin) => [
    `--provider=127.0.0.1:${port}`,
    `--provider-ca-file=${path(`${ca}.crt`)}`,
    `--provider-cert-file=${path(`${client}.crt`)}`,
    `--provider-key-file=${path(`${client}.key`)}`,
  ];

  for (const [wrong, cause] of [
    [flags("other-ca", "client"), /self-signed certificate/],
    [flags("ca", "client", misnamed), /does not match/],
    [flags("ca", "stranger"), /check that it trusts/],
  ] as const) {
    await agent.start({ flags: wrong, wait: false });
    await consumer.waitFor("nodes", agent.nodeName, (node) =>
      expect(conditionOf(node, "Ready").message).toMatch(cause),
    );
    await agent.stop();
    await consumer.delete("nodes", agent.nodeName);
  }
  expect([plugin.node, misnamed.node]).toEqual(["", ""]);

  // Only a plug-in's pods may be sent to loopback.
  await agent.start({ flags: [...flags("ca", "client"), "--home-api-server-host=127.0.0.1"] });
  await agent.runPod("guarded");
  expect(plugin.ordersFor("guarded")[0].apiServerHost).toBe("127.0.0.1");
  expect(await twinlet(["remove", agent.nodeName, home])).toMatchObject({ code: 0, stderr: "" });
  expect(plugin.pods.size).toBe(0);
});

test.for([
  [["--provider=127.0.0.1:7000"], "needs mutual TLS, on loopback too"],
  [["--provider=plugin.sock"], "is not an address"],
  [["--provider=unix:///absent/a.sock", "--provider-ca-file=ca.crt"], "go with host:port"],
  [["--provider-ca-file=ca.crt"], "go with --provider"],
  [["--provider=unix:///absent/a.sock", "--foreign-kubeconfig=a.yaml"], "is for a provider that is a cluster"],
  [["--provider=unix:///absent/a.sock", "--map=a=b"], "a pod keeps its namespace"],
] as const)("the agent refuses %j", async ([flags, words]) => {
  const { code, stderr } = await twinlet(["agent", home, "--nodename=lab", ...flags]);
  expect(stderr).toContain(words);
  expect(code).not.toBe(0);
});

test("only an agent with a plug-in loads gRPC", async (context) => {
  const loadsGrpc = async (start: (env: Record<string, string>) => Promise<Agent>) => {
    const path = scratchFiles();
    // V8 lists every script that it has loaded.
    await (await start({ NODE_V8_COVERAGE: path("") })).stop();
    return readdirSync(path(""))
      .flatMap((name) => JSON.parse(readFileSync(path(name), "utf8")).result)
      .filter(({ url }) => url.startsWith("file:"))
      .some(({ url }) => readFileSync(fileURLToPath(url), "utf8").includes("grpc-status"));
  };
  const serve = (address: string) => new RawPlugin().listen(address);
  expect(await loadsGrpc((env) => startAgent(context, { env }))).toBe(false);
  expect(await loadsGrpc((env) => startPluginAgent(context, { env, serve }))).toBe(true);
});
