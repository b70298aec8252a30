import { describe, expect, test } from "vitest";
import { consumer, eventually, isSkewed, uniqueName } from "../support/index.ts";
import { aConfigMap, aSecret, aService, caughtUp, offload, waitForEvent, writesTo } from "../support/reflected.ts";
import { passMarker, playPod, unplacedTwins } from "../support/stage.ts";
import { aClaim, bindClaim, claims, useStorage, waitForWarning } from "../support/storage.ts";
import { startSyncAgent, useSyncAgent } from "../support/sync.ts";

const outgoing = (toHost: object) => ({ sync: { toHost } });
const annotation = (key: string) => `metadata.annotations["${key}"]`;
const secret = { apiVersion: "v1", kind: "Secret" };
const failing = { path: "metadata.labels.fail", expression: "throw new Error(value)" };

function anIngress(name: string, annotations = {}) {
  const backend = { service: { name: "web", port: { number: 80 } } };
  return {
    apiVersion: "networking.k8s.io/v1",
    kind: "Ingress",
    metadata: { name, annotations },
    spec: { defaultBackend: backend, rules: [{ host: "a.example.com" }, { host: "b.example.com" }] },
  };
}

describe("with patches for built-in kinds", () => {
  const storage = useStorage();
  const config = outgoing({
    ingresses: {
      enabled: true,
      translate: [
        { path: annotation("cert-manager.io/issuer"), reference: { apiVersion: "cert-manager.io/v1", kind: "Issuer" } },
        { path: annotation("example.com/auth-secret"), reference: secret },
        { path: "spec.rules[*].host", expression: { toHost: '"shop-" + value' } },
      ],
    },
    services: {
      patches: [
        { path: "spec.externalName", expression: "virtualToHostDNS(value)" },
        { path: annotation("example.com/from"), expression: "context.virtualObject.metadata.namespace" },
      ],
    },
    configMaps: {
      patches: [
        { path: "data.loop", expression: "while (true);" },
        { path: "data.hoard", expression: "const all = []; for (;;) all.push(new ArrayBuffer(1e6))" },
        { path: "data.stall", expression: "Array.prototype.indexOf.call({ length: 2 ** 50 }, 1)" },
        { path: "data.loud", expression: "value.toUpperCase()" },
      ],
    },
    pods: {
      patches: [
        { path: "spec.containers[*].image", expression: '"mirror.test/" + value' },
        { path: "spec.containers[*].resources.requests.cpu", expression: 'parseInt(value) * 2 + "m"' },
        { path: "spec.ephemeralContainers[*].image", expression: '"mirror.test/" + value' },
        { path: "spec[hostname]", expression: '"patched"' },
        { path: "metadata.labels.tier", expression: "value.toUpperCase()" },
        { path: 'metadata.labels["offloading.liqo.io/origin"]', expression: '"forged"' },
        { path: annotation("example.com/vault-secret"), reference: secret },
        failing,
      ],
    },
    persistentVolumeClaims: {
      patches: [
        { path: "spec.resources.requests.storage", expression: 'parseInt(value) * 2 + "Gi"' },
        { path: "metadata.labels.tier", expression: "value.toUpperCase()" },
        failing,
      ],
    },
  });
  const agent = useSyncAgent(config, { flags: [...unplacedTwins, ...storage.flags(), "--node-lease-duration=4s"] });
  const { home, twin } = agent;
  const imageOf = ({ spec }) => spec.containers[0].image;

  describe.concurrent("the provider", () => {
    test("gets an Ingress with its hosts changed and its issuer's name kept", async () => {
      await home.create(anIngress("web", { "cert-manager.io/issuer": "selfsigned" }));
      const { metadata, spec } = await twin.waitFor("ingresses", "web");
      expect(metadata.annotations["cert-manager.io/issuer"]).toBe("selfsigned");
      expect(spec.rules.map(({ host }) => host)).toEqual(["shop-a.example.com", "shop-b.example.com"]);
    });

    test("gets a Service that points into the twin namespace", async () => {
      await home.create(
        aService("alias", { type: "ExternalName", externalName: `db.${home.namespace}.svc.cluster.local` }),
      );
      const { metadata, spec } = await twin.waitFor("services", "alias");
      expect(spec.externalName).toBe(`db.${twin.namespace}.svc.cluster.local`);
      expect(metadata.annotations["example.com/from"]).toBe(home.namespace);
    });

    test.for([
      ["ingresses", () => anIngress("guarded", { "example.com/auth-secret": "of-ingresses" })],
      ["pods", () => agent.pod("guarded", { annotations: { "example.com/vault-secret": "of-pods" } })],
    ])("has a Secret only while a reference patch of %s names it", async ([plural, make]) => {
      const name = `of-${String(plural)}`;
      await home.create(aSecret(name, { key: "value" }));
      await caughtUp(agent, "secrets");
      expect(await twin.get("secrets", name)).toBeUndefined();
      await home.create(make());
      await twin.waitFor("secrets", name);
      await home.delete(plural, "guarded");
      await twin.waitForDeletion("secrets", name);
    });

    test("gets a pod patched, and each later edit of it", async () => {
      const container = { image: "app:1", resources: { requests: { cpu: "1m" } } };
      const first = await playPod(agent, "edited", { container, labels: { tier: "web" } });
      expect(first).toMatchObject({
        metadata: { labels: { tier: "WEB" } },
        spec: {
          hostname: "patched",
          containers: [{ image: "mirror.test/app:1", resources: { requests: { cpu: "2m" } } }],
        },
      });
      expect(Object.values(first.metadata.labels)).not.toContain("forged");

      const edit = (part: string, patch: object) => home.patch("pods", `edited${part}`, patch, "strategic");
      await edit("", {
        metadata: { labels: { tier: "db" } },
        spec: { containers: [{ name: "main", image: "app:2" }] },
      });
      if (!isSkewed) {
        // An API server allows a resize only once the kubelet reports a container's resources.
        const containerStatuses = [
          { ...first.status.containerStatuses[0], restartCount: 1, resources: first.spec.containers[0].resources },
        ];
        await twin.patch("pods", "edited/status", { status: { containerStatuses } });
        await home.waitFor("pods", "edited", ({ status }) => !!status.containerStatuses[0].resources);
        await edit("/resize", { spec: { containers: [{ name: "main", resources: { requests: { cpu: "3m" } } }] } });
      }
      await edit("/ephemeralcontainers", { spec: { ephemeralContainers: [{ name: "debug", image: "tools:1" }] } });
      await eventually(async () =>
        expect(await twin.get("pods", "edited")).toMatchObject({
          metadata: { uid: first.metadata.uid, labels: { tier: "DB" } },
          spec: {
            containers: [{ image: "mirror.test/app:2", resources: { requests: { cpu: isSkewed ? "2m" : "6m" } } }],
            ephemeralContainers: [{ image: "mirror.test/tools:1" }],
          },
        }),
      );
    });

    test("gets no pod whose patch fails, and the pod says why until it is mended", async () => {
      await home.create(agent.pod("broken", { labels: { fail: "on-purpose" } }));
      await waitForWarning(home, "broken", "OffloadingBackOff", "metadata.labels.fail failed: Error: on-purpose");
      expect((await home.get("pods", "broken")).status).toMatchObject({
        phase: "Pending",
        reason: "OffloadingBackOff",
      });
      expect(await twin.get("pods", "broken")).toBeUndefined();
      await home.patch("pods", "broken", { metadata: { labels: { fail: null } } });
      await twin.waitFor("pods", "broken");
    });

    test("gets no edit of a pod while its patch fails", async () => {
      await playPod(agent, "held", { container: { image: "app:1" } });
      const spec = { containers: [{ name: "main", image: "app:2" }] };
      await home.patch("pods", "held", { metadata: { labels: { fail: "later" } }, spec }, "strategic");
      await waitForWarning(home, "held", "FailedReflection", "Error: later");
      expect(imageOf(await twin.get("pods", "held"))).toBe("mirror.test/app:1");
      await home.patch("pods", "held", { metadata: { labels: { fail: null } } });
      await twin.waitFor("pods", "held", (pod) => imageOf(pod) === "mirror.test/app:2");
    });

    test("gets a claim patched, and each later edit of it", async () => {
      const made = await bindClaim(agent, "data", storage.home.immediate, { labels: { tier: "web" } });
      expect([made.twin.spec.resources.requests.storage, made.twin.metadata.labels.tier]).toEqual(["2Gi", "WEB"]);
      await home.patch(claims, "data", {
        metadata: { labels: { tier: "db" } },
        spec: { resources: { requests: { storage: "3Gi" } } },
      });
      await twin.waitFor(
        claims,
        "data",
        ({ metadata, status }) => metadata.labels.tier === "DB" && status.capacity.storage === "6Gi",
      );
      await home.waitFor(claims, "data", ({ status }) => status.capacity.storage === "6Gi");
    });

    test("gets no claim whose patch fails, and the claim says why", async () => {
      await home.create(aClaim("unfit", storage.home.immediate, { labels: { fail: "on-purpose" } }));
      await waitForWarning(home, "unfit", "ProvisioningFailed", "Error: on-purpose");
      expect(await twin.get(claims, "unfit")).toBeUndefined();
    });
  });

  test("a restart rewrites nothing", async () => {
    const name = "settled";
    const labels = { tier: "web" };
    await Promise.all([home.create(anIngress(name)), home.create(aService(name)), playPod(agent, name, { labels })]);
    await bindClaim(agent, name, storage.home.immediate, { labels });
    await Promise.all([twin.waitFor("ingresses", name), twin.waitFor("services", name)]);
    await agent.restart();
    const marker = uniqueName("marker");
    await home.create(anIngress(marker));
    await Promise.all([
      twin.waitFor("ingresses", marker),
      caughtUp(agent, "services"),
      passMarker(agent, marker),
      bindClaim(agent, marker, storage.home.immediate),
    ]);
    const writes = (await writesTo(twin, agent, name)).filter(({ requestURI }) => !requestURI.includes("dryRun"));
    expect(writes.map(({ objectRef }) => objectRef.resource).sort((a, b) => a.localeCompare(b))).toEqual([
      "ingresses",
      claims,
      "pods",
      "services",
    ]);
  });

  test("an expression that loops, hoards or stalls fails its own object alone, and the Lease is renewed on", async () => {
    const causes = { loop: "more than 2,000,000 steps", hoard: "more than 64 MiB", stall: "more than 2 s" };
    for (const key of Object.keys(causes)) await home.create(aConfigMap(key, { [key]: "" }));
    await home.create(aConfigMap("sound", { loud: "hello" }));
    const leases = consumer.in("kube-node-lease");
    const before = (await leases.get("leases", agent.nodeName)).spec.renewTime;

    expect((await twin.waitFor("configmaps", "sound")).data).toEqual({ loud: "HELLO" });
    for (const [key, cause] of Object.entries(causes)) {
      const { message } = await waitForEvent(home, key, "FailedReflection");
      expect(message).toMatch(new RegExp(`data.${key} failed: .*${cause}`));
      expect(await twin.get("configmaps", key)).toBeUndefined();
    }
    await leases.waitFor("leases", agent.nodeName, ({ spec }) => spec.renewTime !== before);
    await home.patch("configmaps", "hoard", { data: { hoard: null, loud: "mended" } });
    expect((await twin.waitFor("configmaps", "hoard")).data).toEqual({ loud: "MENDED" });
  });
});

test("a running agent follows its file, and starts no interpreter before it has an expression", async (context) => {
  const withoutExpressions = {
    services: { enabled: false },
    secrets: { all: true },
    ingresses: { patches: [{ path: annotation("example.com/auth-secret"), reference: secret }] },
  };
  // With this, Node.js reports each worker thread that it starts.
  const env = { NODE_DEBUG: "worker" };
  const agent = await startSyncAgent(context, outgoing(withoutExpressions), { flags: unplacedTwins, env });
  const { home, twin } = agent;
  await home.create(aService("web"));
  await home.create(aSecret("unused"));
  await home.create(anIngress("web", { "example.com/auth-secret": "other" }));
  const { metadata } = await offload(agent, "app");
  await Promise.all([twin.waitFor("secrets", "unused"), twin.waitFor("ingresses", "web")]);
  expect(await twin.get("services", "web")).toBeUndefined();
  expect(agent.output).not.toContain("expression-worker");

  const patches = [{ path: "metadata.labels[patched]", expression: '"yes"' }];
  await agent.configure(outgoing({ services: { patches }, pods: { patches } }));
  const isPatched = (object) => object.metadata.labels.patched === "yes";
  await twin.waitFor("services", "web", isPatched);
  expect((await twin.waitFor("pods", "app", isPatched)).metadata.uid).toBe(metadata.uid);
  await twin.waitForDeletion("secrets", "unused");
  expect(agent.output).toContain("expression-worker");

  await agent.configure(outgoing({}));
  await twin.waitFor("services", "web", (service) => !isPatched(service));
  await twin.waitFor("pods", "app", (pod) => !isPatched(pod));
});

test("patches outlast a restart at which the ConfigMap is broken", async (context) => {
  const agent = await startSyncAgent(context, {}, { start: false });
  const flags = [`--config-map=${agent.home.namespace}/sync`];
  const config = outgoing({
    secrets: { all: true, patches: [{ path: "metadata.labels.a", expression: "value + '-x'" }] },
  });
  await agent.home.create(aConfigMap("sync", { "config.yaml": JSON.stringify(config) }));
  await agent.start({ flags });
  await agent.stop();
  await agent.home.patch("configmaps", "sync", { data: { "config.yaml": "sync: [" } });
  await agent.start({ flags });
  await agent.nodeWarning("line 1");
  await agent.home.create(aSecret("after", {}, { labels: { a: "b" } }));
  expect((await agent.twin.waitFor("secrets", "after")).metadata.labels.a).toBe("b-x");
});
