import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { run } from "../bed/commands.ts";
import { doctor } from "../support/doctor.ts";
import { bed, consumer, eventually, provider, startAgent, twinlet, type Agent } from "../support/index.ts";
import { playPod, playRunning, unplacedTwins } from "../support/stage.ts";
import {
  aClaim,
  bindClaim,
  claimNames,
  claims,
  forceDelete,
  mounting,
  useStorage,
  volumes,
  waitForWarning,
} from "../support/storage.ts";

const storage = useStorage();
const remove = (agent: Agent, ...flags: string[]) =>
  twinlet(["remove", agent.nodeName, "--home-kubeconfig", consumer.kubeconfig, ...flags]);
const settings = (from: string) => ({
  apiVersion: "v1",
  kind: "ConfigMap",
  metadata: { name: "settings" },
  data: { from },
});

/** Takes a claim and its volume out of the consumer, as a restore of an older backup does. The agent must be stopped. */
async function forget({ home }: Agent, claim: string, volume: string) {
  await forceDelete(home, claims, claim);
  await forceDelete(consumer, volumes, volume);
  await Promise.all([home.waitForDeletion(claims, claim), consumer.waitForDeletion(volumes, volume)]);
}

describe.concurrent("a consumer that was rebuilt", () => {
  const reader = { container: { envFrom: [{ configMapRef: { name: "settings" } }] } };
  const withId = (id: string) => ({ flags: [...unplacedTwins, `--home-cluster-id=${id}`] });

  /** Leaves twins under one cluster ID, and starts the agent under another, on objects that have new UIDs. */
  async function rebuilt(context) {
    const agent = await startAgent(context, withId("before"));
    const { home } = agent;
    await home.create(settings("before"));
    await Promise.all([playPod(agent, "web"), playPod(agent, "reader", reader)]);
    await agent.stop();
    await home.delete("configmaps", "settings");
    for (const name of ["web", "reader"]) await home.delete("pods", name, { gracePeriodSeconds: 0 });
    await consumer.delete("nodes", agent.nodeName);
    await home.create(settings("after"));
    await agent.start(withId("after"));
    await Promise.all([home.create(agent.pod("web")), home.create(agent.pod("reader", reader))]);
    return agent;
  }

  test("is told the flag that takes its twins and copies back, and that flag works", async (context) => {
    const agent = await rebuilt(context);
    const { home, twin } = agent;
    for (const name of ["web", "reader"]) {
      await home.waitFor("pods", name, ({ status }) =>
        expect(status.message).toMatch(/belongs to cluster ID before; .*--home-cluster-id=before/),
      );
    }
    const meanwhile = await playPod(agent, "new");

    await agent.restart(withId("before"));
    for (const name of ["web", "reader"]) {
      const { uid } = (await home.get("pods", name)).metadata;
      await twin.waitFor("pods", name, ({ metadata }) => metadata.annotations["twinlet.dev/source-uid"] === uid);
      await playRunning(agent, name);
    }
    expect((await twin.get("configmaps", "settings")).data).toEqual({ from: "after" });
    const isTakenOver = ({ metadata }) => metadata.labels["offloading.liqo.io/origin"] === "before";
    expect((await twin.waitFor("pods", "new", isTakenOver)).metadata.uid).toBe(meanwhile.metadata.uid);
    await eventually(async () => expect((await twin.list("secrets")).map(isTakenOver)).toEqual([true, true, true]));
  });

  test("is told by doctor and by remove of the twins that its former ID owns", async (context) => {
    const agent = await rebuilt(context);
    const { said } = await doctor(agent, ["--home-cluster-id=after"]);
    expect(said["cluster ID"]).toMatch(/^warn before owns twins .*--home-cluster-id=before/);
    const { code, stdout } = await remove(agent);
    expect(stdout).toMatch(/Left 2 twins .* cluster ID before.*--home-cluster-id=before/);
    expect([code, (await agent.twin.list("pods")).length]).toEqual([0, 2]);
  });

  test("gives a claim its data again if only its volume was forgotten", async (context) => {
    const agent = await startAgent(context, { flags: [...storage.flags(), ...unplacedTwins] });
    const { home, twin } = agent;
    const template = (await bindClaim(agent, "template", storage.home.immediate)).twin;
    await agent.stop();
    // What a restore leaves if the backup was made while the claim was Pending.
    const claim = await home.create(aClaim("data", storage.home.immediate));
    const annotations = { ...template.metadata.annotations, "twinlet.dev/volume": `pvc-${claim.metadata.uid}` };
    await twin.create(
      aClaim("data", template.spec.storageClassName, { labels: template.metadata.labels, annotations }),
    );

    await agent.start();
    await home.create(agent.pod("db", { spec: mounting("data") }));
    expect((await twin.waitFor("pods", "db")).spec.volumes[0].persistentVolumeClaim.claimName).toBe("data");
    expect(await claimNames(twin)).toEqual(["data", "template"]);
  });

  test("is told of the claims that it forgot, and gets their data back as the manual shows", async (context) => {
    const flags = [...storage.flags(), ...unplacedTwins];
    const agent = await startAgent(context, { flags: [...flags, "--home-cluster-id=before"] });
    const { home, twin } = agent;
    const bind = (name: string) => bindClaim(agent, name, storage.home.immediate);
    const [old, lost] = await Promise.all([bind("data"), bind("lost")]);
    await agent.stop();
    await Promise.all([forget(agent, "data", old.volume), forget(agent, "lost", lost.volume)]);
    await consumer.delete("nodes", agent.nodeName);
    await agent.start({ flags: [...flags, "--home-cluster-id=after"] });

    const empty = await bind("data");
    const { message } = await waitForWarning(home, "data", "EarlierDataFound", `${twin.namespace}/data,`);
    expect(message).toContain("cluster ID before");

    const page = readFileSync(new URL("../../docs/storage.md", import.meta.url), "utf8");
    const [, steps] = /^## After a restore[^]*?^```sh\n([^]*?)^```/m.exec(page)!;
    const names = {
      ml: home.namespace,
      "team-a": twin.namespace,
      "data-6157045b": empty.twin.metadata.name,
      "gpu.yaml": provider.kubeconfig,
    };
    const script = steps.replace(/\b(ml|team-a|data-6157045b|gpu\.yaml)\b/g, (name) => names[name]);
    const variables = [
      `PATH=${dirname(bed.binary("kubectl"))}:${process.env.PATH}`,
      `KUBECONFIG=${consumer.kubeconfig}`,
      `KUBECACHEDIR=${bed.path("kubectl-cache")}`,
    ];
    await run(["env", ...variables, "bash", "-ec", script]);

    await home.create(agent.pod("db", { spec: mounting("data") }));
    expect((await twin.waitFor("pods", "db")).spec.volumes[0].persistentVolumeClaim.claimName).toBe("data");
    expect((await twin.get(claims, "data")).metadata.uid).toBe(old.twin.metadata.uid);

    const { stdout } = await remove(agent, "--delete-data");
    expect(stdout).toContain(`Kept the provider's volume claim ${twin.namespace}/lost, which no volume`);
    expect(await claimNames(twin)).toEqual(["lost"]);
  });
});
