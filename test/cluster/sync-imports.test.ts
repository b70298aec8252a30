import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { consumer, provider } from "../support/beds.ts";
import { eventually } from "../support/eventually.ts";
import { uniqueName } from "../support/names.ts";
import { aConfigMap, aSecret, caughtUp, decoded, offload, unscheduled } from "../support/reflected.ts";
import { grantSyncRights } from "../support/sync-rights.ts";
import { startKind, startSyncAgent, useKind, useSyncAgent } from "../support/sync.ts";
import { twinlet } from "../support/twinlet.ts";

const made: [typeof consumer, string][] = [];
function place(cluster, name) {
  made.push([cluster, uniqueName(name)]);
  return cluster.in(made.at(-1)[1]);
}
afterAll(() => Promise.all(made.map(([cluster, name]) => cluster.delete("namespaces", name))));

const names = async (cluster, plural) => (await cluster.list(plural)).map(({ metadata }) => metadata.name);
const byName = (mappings, more = {}) => ({
  enabled: true,
  scope: "Namespaced",
  mappings: { byName: mappings },
  ...more,
});

describe("with every form of mapping", () => {
  const [issuer, example] = [
    useKind("ClusterIssuer", { scope: "Cluster" }),
    useKind("Example", { statusSubresource: false }),
  ];
  const [foo, single] = [place(provider, "foo"), place(provider, "single")];
  const [bar, baz, mine] = [place(consumer, "bar"), place(consumer, "baz"), place(consumer, "mine")];
  const config = ({ home }) => ({
    sync: {
      fromHost: {
        customResources: {
          [issuer.name]: { enabled: true, scope: "Cluster" },
          [`${example.name}/v1`]: byName(
            {
              [`${foo.namespace}/*`]: `${bar.namespace}/*`,
              [`${foo.namespace}/special`]: `${baz.namespace}/renamed`,
              [`${single.namespace}/one`]: `${baz.namespace}/one`,
              "/my-cm": `${baz.namespace}/my-cm`,
              "": mine.namespace,
            },
            {
              patches: [
                {
                  path: "metadata.annotations[*]",
                  reverseExpression: "value.startsWith('www.') ? value.slice(4) : value",
                },
              ],
            },
          ),
        },
        secrets: {
          enabled: true,
          mappings: { byName: { [`${single.namespace}/pull`]: `${home.namespace}/registry` } },
        },
        configMaps: {
          enabled: true,
          mappings: { byName: { [`${foo.namespace}/*`]: `${bar.namespace}/*`, "": home.namespace } },
        },
      },
    },
  });
  const agent = useSyncAgent({}, { start: false, flags: [unscheduled] });

  test("the agent starts, with its twin namespace as its own", async () => {
    const kubeconfig = parse(readFileSync(agent.kubeconfigs.provider, "utf8"));
    kubeconfig.contexts[0].context.namespace = agent.twin.namespace;
    writeFileSync(agent.kubeconfigs.provider, stringify(kubeconfig));
    await grantSyncRights(agent, stringify(config(agent)), agent.twin.namespace);
    agent.writeConfig(config);
    await agent.start();
    await Promise.all([issuer.served(), example.served()]);
    expect(agent.logs.filter(({ msg }) => msg.includes("is not synced"))).toEqual([]);
  });

  test("a cluster-scoped object comes home with its status, and follows its source", async () => {
    await provider.create(issuer.object("ca", { kind: "selfSigned" }));
    await provider.patch(issuer.name, "ca/status", { status: { ready: true } });
    const copy = await consumer.waitFor(issuer.name, "ca", ({ status }) => status?.ready === true);
    expect(copy.spec).toEqual({ kind: "selfSigned" });
    await consumer.patch(issuer.name, "ca/status", { status: { ready: false } });
    await consumer.waitFor(issuer.name, "ca", ({ status }) => status.ready === true);
    await provider.delete(issuer.name, "ca");
    await consumer.waitForDeletion(issuer.name, "ca");
  });

  test("each object goes where its first mapping says, into namespaces that are made for it", async () => {
    await Promise.all([
      ...["plain", "special"].map((name) => foo.create(example.object(name))),
      ...["other", "one"].map((name) => single.create(example.object(name))),
      ...["my-cm", "rest"].map((name) => agent.twin.create(example.object(name))),
    ]);
    await eventually(async () => {
      const all = await Promise.all([bar, baz, mine].map((each) => names(each, example.name)));
      expect(all).toEqual([["plain"], ["my-cm", "one", "renamed"], ["rest"]]);
    });
  });

  test("a patch is applied on the way, and an edit on the provider follows", async () => {
    await foo.create(example.object("site", { replicas: 2 }, { annotations: { address: "www.example.test" } }));
    expect((await bar.waitFor(example.name, "site")).metadata.annotations.address).toBe("example.test");
    await foo.patch(example.name, "site", { spec: { replicas: 4 }, status: { seen: 1 } });
    await bar.waitFor(example.name, "site", ({ spec, status }) => spec.replicas === 4 && status.seen === 1);
  });

  test("edits, additions and deletions at home are undone, and the provider is not written", async () => {
    const source = await foo.create(example.object("fixed", { replicas: 2 }));
    await bar.waitFor(example.name, "fixed");
    await bar.patch(example.name, "fixed", { spec: { extra: true }, metadata: { labels: { mine: "yes" } } });
    const restored = await bar.waitFor(example.name, "fixed", ({ spec }) => !spec.extra);
    expect(restored.metadata.labels.mine).toBeUndefined();
    await bar.patch(example.name, "fixed", { spec: { replicas: 9 }, metadata: { labels: null } });
    await bar.waitFor(example.name, "fixed", ({ spec, metadata }) => spec.replicas === 2 && !!metadata.labels);
    await bar.delete(example.name, "fixed");
    await bar.waitFor(example.name, "fixed", ({ metadata }) => metadata.uid !== restored.metadata.uid);
    expect(await foo.get(example.name, "fixed")).toEqual(source);
  });

  test("an object of the consumer's own under that name is left alone, and the clash is reported", async () => {
    const own = await bar.create(example.object("taken", { mine: true }));
    await foo.create(example.object("taken"));
    await agent.nodeWarning(`${bar.namespace}/taken that is not ours`);
    await foo.delete(example.name, "taken");
    await foo.create(example.object("marker"));
    await bar.waitFor(example.name, "marker");
    expect(await bar.get(example.name, "taken")).toEqual(own);
  });

  test("a Secret is imported under another name, made anew if immutable, and reaches a pod that needs it", async () => {
    await single.create({ ...aSecret("pull", { key: "one" }), immutable: true });
    await agent.home.waitFor("secrets", "registry");
    await single.delete("secrets", "pull");
    await single.create({ ...aSecret("pull", { key: "two" }), immutable: true });
    await agent.home.waitFor("secrets", "registry", ({ data }) => decoded(data.key) === "two");
    await offload(agent, "user", { spec: { volumes: [{ name: "key", secret: { secretName: "registry" } }] } });
    expect(decoded((await agent.twin.get("secrets", "registry")).data.key)).toBe("two");
  });

  test("ConfigMaps of the twin namespace come home and do not go back, and our own copies do not come home", async () => {
    const source = await agent.twin.create(aConfigMap("theirs", { a: "1" }));
    const own = await agent.home.create(aConfigMap("ours", { b: "2" }));
    await agent.twin.waitFor("configmaps", "ours");
    await agent.home.waitFor("configmaps", "theirs");
    await caughtUp(agent, "configmaps");
    expect(await agent.twin.get("configmaps", "theirs")).toEqual(source);
    expect(await agent.home.get("configmaps", "ours")).toEqual(own);
    const warnings = (await consumer.in("default").events(agent.nodeName)).map(({ message }) => message);
    expect(warnings.filter((message) => message.includes("ConfigMap"))).toEqual([]);
  });

  test("a restart rewrites nothing, and catches up with what was deleted meanwhile", async () => {
    await agent.stop();
    await foo.delete(example.name, "plain");
    await foo.create(example.object("zz-late"));
    const since = new Date();
    await agent.start();
    await Promise.all([bar.waitForDeletion(example.name, "plain"), bar.waitFor(example.name, "zz-late")]);
    await foo.create(aConfigMap("late"));
    await bar.waitFor("configmaps", "late");
    // An object can be read before its write is in the audit log.
    const writes = await eventually(async () => {
      const logged = await consumer.audit(agent.user, { writes: true, since });
      expect(logged.map(({ objectRef }) => objectRef.name)).toContain("late");
      return logged;
    });
    const kinds = [example.plural, issuer.plural, "secrets", "configmaps", "customresourcedefinitions"];
    const ofImports = writes.filter(({ objectRef }) => kinds.includes(objectRef.resource));
    expect(ofImports.map(({ verb, objectRef }) => `${verb} ${objectRef.name}`).sort()).toEqual([
      "create late",
      "create zz-late",
      "delete plain",
    ]);
  });

  test("a changed mapping moves its copies, without a restart", async () => {
    const changed = config(agent);
    changed.sync.fromHost.customResources[`${example.name}/v1`] = byName({
      [`${foo.namespace}/special`]: `${bar.namespace}/moved`,
    });
    await agent.configure(changed);
    await eventually(async () => {
      const all = await Promise.all([bar, baz, mine].map((each) => names(each, example.name)));
      expect(all).toEqual([["moved", "taken"], [], []]);
    });
  });
});

test("a kind of the wrong scope is held back with advice", async (context) => {
  const kind = await startKind(context);
  const agent = await startSyncAgent(context, {
    sync: { fromHost: { customResources: { [kind.name]: { enabled: true } } } },
  });
  expect((await agent.nodeWarning(kind.name)).message).toContain("needs scope: Namespaced and mappings.byName");
});

test("twinlet remove takes back copies and imports, and keeps the CRDs and the originals", async (context) => {
  const [widget, issuer] = [await startKind(context), await startKind(context, "Issuer", { scope: "Cluster" })];
  const agent = await startSyncAgent(context, {
    sync: {
      toHost: { customResources: { [widget.name]: { enabled: true } } },
      fromHost: { customResources: { [issuer.name]: { enabled: true } } },
    },
  });
  await Promise.all([widget.served(), issuer.served()]);
  await Promise.all([agent.home.create(widget.object("out")), provider.create(issuer.object("in"))]);
  await Promise.all([agent.twin.waitFor(widget.name, "out"), consumer.waitFor(issuer.name, "in")]);
  await consumer.waitFor(
    "nodes",
    agent.nodeName,
    ({ metadata }) => JSON.parse(metadata.annotations["twinlet.dev/agent"]).kinds?.length === 2,
  );

  expect(await twinlet(["remove", agent.nodeName, "--home-kubeconfig", consumer.kubeconfig])).toMatchObject({
    code: 0,
  });
  const left = await Promise.all([
    names(agent.twin, widget.name),
    names(consumer, issuer.name),
    names(agent.home, widget.name),
    names(provider, issuer.name),
  ]);
  expect(left).toEqual([[], [], ["out"], ["in"]]);
});

test("a configuration in a ConfigMap may come late, or as UTF-16", async (context) => {
  const issuer = await startKind(context, "Issuer", { scope: "Cluster" });
  const text = stringify({ sync: { fromHost: { customResources: { [issuer.name]: { enabled: true } } } } });
  const agent = await startSyncAgent(context, text, { start: false });
  await agent.start({ flags: [`--config-map=${agent.home.namespace}/sync`] });
  await agent.nodeWarning(`there is no ConfigMap ${agent.home.namespace}/sync`);
  await provider.create(issuer.object("ca"));
  await agent.home.create({
    ...aConfigMap("sync"),
    binaryData: { "vcluster.yaml": Buffer.from(`\ufeff${text}`, "utf16le").toString("base64") },
  });
  await issuer.served();
  expect((await consumer.waitFor(issuer.name, "ca")).metadata.labels["twinlet.dev/imported"]).toBe("mapped");
});
