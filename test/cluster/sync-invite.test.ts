import { writeFileSync } from "node:fs";
import { expect, test, type TestContext } from "vitest";
import { parse } from "yaml";
import { consumer, eventually, provider, startAgent, twinlet, uniqueName } from "../support/index.ts";
import { aSecret, decoded } from "../support/reflected.ts";
import { scratchFiles } from "../support/scratch-files.ts";
import { useKind } from "../support/sync.ts";

const widgets = useKind("Widget");
const tiers = useKind("Tier", { scope: "Cluster" });
const enabled = { enabled: true };

const invite = (...args: string[]) => twinlet(["invite", `--kubeconfig=${provider.kubeconfig}`, ...args]);
const fileOf = (sync) => scratchFiles({ "sync.yaml": JSON.stringify({ sync }) })("sync.yaml");
const secrets = (byName) => ({ secrets: { enabled: true, mappings: { byName } } });

async function aNamespace({ onTestFinished }: TestContext) {
  const made = await provider.createNamespace();
  onTestFinished(() => provider.deleteNamespace(made.namespace));
  return made;
}

async function syncGrantsOf(namespace: string) {
  const query = { fieldSelector: `metadata.name=twinlet-invitation:${namespace}:twinlet-guest` };
  const kinds = ["clusterroles", "clusterrolebindings", "roles", "rolebindings"];
  const lists = await Promise.all(kinds.map((kind) => provider.list(kind, query)));
  return lists.flat().map(({ metadata }) => metadata.namespace ?? "cluster");
}

test("the rights from invite --config and sync rights suffice, and show nothing that is not mapped", async (context) => {
  const agent = await startAgent(context, { start: false });
  const { home, twin } = agent;
  const shared = await aNamespace(context);
  for (const name of ["ca", "private"]) await shared.create(aSecret(name, { key: name }));
  await shared.create(widgets.object("theirs"));
  await provider.create(tiers.object("gold"));
  const file = fileOf({
    toHost: { customResources: { [widgets.name]: enabled } },
    fromHost: {
      customResources: { [tiers.name]: enabled },
      ...secrets({ [`${shared.namespace}/ca`]: `${home.namespace}/root` }),
    },
  });

  const { code, stdout, stderr } = await invite(twin.namespace, "--config", file);
  expect(code, stderr).toBe(0);
  expect(stderr).toContain(`may read and write all ${widgets.name} in namespace ${twin.namespace}`);
  expect(stderr).toContain(`may read all ${tiers.name} cluster-wide`);
  expect(stderr).toContain(`may read secrets named ca in namespace ${shared.namespace}`);
  writeFileSync(agent.kubeconfigs.provider, stdout);
  const account = agent.user.replace("system:serviceaccount:", "");
  const rights = await twinlet(["sync", "rights", file, "--account", account, "--namespaces", home.namespace]);
  await consumer.kubectl(["apply", "-f", "-"], { input: rights.stdout });
  await agent.start({ flags: ["--config", file] });

  await widgets.served();
  await home.create(widgets.object("ours"));
  await twin.waitFor(widgets.name, "ours");
  await twin.patch(widgets.name, "ours/status", { status: { phase: "Ready" } });
  await home.waitFor(widgets.name, "ours", ({ status }) => status?.phase === "Ready");
  await tiers.served();
  await consumer.waitFor(tiers.name, "gold");
  expect(decoded((await home.waitFor("secrets", "root")).data.key)).toBe("ca");

  const guest = provider.as({ token: parse(stdout).users[0].user.token });
  const refused = [
    () => guest.in(shared.namespace).get("secrets", "private"),
    () => guest.in(shared.namespace).list("secrets"),
    () => guest.in(shared.namespace).list(widgets.name),
    () => guest.in(shared.namespace).delete("secrets", "ca"),
    () => guest.delete(tiers.name, "gold"),
    () => guest.list("customresourcedefinitions"),
  ];
  for (const request of refused) await expect(request()).rejects.toMatchObject({ status: 403 });
});

test("a later configuration replaces the earlier one's rights, and revoking ends all", async (context) => {
  const [{ namespace }, first, second] = await Promise.all([1, 2, 3].map(() => aNamespace(context)));
  const importing = (from) =>
    fileOf({
      fromHost: { customResources: { [tiers.name]: enabled }, ...secrets({ [`${from.namespace}/*`]: "in/*" }) },
    });
  await invite(namespace, "--config", importing(first));
  expect((await invite(namespace)).stderr).toContain("keeps the rights of its earlier --config");
  expect(await syncGrantsOf(namespace)).toEqual(["cluster", "cluster", first.namespace, first.namespace]);
  await invite(namespace, "--config", importing(second));
  expect(await syncGrantsOf(namespace)).toEqual(["cluster", "cluster", second.namespace, second.namespace]);
  expect((await invite(namespace, "--revoke")).code).toBe(0);
  expect(await syncGrantsOf(namespace)).toEqual([]);
});

test("grants elsewhere go with the invitation's namespace", async (context) => {
  const { namespace } = await aNamespace(context);
  await invite(namespace, "--config", fileOf({ fromHost: { customResources: { [tiers.name]: enabled } } }));
  expect(await syncGrantsOf(namespace)).toEqual(["cluster", "cluster"]);
  await provider.deleteNamespace(namespace);
  await eventually(async () => expect(await syncGrantsOf(namespace)).toEqual([]));
});

test.for([
  ["a namespaced kind with no mapping", { customResources: { [widgets.name]: enabled } }, "needs mappings.byName"],
  ["a kind whose scope is unknown", { customResources: { "ghosts.example.test": enabled } }, "has no CRD here"],
  ["a namespace that is missing", secrets({ "no-such-namespace/*": "in/*" }), "no-such-namespace"],
  ["a misspelt key", { secrets: { enabeld: true } }, "enabeld"],
])("importing %s is refused before anything is made", async ([, fromHost, cause]) => {
  const namespace = uniqueName("invited");
  const { code, stdout, stderr } = await invite(namespace, "--config", fileOf({ fromHost }));
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
  expect(stderr).toContain(cause);
  expect(await provider.get("namespaces", namespace)).toBeUndefined();
});
