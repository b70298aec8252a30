import { beforeAll, describe, expect, test } from "vitest";
import { consumer, eventually, provider, shippedRole, twinlet, uniqueName, useAgent } from "../support/index.ts";
import { aConfigMap, aSecret, aService } from "../support/reflected.ts";
import { passMarker, playPod, unplacedTwins } from "../support/stage.ts";

const networking = "networking.k8s.io/v1";
const sources = {
  configmaps: aConfigMap("shared", { a: "1" }),
  secrets: aSecret("shared", { a: "1" }),
  services: aService("shared"),
  endpointslices: {
    apiVersion: "discovery.k8s.io/v1",
    kind: "EndpointSlice",
    metadata: { name: "shared", labels: { "kubernetes.io/service-name": "shared" } },
    addressType: "IPv4",
    ports: [{ port: 80 }],
    endpoints: [{ addresses: ["192.0.2.9"], nodeName: "home" }],
  },
  ingresses: {
    apiVersion: networking,
    kind: "Ingress",
    metadata: { name: "shared" },
    spec: { defaultBackend: { service: { name: "shared", port: { number: 80 } } } },
  },
  networkpolicies: {
    apiVersion: networking,
    kind: "NetworkPolicy",
    metadata: { name: "shared" },
    spec: { podSelector: {} },
  },
};
const plurals = Object.keys(sources);
const container = { envFrom: [{ secretRef: { name: "shared" } }, { configMapRef: { name: "shared" } }] };

// Each test starts from where the one before has left the two nodes.
describe("two nodes with one twin namespace", () => {
  const first = useAgent({ flags: unplacedTwins });
  const { home, twin } = first;
  const second = useAgent({ namespaces: 0, start: false, direct: false });
  const both = [first, second];
  const pair = { home, twin };
  const startSecond = () =>
    second.start({
      flags: [
        ...unplacedTwins,
        `--foreign-kubeconfig=${second.kubeconfigs.provider}`,
        `--map=${home.namespace}=${twin.namespace}`,
      ],
    });

  const copyOf = async (plural: string, name = "shared") =>
    (await twin.list(plural)).find(({ metadata }) => metadata.annotations?.["twinlet.dev/source-name"] === name);
  const holdersOf = (copy) => copy?.metadata.annotations["twinlet.dev/nodes"].split(",").sort();
  const names = both.map(({ nodeName }) => nodeName).sort();
  const copies = () => Promise.all(plurals.map((plural) => copyOf(plural)));
  const uidsOf = (objects) => objects.map((object) => object?.metadata.uid);

  async function heldByBoth(name: string) {
    for (const plural of plurals)
      await eventually(async () => expect(holdersOf(await copyOf(plural, name)), plural).toEqual(names));
  }

  /** Sends a marker through both agents' queue of each kind. */
  async function bothCaughtUp() {
    const name = uniqueName("marker");
    const markers = plurals.map((plural) => ({
      ...sources[plural],
      metadata: {
        name,
        labels: { "kubernetes.io/service-name": name },
        annotations: { "liqo.io/allow-reflection": "true" },
      },
    }));
    await Promise.all(markers.map((marker) => home.create(marker)));
    await heldByBoth(name);
  }

  /** What the agents have changed on the provider, but for markers. */
  async function writesSince(since: Date) {
    const writes = await Promise.all(both.map(({ user }) => provider.audit(user, { since, writes: true })));
    return writes
      .flat()
      .filter(
        ({ objectRef, responseStatus }) =>
          objectRef.namespace && !objectRef.name?.includes("marker") && responseStatus.code < 300,
      )
      .map(({ verb, objectRef }) => `${verb} ${objectRef.resource} ${objectRef.name}`);
  }

  beforeAll(async () => {
    await second.identities.provider.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), twin.namespace);
    await startSecond();
    for (const source of Object.values(sources)) await home.create(source);
    await Promise.all(both.map((agent) => playPod(agent, agent.nodeName, { container }, pair)));
    await heldByBoth("shared");
  }, 240_000);

  test("hold one copy of each object, and write nothing once settled", async () => {
    await bothCaughtUp();
    const since = new Date();
    await bothCaughtUp();
    expect(await writesSince(since)).toEqual([]);
  });

  test("pass an edit on with one write between them", async () => {
    const since = new Date();
    await home.patch("configmaps", "shared", { data: { a: "2" } });
    await twin.waitFor("configmaps", "shared", ({ data }) => data.a === "2");
    await bothCaughtUp();
    expect(await writesSince(since)).toEqual(["patch configmaps shared"]);
  });

  test("restart without touching each other's twins, even those whose pods have gone", async () => {
    await playPod(second, "orphan", {}, pair);
    await second.kill();
    await home.delete("pods", "orphan", { gracePeriodSeconds: 0 });
    const since = new Date();
    await first.kill();
    await first.start();
    await passMarker(first, "marker");
    expect(await writesSince(since)).toEqual([]);

    await startSecond();
    await twin.waitForDeletion("pods", "orphan");
    await bothCaughtUp();
    expect((await writesSince(since)).filter((write) => !write.includes("orphan"))).toEqual([]);
  });

  test("keep all that the other's pod needs when one is removed, though the other is down", async () => {
    await second.stop();
    const tokens = () => twin.list("secrets", { labelSelector: `offloading.liqo.io/nodename=${second.nodeName}` });
    const needed = async () => [...(await copies()), await twin.get("pods", second.nodeName), ...(await tokens())];
    const before = uidsOf(await needed());
    expect(before).not.toContain(undefined);

    const removal = await twinlet(["remove", first.nodeName, "--home-kubeconfig", consumer.kubeconfig]);
    expect(removal, removal.stderr).toMatchObject({ code: 0 });
    expect(await twin.get("pods", first.nodeName)).toBeUndefined();
    expect(uidsOf(await needed())).toEqual(before);
    expect((await copies()).map(holdersOf)).toEqual(plurals.map(() => [second.nodeName]));
  });
});
