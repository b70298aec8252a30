import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import {
  aPod,
  consumer,
  eventually,
  provider,
  startAgent,
  uniqueName,
  virtualNodeToleration,
} from "../support/index.ts";
import { narrowConsumerRole, narrowProviderRole } from "../support/narrow-roles.ts";
import { inPhase, unplacedTwins } from "../support/stage.ts";
import {
  aClaim,
  bindClaim,
  claimNames,
  claims,
  isBound,
  mounting,
  passClaimMarker,
  selectedNode,
  startBeside,
  useStorage,
  volumes,
  waitForWarning,
} from "../support/storage.ts";

const storage = useStorage();
const { immediate, retained, waiting } = storage.home;

describe.concurrent("data", () => {
  test("survives a crash and cut links, and only what was deleted meanwhile goes", async (context) => {
    const agent = await startAgent(context, { flags: storage.flags(), cuttable: true });
    const [, kept, down, cut] = await Promise.all([
      bindClaim(agent, "live", immediate),
      bindClaim(agent, "kept", retained),
      bindClaim(agent, "down", immediate),
      bindClaim(agent, "cut", immediate),
    ]);
    await agent.stop();
    for (const name of ["kept", "down"]) await agent.home.delete(claims, name);
    for (const { volume } of [kept, down]) await consumer.waitFor(volumes, volume, inPhase("Released"));
    const since = new Date();
    await agent.start();
    await consumer.waitForDeletion(volumes, down.volume);

    const links = Object.values(agent.links!);
    for (const link of links) link.cut();
    await agent.home.delete(claims, "cut");
    await consumer.waitFor(volumes, cut.volume, inPhase("Released"));
    for (const link of links) link.restore();
    await consumer.waitForDeletion(volumes, cut.volume);
    await agent.kill();
    await agent.start({ wait: false });
    await passClaimMarker(agent, immediate);
    expect(await claimNames(agent.twin)).toEqual(["kept", "live"]);

    const writes = async (cluster, resource: string) =>
      (await cluster.audit(agent.user, { since, writes: true, resource })).map(({ objectRef }) => objectRef.name);
    expect(await writes(consumer, claims)).toEqual([]);
    expect((await writes(provider, claims)).filter((name) => ["live", "kept"].includes(name))).toEqual([]);
    const live = (await agent.home.get(claims, "live")).spec.volumeName;
    expect((await writes(consumer, volumes)).filter((name) => [live, kept.volume].includes(name))).toEqual([]);
  });

  test("survives a lost or changed mapping, and is still reclaimed there", async (context) => {
    const flags = storage.flags();
    const agent = await startAgent(context, { direct: false, start: false, namespaces: 2 });
    const [former, other] = agent.namespaces;
    const mapping = (...pairs) => ({
      flags: [
        ...flags,
        `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
        `--map=${pairs.map(({ home, twin }) => `${home.namespace}=${twin.namespace}`).join(",")}`,
      ],
    });
    await agent.start(mapping(former, other));
    const [, done] = await Promise.all([bindClaim(former, "live", immediate), bindClaim(former, "done", immediate)]);
    await agent.restart(mapping(other));
    await former.home.delete(claims, "done");
    await consumer.waitForDeletion(volumes, done.volume);
    await passClaimMarker(other, immediate);
    expect(await claimNames(former.twin)).toEqual(["live"]);

    await agent.restart(mapping({ home: former.home, twin: other.twin }));
    await former.home.create(agent.pod("moved", { spec: mounting("live") }));
    await eventually(async () =>
      expect(JSON.stringify(await former.home.get("pods", "moved"))).toContain(
        `its data is in the provider's namespace ${former.twin.namespace}`,
      ),
    );
    expect(await claimNames(other.twin)).toEqual([]);
  });

  test("survives lost rights, which show at home, and another team's agent leaves it alone", async (context) => {
    const flags = storage.flags();
    const [agent, team] = await Promise.all([startAgent(context, { flags }), startAgent(context, { flags })]);
    const [, done] = await Promise.all([bindClaim(agent, "live", immediate), bindClaim(agent, "done", immediate)]);
    await agent.stop();
    await agent.home.delete(claims, "done");
    await consumer.waitFor(volumes, done.volume, inPhase("Released"));
    await passClaimMarker(team, immediate);
    const requests = await provider.audit(team.user, { resource: claims });
    expect(requests.filter(({ objectRef }) => objectRef.namespace === agent.twin.namespace)).toEqual([]);

    await narrowProviderRole(agent, { [claims]: ["get", "list", "watch", "create", "patch", "delete"] });
    await agent.start();
    await agent.home.create(aClaim("new", immediate));
    await waitForWarning(agent.home, "new", "ProvisioningFailed", 'cannot create resource "persistentvolumeclaims"');
    await waitForWarning(agent.home, "live", "VolumeUnavailable", "forbidden");
    await waitForWarning(consumer.in("default"), done.volume, "VolumeFailedDelete", "forbidden");
    expect(await claimNames(agent.twin)).toEqual(["done", "live"]);
    expect(await consumer.get(volumes, done.volume)).toBeDefined();
  });

  test("is on one of two providers, and draws its pod there", async (context) => {
    const pool = uniqueName("pool");
    const flags = () => [...storage.flags(), ...unplacedTwins, `--node-extra-labels=pool=${pool}`];
    const first = await startAgent(context, { flags: flags() });
    const agents = [first, await startBeside(context, first, flags())];
    const { home } = first;
    // The last two are certain to be on different providers.
    const names = ["raced-a", "raced-b", "chosen-0", "chosen-1"];
    for (const name of names.slice(0, 2)) await home.create(aClaim(name, immediate));
    for (const [index, { nodeName }] of agents.entries())
      await home.create(aClaim(`chosen-${index}`, waiting, { annotations: { [selectedNode]: nodeName } }));

    for (const name of names) {
      await home.waitFor(claims, name, isBound);
      const spec = { ...mounting(name), nodeSelector: { pool }, tolerations: [virtualNodeToleration] };
      await home.create(aPod(name, { spec }));
    }
    for (const name of names) {
      const pod = await home.waitFor("pods", name, ({ spec }) => !!spec.nodeName);
      const [holder, other] = pod.spec.nodeName === first.nodeName ? agents : agents.toReversed();
      await holder.twin.waitFor("pods", name);
      expect(await claimNames(holder.twin)).toContain(name);
      expect(await claimNames(other.twin)).not.toContain(name);
    }
    expect(await claimNames(agents[1].twin)).toContain("chosen-1");
    expect(await claimNames(agents[0].twin)).toContain("chosen-0");
  });
});

test("a pool's node serves a claim that waits for its first pod", async (context) => {
  const agent = await startAgent(context, { start: false });
  const file = `${agent.kubeconfigs.provider}.config`;
  writeFileSync(file, "pools: {linux: {}}");
  await agent.start({ flags: [...storage.flags(), "--node-per-label=kubernetes.io/os", `--config=${file}`] });
  const node = `${agent.nodeName}-linux`;
  await agent.home.create(aClaim("data", waiting));
  await agent.home.create(agent.pod("user", { node, spec: mounting("data") }));
  expect((await agent.home.waitFor("pods", "user", inPhase("Running"))).spec.nodeName).toBe(node);
  expect(await claimNames(agent.twin)).toEqual(["data"]);
});

describe.concurrent("a node that cannot serve a claim", () => {
  test("hands it back to the scheduler if it offers no storage", async (context) => {
    const agent = await startAgent(context);
    await agent.home.create(aClaim("elsewhere", waiting, { annotations: { [selectedNode]: "another-node" } }));
    await agent.home.create(aClaim("here", waiting, { annotations: { [selectedNode]: agent.nodeName } }));
    await waitForWarning(agent.home, "here", "ReschedulingRequired", "--enable-storage");
    const chosenFor = async (name: string) => (await agent.home.get(claims, name)).metadata.annotations[selectedNode];
    await eventually(async () => expect(await chosenFor("here")).toBeUndefined());
    expect(await chosenFor("elsewhere")).toBe("another-node");
  });

  test("names the right that it lacks at home", async (context) => {
    const agent = await startAgent(context, { flags: storage.flags(), start: false });
    const role = uniqueName("no-volumes");
    context.onTestFinished(() => consumer.delete("clusterroles", role));
    await narrowConsumerRole(agent, role, { [volumes]: ["list", "watch"] });
    await agent.start();
    await agent.home.create(aClaim("data", immediate));
    await waitForWarning(agent.home, "data", "ProvisioningFailed", 'cannot list resource "persistentvolumes"');
    expect(await claimNames(agent.twin)).toEqual([]);
  });
});
