import { describe, expect, test, type TestContext } from "vitest";
import { doctor } from "../support/doctor.ts";
import {
  consumer,
  containerTest,
  eventually,
  eventuallyFinds,
  idle,
  isReady,
  shippedRole,
  startAgent,
  uniqueName,
  type Cluster,
} from "../support/index.ts";
import { aConfigMap, aSecret, aService, unscheduled, waitForEvent } from "../support/reflected.ts";
import { aClaim, claimNames, claims, selectedNode, useStorage, waitForWarning } from "../support/storage.ts";
import { copiesFrom, copyName, inPod, teamsOf } from "../support/teams.ts";

// Many namespaces in one twin namespace. This bed has no kube-proxy, so shared-routed.test.ts has DNS and traffic.
const storage = useStorage();
const usual = ["--relay-dns=false", "--twin-patience=3s"];
const copiedKinds = ["pods", "configmaps", "secrets", "services"];
const web = { labels: { app: "web" } };

async function twoTeams(context: TestContext) {
  const agent = await startAgent(context, { namespaces: 2, direct: false, start: false });
  return { agent, ...teamsOf(agent) };
}

/** The twins that the provider has put behind a Service's copy. */
async function behind(lent: Cluster, service: string) {
  const slices = await lent.list("endpointslices", { labelSelector: `kubernetes.io/service-name=${service}` });
  return slices.flatMap(({ endpoints }) => endpoints ?? []).map(({ targetRef }) => targetRef.name);
}

containerTest(
  "two teams with the same names each get their own data, logs and volumes, and one outlives the other",
  async (context) => {
    const { agent, red, blue, lent, mapping } = await twoTeams(context);
    const flags = [...usual, ...storage.flags()];
    await agent.start({ flags: [...flags, ...mapping(red, blue)] });
    const field = (fieldPath: string) => ({ fieldRef: { fieldPath } });
    const container = {
      env: [
        { name: "POD", valueFrom: field("metadata.name") },
        { name: "KEY", valueFrom: { secretKeyRef: { name: "db", key: "key" } } },
        { name: "URL", value: "http://$(WEB_SERVICE_HOST)" },
      ],
      envFrom: [{ configMapRef: { name: "settings" } }],
      volumeMounts: ["data", "me"].map((name) => ({ name, mountPath: `/${name}` })),
    };
    const volumes = [
      { name: "data", persistentVolumeClaim: { claimName: "data" } },
      { name: "me", downwardAPI: { items: [{ path: "name", ...field("metadata.name") }] } },
    ];
    const script = `echo $TEAM >>/data/owners; echo log of $TEAM; ${idle}`;
    await Promise.all(
      [red, blue].map(async (team) => {
        await team.create(aConfigMap("settings", { TEAM: team.namespace, WEB_SERVICE_PORT: "own" }));
        await team.create(aSecret("db", { key: `key of ${team.namespace}` }));
        await team.create(aClaim("data", storage.home.waiting));
        await team.create(aService("web", { selector: web.labels }));
        await team.create(agent.pod("web", { ...web, script, container, spec: { volumes } }));
        await team.waitFor("pods", "web", isReady);
      }),
    );

    for (const team of [red, blue]) {
      const { namespace } = team;
      const { clusterIP } = (await lent.get("services", copyName(team, "web"))).spec;
      const asked =
        'hostname; for each in "$POD" "$KEY" "$URL" "$WEB_SERVICE_PORT" "$(cat /me/name)"; do echo $each; done; cat /data/owners';
      const seen = ["web", "web", `key of ${namespace}`, `http://${clusterIP}`, "own", "web", namespace];
      expect((await inPod(team, "web", asked)).split("\n")).toEqual(seen);
      const hosts = await inPod(team, "web", "env | grep _SERVICE_HOST | cut -d= -f1 | sort");
      expect(hosts.split("\n")).toEqual(["KUBERNETES_SERVICE_HOST", "WEB_SERVICE_HOST"]);
      expect((await team.kubectl(["logs", "web"])).trim()).toBe(`log of ${namespace}`);
      await eventually(async () => expect(await behind(lent, copyName(team, "web"))).toEqual([copyName(team, "web")]));
      await waitForEvent(team, "web", "Started");
      expect((await team.get("pods", "web")).metadata.annotations["twinlet.dev/twin-name"]).toBe(copyName(team, "web"));
    }

    // Blue's data stays, as that of any namespace that is no longer mapped. Red is alone now, and keeps its names.
    const { uid } = (await lent.get("pods", copyName(red, "web"))).metadata;
    const reds = await copiesFrom(red, lent, copiedKinds);
    await agent.restart({ flags: [...flags, ...mapping(red)] });
    await eventually(async () => expect(await copiesFrom(blue, lent, copiedKinds)).toEqual([]));
    expect((await claimNames(lent)).toSorted()).toEqual([red, blue].map((team) => copyName(team, "data")).toSorted());
    expect(await copiesFrom(red, lent, copiedKinds)).toEqual(reds);
    expect((await lent.get("pods", copyName(red, "web"))).metadata.uid).toBe(uid);
    expect(await inPod(red, "web", "cat /data/owners")).toBe(red.namespace);
  },
);

containerTest("events, statuses and kubectl's errors use the pod's own names", async (context) => {
  const { agent, red, blue, mapping } = await twoTeams(context);
  await agent.start({ flags: [...usual, ...mapping(red, blue)] });
  const [pod, missing] = ["p", "s"].map((letter) => letter.repeat(60));
  await red.create(agent.pod(pod, { container: { envFrom: [{ secretRef: { name: missing } }] } }));
  const saying = ({ status }) => status.containerStatuses?.[0].state.waiting?.message;
  expect(saying(await red.waitFor("pods", pod, (each) => saying(each)?.includes("secret")))).toBe(
    `secret "${missing}" not found`,
  );
  const event = await waitForWarning(red, pod, "Failed", `secret "${missing}" not found`);
  expect(event.metadata.name).toMatch(new RegExp(`^${pod}\\.`));
  expect((await red.tryKubectl(["logs", pod])).stderr).toContain(`in pod "${pod}" is waiting to start`);
  expect(await red.kubectl(["describe", "pod", pod])).not.toContain(copyName(red, missing));
  expect(await blue.events(pod)).toEqual([]);

  await red.create(agent.pod("refused", { annotations: { "liqo.io/remote-runtime-class-name": "missing" } }));
  await red.waitFor("pods", "refused", ({ status }) => status.message?.includes('pods "refused" is forbidden'));
});

containerTest(
  "a second namespace joins with nothing renamed or restarted, and neither reaches the other's copies",
  async (context) => {
    const { agent, red, blue, lent, mapping } = await twoTeams(context);
    await agent.start({ flags: [...usual, ...mapping(red)] });
    await red.create(aSecret("db", { key: "red" }));
    await red.create(aService("web", { selector: web.labels }));
    await agent.runPod("web", { ...web, container: { envFrom: [{ secretRef: { name: "db" } }] } });
    await eventually(async () => expect(await behind(lent, "web")).toEqual(["web"]));
    const identities = async () =>
      Promise.all(
        [
          ["pods", "web"],
          ["services", "web"],
          ["secrets", "db"],
        ].map(async ([plural, name]) => (await lent.get(plural, name)).metadata.uid),
      );
    const before = await identities();

    // Blue's pod is waiting already, so that its twin is made as early as the agent allows.
    await agent.stop();
    await blue.create(aSecret("db", { key: "blue" }));
    await blue.create(agent.pod("web", { ...web, container: { envFrom: [{ secretRef: { name: "db" } }] } }));
    const since = Date.now();
    await agent.start({ flags: [...usual, "--twin-patience=1m", ...mapping(blue, red)] });
    await blue.waitFor("pods", "web", isReady);
    expect(await identities()).toEqual(before);
    expect((await red.get("pods", "web")).status.containerStatuses[0].restartCount).toBe(0);
    expect(await behind(lent, "web")).toEqual(["web"]);
    const writes = (await lent.audit(agent.user, { writes: true, since })).map(
      ({ objectRef }) => `${objectRef.resource} ${objectRef.name}`,
    );
    const steps = ["pods web", "services web", `pods ${copyName(blue, "web")}`];
    expect([...new Set(writes)].filter((each) => steps.includes(each))).toEqual(steps);

    // Each names the other's copy, and writes the label by which its Service selects.
    const thief = (name: string, victim: Cluster) => ({
      labels: { ...web.labels, "twinlet.dev/namespace": victim.namespace },
      container: { env: [{ name: "KEY", valueFrom: { secretKeyRef: { name, key: "key", optional: true } } }] },
    });
    await blue.create(aSecret("db-2", { key: "blue" }, { annotations: { "liqo.io/allow-reflection": "true" } }));
    await red.create(aSecret("only-red", { key: "red" }, { annotations: { "liqo.io/allow-reflection": "true" } }));
    await Promise.all([lent.waitFor("secrets", copyName(blue, "db-2")), lent.waitFor("secrets", "only-red")]);
    await red.create(agent.pod(copyName(blue, "web"), thief(copyName(blue, "db-2"), blue)));
    await blue.create(agent.pod("thief", thief("only-red", red)));
    for (const [team, name] of [
      [red, copyName(blue, "web")],
      [blue, "thief"],
    ] as const) {
      await team.waitFor("pods", name, isReady);
      expect(await inPod(team, name, 'echo "[$KEY]"')).toBe("[]");
    }
    await eventually(async () =>
      expect((await behind(lent, "web")).toSorted()).toEqual(["web", copyName(red, copyName(blue, "web"))].toSorted()),
    );

    // The provider's own credentials would open every copy.
    await lent.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "guest" } });
    const annotations = { "kubernetes.io/service-account.name": "guest" };
    await lent.create({ ...aSecret("guest", {}, { annotations }), type: "kubernetes.io/service-account-token" });
    await red.create(agent.pod("token", { container: { envFrom: [{ secretRef: { name: "guest" } }] } }));
    await red.waitFor("pods", "token", ({ status }) => status.message?.includes("is an account's token"));

    // Asking for qualified names now would rename red's twins.
    await agent.stop();
    await agent.start({ flags: [...usual, "--twin-names=qualified", ...mapping(red, blue)], wait: false });
    await eventually(() => !agent.process.isRunning);
    expect(agent.output).toMatch(new RegExp(`would rename the running twin of ${red.namespace}/.*kubectl drain`));
  },
);

describe("with twins that are never scheduled", () => {
  test("* follows the namespaces that its selector matches, and a deleted one takes only its own", async (context) => {
    const { agent, red, blue, lent, mapping } = await twoTeams(context);
    const [key, label] = [
      uniqueName("team"),
      (team: Cluster, value: string | null) =>
        consumer.patch("namespaces", team.namespace, { metadata: { labels: { [key]: value } } }),
    ];
    await agent.start({ flags: [...usual, unscheduled, ...mapping("*"), `--namespace-selector=${key}`] });
    const green = await consumer.createNamespace(uniqueName("green"), { [key]: "yes" });
    for (const team of [red, blue]) await label(team, "yes");
    for (const team of [red, blue, green]) {
      await team.create(aService("web"));
      await team.create(agent.pod("web", { spec: { terminationGracePeriodSeconds: 1 } }));
      await Promise.all(["pods", "services"].map((plural) => lent.waitFor(plural, copyName(team, "web"))));
    }
    const { said } = await doctor(agent, [...mapping("*"), `--namespace-selector=${key}`], { direct: false });
    expect(said["namespace selector"]).toContain(green.namespace);

    await eventually(async () => expect(await copiesFrom(red, lent, copiedKinds)).toHaveLength(5));
    const reds = await copiesFrom(red, lent, copiedKinds);
    await label(blue, null);
    await consumer.delete("namespaces", green.namespace);
    for (const team of [blue, green])
      await eventually(async () => expect(await copiesFrom(team, lent, copiedKinds)).toEqual([]));
    expect(await copiesFrom(red, lent, copiedKinds)).toEqual(reds);
  });

  test("a second agent that would clash is refused, and the way that it is told of works", async (context) => {
    const first = await startAgent(context, { flags: [...usual, unscheduled] });
    const second = await startAgent(context, { direct: false, start: false });
    const lent = first.twin;
    await second.identities.provider.grant(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), lent.namespace);
    const flags = [
      ...usual,
      unscheduled,
      `--foreign-kubeconfig=${second.kubeconfigs.provider}`,
      `--map=${second.home.namespace}=${lent.namespace}`,
    ];
    const refusal = `node ${first.nodeName} maps ${first.home.namespace}=${lent.namespace}, and copies from`;

    const { code, said } = await doctor(second, flags, { direct: false });
    expect([code, said.mapping]).toEqual([1, expect.stringContaining(`FAIL ${refusal}`)]);
    await second.start({ flags, wait: false });
    await eventually(() => !second.process.isRunning);
    expect(second.output).toContain(refusal);
    expect(await second.node()).toBeUndefined();

    await first.home.create(aService("web", { selector: web.labels }));
    await lent.waitFor("services", "web");
    await second.start({ flags: [...flags, "--twin-names=qualified"] });
    await second.home.create(second.pod("web", web));
    await lent.waitFor("pods", copyName(second.home, "web"));
    expect((await lent.get("services", "web")).spec.selector).toMatchObject({
      "twinlet.dev/namespace": first.home.namespace,
    });
  });

  test("a namespace gets no more than its share, and its waiting pods leave the node to the other", async (context) => {
    const { agent, red, blue, lent, mapping } = await twoTeams(context);
    const sizes = ["--capacity=cpu=4", "--namespace-shares=*=50%", "--unschedulable-timeout=0"];
    await agent.start({ flags: [...usual, unscheduled, ...sizes, ...mapping(red, blue)] });
    const asking = (name: string) => agent.pod(name, { container: { resources: { requests: { cpu: "1" } } } });
    const twinsOf = (team: Cluster) => copiesFrom(team, lent, ["pods"]);
    for (const name of ["a", "b", "c", "d", "e"]) await red.create(asking(name));
    const waiting = async () =>
      (await red.list("pods")).filter(({ status }) => status.message?.includes("over its share of the node, cpu=2"));
    await eventually(async () => expect(await waiting()).toHaveLength(3));
    for (const name of ["a", "b"]) await blue.create(asking(name));
    await eventually(async () => expect(await twinsOf(blue)).toHaveLength(2));
    expect(await twinsOf(red)).toHaveLength(2);

    const admitted = await eventuallyFinds(async () =>
      (await red.list("pods")).find(({ metadata }) => metadata.annotations?.["twinlet.dev/twin"]),
    );
    await red.delete("pods", admitted.metadata.name);
    await eventually(async () => expect(await waiting()).toHaveLength(2));
  });

  test("a name in a field that is unknown to us is reported, and a claim of another class is told the remedy", async (context) => {
    const { agent, red, blue, lent, mapping } = await twoTeams(context);
    await agent.start({ flags: [...usual, unscheduled, ...storage.flags(), ...mapping(red, blue)] });
    const anIngress = (name: string, secret: string) => ({
      apiVersion: "networking.k8s.io/v1",
      kind: "Ingress",
      metadata: { name, annotations: { "example.com/auth-secret": secret } },
      spec: { defaultBackend: { service: { name: "web", port: { number: 80 } } } },
    });
    await red.create(anIngress("own", "users"));
    await red.create(anIngress("theirs", copyName(blue, "users")));
    await waitForWarning(red, "own", "ReferenceNotRenamed", "example.com/auth-secret");
    await waitForWarning(red, "theirs", "FailedReflection", "names a copy from another namespace");
    expect(await copiesFrom(red, lent, ["ingresses"])).toEqual([copyName(red, "own")]);

    const annotations = {
      [selectedNode]: agent.nodeName,
      "volume.kubernetes.io/storage-provisioner": "disk.example.com",
    };
    await red.create(aClaim("data", "standard", { annotations }));
    await waitForWarning(red, "data", "VolumeNotReflected", "create the claim again with storageClassName: liqo");
    expect(await lent.list(claims)).toEqual([]);
  });
});
