import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { eventually, twinlet, uniqueName } from "../support/index.ts";
import { asServiceAccount, consumerId, providerId, usePeeredClusters } from "../support/peered.ts";
import { aConfigMap, aSecret } from "../support/reflected.ts";
import { CustomKind } from "../support/sync.ts";

const [widgets, gizmos, gadgets, plans] = ["Widget", "Gizmo", "Gadget", "Plan"].map((name) => new CustomKind(name));
const tiers = new CustomKind("Tier", { scope: "Cluster" });
const enabled = { enabled: true };
const tenant = `liqo-tenant-${providerId}`;
let home, twin;

const peered = usePeeredClusters(
  {
    consumer: { flags: ["--agent-config-map=twinlet-controller-sync"] },
    provider: {
      start: false,
      flags: [`--tenant-kinds=${widgets.name},${gizmos.name}`, `--tenant-imports=${tiers.name},${plans.name}`],
    },
  },
  async ({ provider, controllers }) => {
    await Promise.all([widgets, gizmos, gadgets, plans, tiers].map((kind) => kind.install(provider)));
    await controllers.provider.start();
    await upgradeChart({});
    await peered.peer();
    ({ home, twin } = await peered.offload("shop"));
  },
);

function fileOf(values) {
  const path = peered.bed.path(`${uniqueName("values")}.yaml`);
  writeFileSync(path, JSON.stringify(values));
  return path;
}

/** Applies the parts of the consumer's chart that depend on the value `sync`. */
async function upgradeChart(sync) {
  const { stdout } = await twinlet(["install", "-o", "yaml", "-f", fileOf({ sync })]);
  for (const object of parseAllDocuments(stdout).map((document) => document.toJS()))
    if (["Namespace", "ConfigMap", "Role", "ClusterRole"].includes(object.kind)) await peered.consumer.apply(object);
}

async function tenantMay(verb: string, { group, plural }: CustomKind, namespace?: string) {
  const spec = {
    user: "an-agent",
    groups: [consumerId],
    resourceAttributes: { verb, group, resource: plural, namespace },
  };
  const review = { apiVersion: "authorization.k8s.io/v1", kind: "SubjectAccessReview", spec };
  return (await peered.provider.create(review)).status.allowed;
}

async function exportOne(kind: CustomKind) {
  await kind.served(peered.consumer);
  await home.create(kind.object("one"));
  await twin.waitFor(kind.name, "one");
  await twin.patch(kind.name, "one/status", { status: { phase: "Ready" } });
  await home.waitFor(kind.name, "one", ({ status }) => status?.phase === "Ready");
}

test("a tenant may write the listed kinds in its twins, and read the listed cluster-scoped ones", async () => {
  await eventually(async () => (await tenantMay("create", widgets, twin.namespace)) && tenantMay("list", tiers));
  expect(await tenantMay("create", gadgets, twin.namespace)).toBe(false);
  expect(await tenantMay("list", widgets, "default")).toBe(false);
  expect(await tenantMay("delete", tiers)).toBe(false);
  expect(await tenantMay("list", plans)).toBe(false);
  expect(peered.controllers.provider.output).toContain(`${plans.name} is not granted, since it is namespaced`);
});

test("a change to the chart's sync value reaches a running agent, with the rights for it", async () => {
  const [before] = peered.agents.running(providerId).map(({ pid }) => pid);
  await peered.provider.create(tiers.object("gold"));
  await twin.create(aSecret("ca"));
  await upgradeChart({
    toHost: { customResources: { [widgets.name]: enabled } },
    fromHost: {
      customResources: { [tiers.name]: enabled },
      secrets: { enabled: true, mappings: { byName: { [`${twin.namespace}/ca`]: "inbox/ca" } } },
    },
  });
  await exportOne(widgets);
  await tiers.served(peered.consumer);
  await peered.consumer.waitFor(tiers.name, "gold");
  await peered.consumer.in("inbox").waitFor("secrets", "ca");
  expect(peered.agents.running(providerId).map(({ pid }) => pid)).toEqual([before]);

  const agent = await asServiceAccount(peered.consumer, tenant, providerId);
  for (const namespace of ["default", "liqo"])
    await expect(agent.in(namespace).list("secrets")).rejects.toMatchObject({ status: 403 });
});

test("a VirtualNode's own ConfigMap syncs an allowed kind, and says why another is held back", async () => {
  const config = { sync: { toHost: { customResources: { [gizmos.name]: enabled, [gadgets.name]: enabled } } } };
  const rights = await twinlet([
    "sync",
    "rights",
    fileOf(config),
    `--account=${tenant}:${providerId}`,
    "--namespaces=shop",
  ]);
  await peered.consumer.kubectl(["apply", "-f", "-"], { input: rights.stdout });
  await peered.tenantAtHome().create(aConfigMap("own", { "config.yaml": JSON.stringify(config) }));
  const annotations = { "twinlet.dev/sync-config": "own" };
  await peered.tenantAtHome().patch("virtualnodes", providerId, { metadata: { annotations } });

  await exportOne(gizmos);
  await eventually(async () => {
    const warnings = (await peered.consumer.in("default").events(providerId)).filter(({ type }) => type === "Warning");
    expect(warnings.map(({ message }) => message)).toContainEqual(expect.stringMatching(`${gadgets.name}.*forbidden`));
  });
  expect(await peered.consumer.get("customresourcedefinitions", gadgets.name)).toBeUndefined();
});

test("unpeer ends the rights on both sides", async () => {
  await peered.cli(["unoffload", "namespace", "shop", "--skip-confirm"]);
  await peered.cli(["unpeer", peered.remote(), "--skip-confirm"]);
  await peered.provider.waitForDeletion("clusterrolebindings", "twinlet-tenant-sync");
  await eventually(
    async () => !(await tenantMay("list", tiers)) && !(await tenantMay("create", widgets, twin.namespace)),
  );
  expect(
    await peered.consumer.list("rolebindings", { fieldSelector: `metadata.name=twinlet-node-sync:${providerId}` }),
  ).toEqual([]);
});
