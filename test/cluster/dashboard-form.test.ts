import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { afterTest } from "../support/after-test.ts";
import { expectAccessible, narrow, screenshots, useBrowser } from "../support/browser.ts";
import { formOn } from "../support/dashboard-form.ts";
import { consumer, eventuallySucceeds, Identity, Link, uniqueName } from "../support/index.ts";

const browser = useBrowser();
const namespace = uniqueName();
const home = consumer.in(namespace);
const group = `${namespace}.example.com`;
const [workspaceRef, profileRef] = [`workspace.${group}/WorkspaceRef`, `profile.${group}/ProfileRef`];
const markup = "<b>Bold</b> **or** <img src=x>";

const text = { type: "string" };
const object = (properties, required?) => ({ type: "object", properties, required });
const anything = { type: "object", "x-kubernetes-preserve-unknown-fields": true };
const reference = object({ name: text, namespace: text }, ["name"]);
const nested = (depth) => (depth ? object({ next: nested(depth - 1) }) : text);

const resources = {
  description: "The object that contains assigned resources",
  ...object(
    {
      cpu: { description: "Number of cores, from 1 to 8", type: "integer", minimum: 1, maximum: 8 },
      memory: { description: "How much RAM, in units of M or G", type: "string", pattern: "^[0-9]+[MG]$" },
      reservedCpuPercentage: { description: markup, type: "integer", minimum: 1, maximum: 100 },
    },
    ["cpu", "memory"],
  ),
};
const widgetSpec = {
  ...object({
    size: { ...text, enum: ["small", "large"], default: "small" },
    enabled: { type: "boolean" },
    ratio: { type: "number" },
    port: { "x-kubernetes-int-or-string": true },
    surge: { "x-kubernetes-int-or-string": true },
    code: { ...text, pattern: "(?i)^[a-z]+\\z" },
    tags: { type: "array", items: text },
    routes: { type: "array", items: object({ host: text, weight: { type: "integer", maximum: 9 } }, ["host"]) },
    quotas: { type: "object", additionalProperties: { type: "integer", minimum: 0 } },
    zones: { type: "object", additionalProperties: object({ city: text }) },
    extra: anything,
    backup: object({ target: text, keep: { type: "integer", default: 3 } }, ["target"]),
  }),
  "x-kubernetes-preserve-unknown-fields": true,
};
const rule = { rule: "self.metadata.name != 'taboo'", message: "that name is taboo" };
const schemas = {
  Workspace: object({ spec: object({ title: text }) }),
  Profile: object({ spec: object({ title: text }) }),
  Lab: object({ spec: object({ resources, [workspaceRef]: reference, [profileRef]: reference }, ["resources"]) }),
  Widget: { ...object({ spec: widgetSpec, status: object({ phase: text }) }), "x-kubernetes-validations": [rule] },
  Blob: anything,
  Well: object({ spec: nested(30) }),
};

const idOf = (kind) => `${kind.toLowerCase()}s.${group}`;
const a = (kind, name, rest = {}) => ({ apiVersion: `${group}/v1`, kind, metadata: { name }, ...rest });
let dashboard;

beforeAll(async () => {
  await consumer.createNamespace(namespace);
  for (const [kind, openAPIV3Schema] of Object.entries(schemas))
    await consumer.create({
      apiVersion: "apiextensions.k8s.io/v1",
      kind: "CustomResourceDefinition",
      metadata: { name: idOf(kind) },
      spec: {
        group,
        scope: kind === "Workspace" ? "Cluster" : "Namespaced",
        names: { kind, plural: `${kind.toLowerCase()}s` },
        versions: [{ name: "v1", served: true, storage: true, schema: { openAPIV3Schema } }],
      },
    });
  for (const kind of Object.keys(schemas)) await eventuallySucceeds(() => consumer.list(idOf(kind)));
  await consumer.create(a("Workspace", "physics"));
  await home.create(a("Profile", "student"));
  dashboard = await browser.dashboard(consumer);
});

afterAll(async () => {
  for (const kind of Object.keys(schemas)) await consumer.delete("customresourcedefinitions", idOf(kind));
  await consumer.deleteNamespace(namespace);
});

async function creating(kind, name, on = dashboard) {
  const page = await browser.open(on, `/create/${kind}?namespace=${namespace}`);
  const form = formOn(page);
  await form.fill("name", name);
  await form.press("Next");
  return { page, form };
}

async function editing(kind, name) {
  const page = await browser.open(dashboard, `/edit/${kind}/${namespace}/${name}`);
  return { page, form: formOn(page) };
}

/** A dashboard that may only read and create Labs, through a link that can be cut. */
async function restricted() {
  const [identity, link] = [new Identity(consumer, uniqueName()), await Link.to(consumer)];
  const folder = mkdtempSync(join(tmpdir(), "twinlet-form-"));
  afterTest(async () => {
    link.close();
    rmSync(folder, { recursive: true });
    await identity.delete();
  });
  await identity.create();
  const rules = [{ apiGroups: [group], resources: ["labs"], verbs: ["create", "get", "list", "watch"] }];
  await identity.grant(
    { apiVersion: "rbac.authorization.k8s.io/v1", kind: "Role", metadata: { name: "labs" }, rules },
    namespace,
  );
  await identity.writeKubeconfig(join(folder, "config"), link.server);
  return { link, limited: await browser.dashboard(join(folder, "config")) };
}

test("described, bounded fields and references make an object, after a dry run", async () => {
  const page = await browser.open(dashboard, `/create/${idOf("Lab")}`);
  const form = formOn(page);
  await form.fill("name", "optics");
  await form.pick("namespace", namespace);
  await form.addEntry("labels", 1, "example.com/team", "light");
  await screenshots(page, "form-basics");
  await expectAccessible(page);
  await form.field("name").press("Enter");

  await form.sees(markup);
  const titles = await page.locator(".form-title:has(.form-required)").allTextContents();
  expect(titles).toEqual(["resourcesrequired", "cpurequired", "memoryrequired"]);
  await form.fill("cpu", "9");
  await form.faultAt(form.field("cpu"), "Must be at most 8.");
  await form.fill("memory", "lots");
  await form.faultAt(form.field("memory"), "Must match");
  await form.pick(workspaceRef, "physics");
  await form.pick(profileRef, `${namespace}/student`);
  await screenshots(page, "form-fields");
  await expectAccessible(page);
  await form.fill("cpu", "8");
  await form.fill("memory", "4G");
  await form.review();
  expect((await home.list(idOf("Lab"))).map(({ metadata }) => metadata.name)).not.toContain("optics");
  await screenshots(page, "form-review");
  await expectAccessible(page);
  await form.finish("Create");

  const lab = await home.get(idOf("Lab"), "optics");
  expect(lab.metadata.labels).toEqual({ "example.com/team": "light" });
  expect(lab.spec).toEqual({
    resources: { cpu: 8, memory: "4G" },
    [workspaceRef]: { name: "physics" },
    [profileRef]: { name: "student", namespace },
  });
});

test("every kind of input gives a value of its type", async () => {
  const { page, form } = await creating(idOf("Widget"), "full");
  await form.pick("size", "large");
  await form.pick("enabled", "false");
  await form.field("ratio").pressSequentially("1.05");
  await form.fill("port", "8080");
  await form.fill("surge", "25%");
  await form.fill("code", "ABC");
  for (const [index, tag] of ["a", "b", "c"].entries()) {
    await form.press("Add to tags");
    await form.fill(`tags ${index + 1}`, tag);
  }
  await form.press("Move tags 3 up");
  await form.press("Remove tags 1");
  await form.press("Add to routes");
  await form.field("host").pressSequentially("ac");
  await page.keyboard.press("ArrowLeft");
  await page.keyboard.type("bb");
  await form.addEntry("quotas", 1, "nvidia.com/gpu", "2");
  await form.addEntry("quotas", 2, "cpu", "0");
  await form.press("Add to zones");
  await form.fill("city", "Turin");
  await page.getByLabel("Key 1 of zones").pressSequentially("eu.south");
  await form.fill("extra", "any: [1, { thing: true }]");
  await form.press("Add backup");
  await form.fill("target", "tape");
  await screenshots(page, "form-widgets");
  await expectAccessible(page);
  await page.setViewportSize(narrow);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(narrow.width);
  await form.review();
  await form.finish("Create");

  expect((await home.get(idOf("Widget"), "full")).spec).toEqual({
    size: "large",
    enabled: false,
    ratio: 1.05,
    port: 8080,
    surge: "25%",
    code: "ABC",
    tags: ["c", "b"],
    routes: [{ host: "abbc" }],
    quotas: { "nvidia.com/gpu": 2, cpu: 0 },
    zones: { "eu.south": { city: "Turin" } },
    extra: { any: [1, { thing: true }] },
    backup: { target: "tape", keep: 3 },
  });
});

test("the form invents nothing, and shares its object with the YAML view", async () => {
  const { page, form } = await creating(idOf("Widget"), "both");
  await form.fill("port", "1");
  expect(await form.field("target").count()).toBe(0);
  expect(await form.button("Add status").count()).toBe(0);
  for (const button of ["Add backup", "Remove backup", "Add to tags", "Remove tags 1", "Add to quotas", "Edit as YAML"])
    await form.press(button);
  const head = `apiVersion: ${group}/v1\nkind: Widget\nmetadata:\n  namespace: ${namespace}\n  name: both\n`;
  expect(await form.yaml.inputValue()).toBe(`${head}spec:\n  port: 1\n`);

  await form.yaml.fill(`${head}spec: [`);
  await form.sees(/at line 6/);
  await form.press("Edit as form");
  await form.press("Next");
  expect(await form.yaml.inputValue()).toBe(`${head}spec: [`);
  await screenshots(page, "form-yaml");
  await expectAccessible(page);

  await form.yaml.fill(`${head}spec: { port: http, tags: oops, backup: [1] }`);
  await form.press("Edit as form");
  expect(await form.field("port").inputValue()).toBe("http");
  await form.faultAt(form.field("tags"), "Must be a list.");
  await form.fill("tags", "[x]");
  await form.fill("backup", "");
  await form.press("Edit as YAML");
  expect(await form.yaml.inputValue()).toBe(`${head}spec:\n  port: http\n  tags:\n    - x\n`);
});

test("text that the object cannot hold keeps the user on the step", async () => {
  const { page, form } = await creating(idOf("Widget"), "held");
  const focused = () => page.locator(":focus").inputValue();
  await form.fill("extra", "a: [");
  await form.press("Next");
  expect(await focused()).toBe("a: [");
  await form.fill("extra", "");
  await form.addEntry("quotas", 1, "cpu", "1");
  await form.press("Add to quotas");
  await form.fill("Key 2 of quotas", "cpu");
  await form.press("Next");
  await form.sees("This key is given twice.");
  expect(await focused()).toBe("cpu");
});

test("the API server's errors stand beside their fields, and the rest at the top", async () => {
  const { page, form } = await creating(idOf("Widget"), "taboo");
  await form.fill("code", "123");
  await form.press("Add to routes");
  await form.fill("weight", "10");
  await form.addEntry("quotas", 1, "nvidia.com/gpu", "-1");
  await form.press("Next");
  await form.faultAt(form.field("code"), "in body should match");
  await form.faultAt(form.field("host"), "Required value");
  await form.faultAt(form.field("weight"), "less than or equal to 9");
  await form.faultAt(form.field("nvidia.com/gpu"), "greater than or equal to 0");
  expect(await page.locator(":focus").inputValue()).toBe("123");
  await screenshots(page, "form-refused");
  await expectAccessible(page);

  await form.fill("code", "abc");
  expect(await form.field("code").getAttribute("aria-invalid")).toBe("false");
  await form.press("Remove routes 1");
  await form.press("Remove nvidia.com/gpu");
  await form.press("Next");
  await page.getByRole("alert").getByText("that name is taboo").waitFor();

  await form.press("Basics");
  await form.fill("name", "Not A Name");
  await form.press("Review");
  await form.faultAt(form.field("name"), "RFC 1123");
  await home.create(a("Widget", "taken"));
  await form.fill("name", "taken");
  await form.press("Review");
  await form.faultAt(form.field("name"), "already exists");
});

test("an edit keeps what the form does not show, and a new status is no conflict", async () => {
  const spec = { port: 1, code: "x", unlisted: { deep: [1] }, tags: ["two\nlines", ""], backup: { target: "" } };
  const metadata = {
    name: "kept",
    ownerReferences: [
      {
        apiVersion: "v1",
        kind: "Namespace",
        name: namespace,
        uid: (await consumer.get("namespaces", namespace)).metadata.uid,
      },
    ],
  };
  const before = await home.create(a("Widget", "kept", { metadata, spec, status: { phase: "Old" } }));
  const { form } = await editing(idOf("Widget"), "kept");
  await form.fill("port", "2");
  await form.fill("code", "");
  await form.review();
  await home.patch(idOf("Widget"), "kept", { status: { phase: "New" } });
  await form.finish("Save");

  const after = await home.get(idOf("Widget"), "kept");
  expect(after.spec).toEqual({ ...before.spec, port: 2, code: undefined });
  expect(after.metadata.ownerReferences).toEqual(metadata.ownerReferences);
  expect(after.status).toEqual({ phase: "New" });
});

test("a Deployment is edited in one field and no other", async () => {
  const [labels, containers] = [{ app: "web" }, [{ name: "web", image: "web:1", resources: { limits: { cpu: "1" } } }]];
  const spec = {
    replicas: 0,
    paused: true,
    selector: { matchLabels: labels },
    template: { metadata: { labels }, spec: { containers } },
  };
  const before = await home.create({ apiVersion: "apps/v1", kind: "Deployment", metadata: { name: "web" }, spec });
  const { page, form } = await editing("deployments.apps", "web");
  await form.fill("image", "");
  await form.press("Next");
  await form.faultAt(form.field("image"), "Required value");
  await screenshots(page, "form-deployment", { fullPage: false });
  await form.fill("image", "web:2");
  await form.review();
  await form.finish("Save");
  before.spec.template.spec.containers[0].image = "web:2";
  expect((await home.get("deployments", "web")).spec).toEqual(before.spec);
});

test("a conflicting edit is reported, and saved only after a merge", async () => {
  await home.create(a("Widget", "shared", { spec: { port: 1, surge: 1, code: "a" } }));
  const { page, form } = await editing(idOf("Widget"), "shared");
  await form.fill("port", "2");
  await form.fill("surge", "2");
  await form.review();
  await home.patch(idOf("Widget"), "shared", { spec: { port: 3, code: "b" } });
  await form.press("Save");
  await form.sees("Someone else has changed this object");
  expect((await home.get(idOf("Widget"), "shared")).spec).toMatchObject({ port: 3, surge: 1, code: "b" });
  expect(await page.getByRole("table", { name: "Changed by both" }).locator("tbody tr > *").allTextContents()).toEqual([
    "spec.port",
    "3",
    "2",
  ]);
  await screenshots(page, "form-conflict");
  await expectAccessible(page);

  await form.press("Merge, and keep mine");
  await form.sees("The API server accepts this");
  await form.finish("Save");
  expect((await home.get(idOf("Widget"), "shared")).spec).toMatchObject({ port: 2, surge: 2, code: "b" });
});

test("a Secret's values are loaded only when asked for, and blanked ones are never saved", async () => {
  const data = { password: btoa("open sesame") };
  const secret = await home.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "login" }, data });
  const { page, form } = await editing("secrets", "login");
  await form.button("Show values and edit").waitFor();
  await expectAccessible(page);
  expect(
    await page.evaluate(`performance.getEntriesByType("resource").some(({ name }) => name.endsWith("/read"))`),
  ).toBe(false);
  await form.press("Show values and edit");
  expect(await form.field("password").inputValue()).toBe(data.password);
  await form.addEntry("stringData", 1, "user", "ali");
  await form.review();
  await form.finish("Save");

  const saved = await home.get("secrets", "login");
  expect(saved.data).toEqual({ ...secret.data, user: btoa("ali") });
  const blanked = { ...saved, data: { password: "", user: "" } };
  const response = await dashboard.call("update", { kind: "secrets", dryRun: false, object: blanked });
  expect(await response.json()).toMatchObject({ code: 400, message: expect.stringContaining("would erase") });
});

test("deleting asks first", async () => {
  await home.create(a("Widget", "doomed"));
  const page = await browser.open(dashboard, `/resources/${idOf("Widget")}/${namespace}/doomed`);
  const form = formOn(page);
  await form.press("Delete");
  await screenshots(page, "form-delete");
  await expectAccessible(page);
  await form.press("Cancel");
  await form.press("Delete");
  expect((await home.get(idOf("Widget"), "doomed")).metadata.deletionTimestamp).toBeUndefined();
  await page.getByRole("dialog").getByRole("button", { name: "Delete" }).click();
  await home.waitForDeletion(idOf("Widget"), "doomed");
  await page.waitForURL(/\?namespace=/);
});

test.for([
  { kind: "Blob", reason: "has no schema" },
  { kind: "Well", reason: "is very deep" },
])("a kind whose schema $reason is created as YAML", async ({ kind, reason }) => {
  const form = formOn(await browser.open(dashboard, `/create/${idOf(kind)}`));
  await form.sees(reason);
  await form.yaml.fill(JSON.stringify(a(kind, "", { metadata: { name: "raw", namespace }, spec: { next: {} } })));
  await form.review();
  await form.finish("Create");
  expect((await home.get(idOf(kind), "raw")).spec).toEqual({ next: {} });
});

test("a reference that may not be listed is typed, and what was typed outlasts a lost cluster", async () => {
  const { link, limited } = await restricted();
  const { page, form } = await creating(idOf("Lab"), "patient", limited);
  await form.sees(/Type the Workspace's name.*forbidden/);
  await form.fill(workspaceRef, "physics");
  await form.fill("cpu", "1");
  link.cut();
  await form.fill("memory", "1G");
  await form.press("Next");
  await page.locator("form").getByText("The cluster cannot be reached").waitFor();
  link.restore();
  await form.press("Check again");
  await form.sees("The API server accepts this");
  await form.finish("Create");
  const spec = { resources: { cpu: 1, memory: "1G" }, [workspaceRef]: { name: "physics" } };
  expect((await home.get(idOf("Lab"), "patient")).spec).toEqual(spec);

  const forbidden = await creating("configmaps", "denied", limited);
  await forbidden.form.press("Next");
  await forbidden.form.sees(/cannot create resource "configmaps"/);
});

test("an unknown kind, a missing object, a huge number and a read-only dashboard each get a message", async () => {
  const huge = JSON.stringify(a("Widget", "huge", { spec: { extra: { n: 0 } } })).replace(":0", ":9007199254740993");
  await consumer.kubectl(["create", "-n", namespace, "-f", "-"], { input: huge });
  const page = await browser.open(dashboard, "/create/unicorns");
  const form = formOn(page);
  await form.sees("this cluster has no kind unicorns");
  await page.goto(`/edit/configmaps/${namespace}/absent`);
  await form.sees('"absent" not found');
  await page.goto(`/edit/${idOf("Widget")}/${namespace}/huge`);
  await form.sees("a browser would round it");
  await page.goto((await browser.dashboard(consumer, ["--read-only"])).addressOf("/create/configmaps"));
  await form.sees("This dashboard is read-only");
  expect(await form.button("Next").count()).toBe(0);
});
