// The engine alone, between two namespaces of one cluster, where a test can hold back its caches and replies.
import { expect, test, type TestContext } from "vitest";
import { Cache } from "../../src/kube/cache.ts";
import { Client } from "../../src/kube/client.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { kubeconfigSource } from "../../src/kube/config/kubeconfig.ts";
import { Recorder } from "../../src/kube/recorder.ts";
import { configMaps } from "../../src/kube/resources.ts";
import { startReflection } from "../../src/reflect/engine.ts";
import { Live } from "../../src/util/live.ts";
import { aMapping } from "../support/context.ts";
import { consumer, eventually, Identity, uniqueName, type Cluster } from "../support/index.ts";
import { aLog } from "../support/loopback-api.ts";
import { aConfigMap } from "../support/reflected.ts";

const ownerLabels = { copy: "yes" };

/** The credential has rights in the two namespaces alone, so each gets a watch of its own. */
async function aPair(context: TestContext) {
  const [from, to] = await Promise.all([consumer.createNamespace(), consumer.createNamespace()]);
  const identity = new Identity(consumer, uniqueName());
  await identity.create();
  const rules = [{ apiGroups: [""], resources: ["configmaps"], verbs: ["*"] }];
  const role = { apiVersion: "rbac.authorization.k8s.io/v1", kind: "Role", metadata: { name: "copier" }, rules };
  for (const { namespace } of [from, to]) await identity.grant(role, namespace);
  const kubeconfig = consumer.bed.path(`${from.namespace}.yaml`);
  await identity.writeKubeconfig(kubeconfig);
  const life = new AbortController();
  context.onTestFinished(async () => {
    life.abort();
    await Promise.all([identity.delete(), ...[from, to].map(({ namespace }) => consumer.deleteNamespace(namespace!))]);
  });
  const start = (holder: string) => {
    const credentials = new Credentials(kubeconfigSource(kubeconfig));
    return reflect(new Client("the cluster", { credentials, signal: life.signal }), from, to, holder);
  };
  return { from, to, start };
}

function reflect(client: Client, from: Cluster, to: Cluster, holder: string) {
  const cluster = { client, log: aLog() };
  const source = new Cache(cluster, configMaps, { labelSelector: "wanted" });
  const target = new Cache(cluster, configMaps, { labelSelector: "copy=yes", lazy: true });
  const twin = ({ metadata: { name }, data }) => ({
    metadata: { namespace: to.namespace, name, labels: ownerLabels },
    data,
  });
  const reflection = startReflection({
    kind: { wanted: () => true, twin },
    source,
    target,
    ownerLabels,
    context: new Live({ mapping: aMapping({ [from.namespace!]: to.namespace! }) }),
    holder,
    recorder: new Recorder(cluster, { component: "test", host: holder }),
    workers: 1,
    log: cluster.log,
  });
  return { client, source, target, reflection };
}

const aSource = (value: string) => aConfigMap("thing", { value }, { labels: { wanted: "yes" } });

test("a node whose watch is behind leaves the copy of a successor alone", async (context) => {
  const { from, to, start } = await aPair(context);
  const [, behind] = [start("ahead"), start("behind")];
  await from.create(aSource("old"));
  await to.waitFor("configmaps", "thing", ({ metadata }) => metadata.annotations["twinlet.dev/nodes"].includes(","));

  behind.source.stop();
  await from.delete("configmaps", "thing");
  await from.create(aSource("new"));
  await eventually(() => behind.target.get({ namespace: to.namespace, name: "thing" })?.data.value === "new");
  expect(await behind.reflection.ensure({ namespace: from.namespace!, name: "thing" })).toBe("later");
  expect((await to.get("configmaps", "thing")).data.value).toBe("new");
});

test("a namespace's first copy is withdrawn, though the reply to its write was lost", async (context) => {
  const { from, to, start } = await aPair(context);
  const { client } = start("only");
  const apply = client.apply.bind(client);
  client.apply = async (...request) => {
    await apply(...request);
    await from.delete("configmaps", "thing");
    throw new Error("the connection was reset");
  };
  await from.create(aSource("brief"));
  await from.waitForDeletion("configmaps", "thing");
  await eventually(async () => expect(await to.list("configmaps", { labelSelector: "copy=yes" })).toEqual([]));
});
