// The getting-started page with the tunnel: the agent runs in a pod, with the rights that we ship.
// The shape is not `apart`, in which the provider's API server could not reach its webhooks.
import { beforeAll, describe, expect, test } from "vitest";
import { loadImage, relayImageNames } from "../bed/images.ts";
import { bed, eventually } from "../support/index.ts";
import { commandsUnder, inventory, useInstalledClusters } from "../support/installed.ts";
import { answers, aProbeService, Probe, probePorts } from "../support/tunnel.ts";

describe.skipIf(!bed.runsContainers)("with the tunnel, the getting-started page", () => {
  const clusters = useInstalledClusters({ showsCallers: true });
  const everything = () => Promise.all([clusters.consumer, clusters.provider].map(inventory));
  let before: string[][];
  beforeAll(async () => {
    await loadImage(clusters.bed, relayImageNames, "node");
    before = await everything();
  });

  /** Calls a Service from each side, and an offloaded pod at its own address. */
  async function expectCallsToCross(namespace: string, twinNamespace: string, offloaded: object) {
    const [home, twin] = [clusters.consumer.in(namespace), clusters.provider.in(twinNamespace)];
    for (const name of ["here", "there"]) await home.create(aProbeService(name));
    const [here, there] = await Promise.all([
      Probe.start(home, home, "here", { node: "home", labels: { app: "here" } }),
      Probe.start(home, twin, "there", { ...offloaded, labels: { app: "there" } }),
      Probe.start(home, twin, "own", { ...offloaded, container: { ports: probePorts } }),
    ]);
    // This shape has no DNS of its own.
    const { clusterIP } = (await home.get("services", "there")).spec;
    await Promise.all([answers(there, "here", "here"), answers(here, clusterIP, "there")]);
    expect(await there.ask("whoAmI")).toBe(`system:serviceaccount:${namespace}:default`);
    const { status } = await home.waitFor("pods", "own", (pod) => !!pod.status.podIP);
    await answers(here, `${status.podIP}:8080`, "own");
    await home.kubectl(["delete", "pods", "here", "there", "own"]);
  }

  const expectNothingLeft = () => eventually(async () => expect(await everything()).toEqual(before));

  test("gives a peered node whose pods are on the consumer's network, and leaves nothing", async () => {
    await clusters.follow("Install on both clusters");
    await clusters.shell(commandsUnder("Peer").replace("twinlet peer", "$& --network tunnel"));
    await clusters.shell("kubectl create namespace shop; twinlet offload namespace shop");
    await expectCallsToCross("shop", "shop-office", { node: "farm" });
    await clusters.follow("Take it all away");
    await expectNothingLeft();
  }, 400_000);

  test("gives one agent alone the same, with an invitation's rights", async () => {
    const commands = commandsUnder("Or one agent alone").replace("mode=agent", "$&,virtualKubelet.network=tunnel");
    expect(await clusters.shell(commands)).toMatch(/\nhello\n$/);
    await expectCallsToCross("ml", "team-a", { node: "gpu" });
    // Look for leftovers right after the uninstall, since deleting the namespaces would hide them.
    const [uninstall, rest] = commandsUnder("Take the agent away").split(/(?<=helm uninstall.*\n)/);
    await clusters.shell(uninstall);
    const ofTunnel = (names: string[][]) => names.flat().filter((name) => /relay|gateway|stand-in/.test(name));
    await eventually(async () => expect(ofTunnel(await everything())).toEqual(ofTunnel(before)));
    await clusters.shell(rest);
    await expectNothingLeft();
  }, 400_000);
});
