// All that follows from adding one value to the table of kinds.
import { expect, test, vi } from "vitest";
import { parse } from "yaml";
import { Outgoing } from "../../providers/kubernetes/dependencies/outgoing.ts";
import { reflectSimpleKinds } from "../../providers/kubernetes/dependencies/reflections.ts";
import { agentRole } from "../../scripts/generated-rbac.ts";
import { copyPermissions } from "../../src/api/permissions.ts";
import { defineKind, passes } from "../../src/kinds/kind.ts";
import { agentPermissions, copiedResources, kindSettings, kindTable } from "../../src/kinds/table.ts";
import { resource } from "../../src/kube/resources.ts";
import { twinMetadata } from "../../src/translate/metadata.ts";
import { Live } from "../../src/util/live.ts";
import { aContext } from "../../test/support/context.ts";
import { loopbackApi, until } from "../../test/support/loopback-api.ts";
import { parseArguments } from "../flags/parse.ts";
import { reflectionFlags } from "./flags.ts";

const widget = defineKind({
  name: "widget",
  resource: resource("example.com/v1", "Widget", "widgets"),
  plural: "Widgets",
  policies: ["DenyList", "AllowList"],
  permissions: copyPermissions("Widgets", "widgets.example.com", "Widgets are not copied"),
  translation: (policy) => ({
    wanted: (source) => passes(source, policy),
    twin: (source, context) => ({ ...source, metadata: twinMetadata(source.metadata, context) }),
  }),
  selects: (source, pod) => source.spec.app === pod.metadata.labels.app,
});
const table = [...kindTable, widget];

function settingsFrom(...args: string[]) {
  const usage = { name: "agent", summary: "", examples: [], flags: reflectionFlags(table) };
  return kindSettings(parseArguments(usage, args).flags, table);
}

test("a new kind has flags", () => {
  expect(settingsFrom().widget).toEqual({ workers: 3, policy: "DenyList" });
  const { widget: given } = settingsFrom("--widget-reflection-workers=7", "--widget-reflection-type=AllowList");
  expect(given).toEqual({ workers: 7, policy: "AllowList" });
});

test.for([
  ["consumer", ["get", "list", "watch"]],
  ["provider", ["get", "list", "watch", "create", "patch", "delete"]],
] as const)("a new kind is in the %s's role", ([side, verbs]) => {
  const { rules } = parse(agentRole(side, agentPermissions(table)));
  expect(rules).toContainEqual({ apiGroups: ["example.com"], resources: ["widgets"], verbs });
});

test("a new kind's copies are removed with the node", () => {
  expect(copiedResources(table)).toContain(widget.resource);
});

test("a pod that a new kind selects waits for both clusters' lists, is woken by each, and then has its copy", async () => {
  const written = [];
  async function aCluster(objects: object[]) {
    let open;
    const opened = new Promise((resolve) => (open = resolve));
    const api = await loopbackApi("http", (call) => {
      if (call.query.watch) return call.response.flushHeaders();
      if (call.request.method === "GET") return void opened.then(() => call.list(1, objects));
      written.push(call.body);
      call.reply(200, { ...call.body, metadata: { ...call.body.metadata, uid: "copy", resourceVersion: "2" } });
    });
    return { open, cluster: api.connect() };
  }
  const source = { metadata: { namespace: "home", name: "w", uid: "u", resourceVersion: "1" }, spec: { app: "web" } };
  const [home, provider] = await Promise.all([aCluster([source]), aCluster([])]);
  const context = new Live({ ...aContext(), rules: { builtIn: {} } });
  const options = {
    home: home.cluster,
    provider: provider.cluster,
    translation: context,
    syncContext: context,
    kinds: settingsFrom(),
  };
  const [{ dependency }] = reflectSimpleKinds(new Outgoing(options, {}), [widget]);
  const waiter = { pod: { metadata: { namespace: "home", name: "web", labels: { app: "web" } } }, wake: vi.fn() };

  for (const [index, { open }] of [home, provider].entries()) {
    const waiting = { message: expect.stringContaining("has not listed its Widgets yet"), requeueAt: Infinity };
    await expect(dependency(waiter)).rejects.toMatchObject(waiting);
    expect(waiter.wake).toHaveBeenCalledTimes(index);
    open();
    await until(() => expect(waiter.wake).toHaveBeenCalledTimes(index + 1));
  }
  await dependency(waiter);
  expect(written).toMatchObject([{ metadata: { namespace: "away", name: "w" }, spec: { app: "web" } }]);
});
