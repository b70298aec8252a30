import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { expectAccessible, narrow, screenshots, useBrowser } from "../support/browser.ts";
import { consumer, eventually, eventuallySucceeds, Identity, uniqueName } from "../support/index.ts";

const browser = useBrowser();
const group = `${uniqueName("lab")}.example.com`;
const [home, other] = [consumer.in(uniqueName("home")), consumer.in(uniqueName("other"))];
const tenant = new Identity(consumer, uniqueName("tenant"));
const markup = '<img src="/none" onerror="throw 1"><b>bold</b>';
const free = { type: "object", "x-kubernetes-preserve-unknown-fields": true };
const workspaceRef = `workspace.${group}/WorkspaceRef`;
const templateRef = `template.${group}/TemplateRef`;
const ghostRef = `ghost.${group}/GhostRef`;
let admin, limited;

const reference = {
  type: "object",
  required: ["name"],
  properties: { name: { type: "string" }, namespace: { type: "string" } },
};
const resources = (cpu?, memory?) => ({
  type: "object",
  required: ["cpu", "memory"],
  properties: {
    cpu: { description: cpu, type: "integer", minimum: 1, maximum: 8 },
    memory: { description: memory, type: "string", pattern: "^[0-9]+[MG]$" },
    reservedCpuPercentage: { type: "integer", minimum: 1, maximum: 100 },
  },
});
const withSpec = (properties) => ({ type: "object", properties: { spec: { type: "object", properties } } });
const nested = (levels, wrap, end) => (levels === 0 ? end : wrap(nested(levels - 1, wrap, end)));

const labSchema = {
  type: "object",
  description: "A machine for one course.",
  properties: {
    spec: {
      ...free,
      required: ["resources"],
      properties: {
        resources: resources("How many cores it gets, from 1 to 8.", markup),
        notes: free,
        [workspaceRef]: reference,
        [templateRef]: reference,
        [ghostRef]: reference,
      },
    },
    status: free,
  },
};
const labColumns = [
  { name: "Cores", type: "integer", jsonPath: ".spec.resources.cpu" },
  { name: "Ready", type: "string", jsonPath: '.status.conditions[?(@.type=="Ready")].status' },
  { name: "Course", type: "string", jsonPath: String.raw`.metadata.labels.example\.com/course` },
  { name: "Started", type: "date", jsonPath: ".status.started" },
  { name: "Memory", type: "string", jsonPath: ".spec.resources.memory", priority: 1 },
];

const idOf = (kind) => `${kind.toLowerCase()}s.${group}`;
const installed = [];

async function install(kind, openAPIV3Schema, { scope = "Namespaced", columns = [] } = {}) {
  installed.push(idOf(kind));
  const version = { name: "v1", served: true, storage: true, schema: { openAPIV3Schema } };
  await consumer.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: idOf(kind) },
    spec: {
      group,
      scope,
      names: { kind, plural: `${kind.toLowerCase()}s` },
      versions: [{ ...version, additionalPrinterColumns: columns }],
    },
  });
  // A kind is served before it is in discovery, which `make` needs.
  await eventuallySucceeds(() => consumer.list(idOf(kind)));
}

const make = (cluster, kind, name, { metadata = {}, ...rest } = {}) =>
  cluster.create({ apiVersion: `${group}/v1`, kind, metadata: { name, ...metadata }, ...rest });
const remove = (cluster, kind, name) =>
  consumer.request("DELETE", `/apis/${group}/v1/namespaces/${cluster.namespace}/${kind.toLowerCase()}s/${name}`);
const small = { resources: { cpu: 1, memory: "1G" } };
const pathTo = (kind, name, cluster = home) => `/resources/${idOf(kind)}/${cluster.namespace}/${name}`;
const field = (page, path) => page.locator(`[data-field=${JSON.stringify(path)}] > .field-row`);
const sees = (scope, text) => scope.getByText(text).filter({ visible: true }).first().waitFor();
const cellsOf = (page) =>
  page.getByRole("row").evaluateAll((rows) => rows.map((row) => [...row.children].map((cell) => cell.textContent)));

beforeAll(async () => {
  const deep = nested(40, (down) => ({ type: "object", properties: { down } }), { type: "string" });
  await Promise.all([
    consumer.createNamespace(home.namespace),
    consumer.createNamespace(other.namespace),
    tenant.create(),
    install("Lab", labSchema, { columns: labColumns }),
    install("Template", withSpec({ resources: resources() })),
    install("Workspace", withSpec({ owner: { type: "string" } }), { scope: "Cluster" }),
    install("Blob", free),
    install("Well", withSpec({ down: deep })),
  ]);
  const started = new Date(Date.now() - 5.5 * 86_400_000).toISOString().replace(/\.\d+/, "");
  await make(consumer, "Workspace", "physics", { spec: { owner: "Lise" } });
  await make(home, "Template", "small", { spec: small });
  await make(other, "Lab", "acoustics", { spec: small });
  await make(home, "Lab", "optics", {
    metadata: { labels: { "example.com/course": "light" }, annotations: { note: markup } },
    spec: {
      resources: { cpu: 4, memory: "8G", reservedCpuPercentage: 50 },
      notes: { [markup]: "in a key", rooms: ["north", "south"] },
      extra: "kept",
      [workspaceRef]: { name: "physics", namespace: "ignored" },
      [templateRef]: { name: "small" },
      [ghostRef]: { name: "casper" },
    },
    status: {
      started,
      conditions: [
        { type: "Booked", status: "True", lastTransitionTime: started },
        {
          type: "Ready",
          status: "False",
          reason: "NoLens",
          message: "The lens is on order.",
          lastTransitionTime: started,
        },
      ],
    },
  });

  const rules = [{ apiGroups: [group], resources: ["labs"], verbs: ["get", "list", "watch"] }];
  await tenant.grant(
    { apiVersion: "rbac.authorization.k8s.io/v1", kind: "Role", metadata: { name: "labs" }, rules },
    home.namespace,
  );
  const kubeconfig = consumer.bed.path(`${home.namespace}.kubeconfig`);
  await tenant.writeKubeconfig(kubeconfig);
  await consumer.kubectl([
    "config",
    "set-context",
    "--current",
    `--namespace=${home.namespace}`,
    `--kubeconfig=${kubeconfig}`,
  ]);
  [admin, limited] = await Promise.all([browser.dashboard(consumer), browser.dashboard(kubeconfig, ["--read-only"])]);
});

afterAll(() =>
  Promise.all([
    tenant.delete(),
    ...installed.map((name) => consumer.delete("customresourcedefinitions", name)),
    ...[home, other].map(({ namespace }) => consumer.deleteNamespace(namespace)),
  ]),
);

test("kinds are browsed by group, and a list has the CRD's columns, a filter and a namespace in its address", async () => {
  const page = await browser.open(admin, "/resources");
  const labs = page.getByRole("list", { name: group }).getByRole("link", { name: "Labs" });
  await labs.waitFor();
  await expectAccessible(page);
  await screenshots(page, "kinds");
  await page.getByLabel("Filter kinds").fill(group);
  await page.getByRole("list", { name: "apps" }).waitFor({ state: "detached" });
  await labs.click();
  await eventually(async () =>
    expect(await cellsOf(page)).toEqual([
      ["Name", "Namespace", "Cores", "Ready", "Course", "Started"],
      ["optics", home.namespace, "4", "False", "light", "5d"],
      ["acoustics", other.namespace, "1", "–", "–", "–"],
    ]),
  );
  await expectAccessible(page);
  await screenshots(page, "list");

  await page.getByLabel("More columns").check();
  await page.getByLabel("Filter", { exact: true }).fill("LIGHT");
  await sees(page, "1 of 2");
  await page.getByLabel("Namespace", { exact: true }).selectOption(home.namespace);
  await page.reload();
  const printed = (await home.kubectl(["get", idOf("Lab"), "-o=wide", "--no-headers"])).trim().split(/\s+/);
  await eventually(async () => expect((await cellsOf(page))[1]).toEqual(printed.with(4, "5d")));
  expect(await page.getByLabel("Filter", { exact: true }).inputValue()).toBe("LIGHT");
  expect(await page.getByRole("link", { name: "Create", exact: true }).getAttribute("href")).toBe(
    `/create/${idOf("Lab")}?namespace=${home.namespace}`,
  );
  await page.getByLabel("Filter", { exact: true }).fill("dark");
  await sees(page, "Nothing matches the filter");
});

test("an empty list says what to do, and then follows its objects and its CRD until that is removed", async () => {
  const page = await browser.open(admin, `/resources/${idOf("Note")}`);
  await sees(page, "This cluster has no such kind");
  const schema = withSpec({ text: { type: "string" } });
  await install("Note", schema);
  await page.getByRole("link", { name: "Create the first one" }).waitFor();
  await screenshots(page, "empty");
  await make(home, "Note", "first", { spec: { text: markup } });
  await page.getByRole("link", { name: "first", exact: true }).waitFor();
  await install("Note", schema, { columns: [{ name: "Text", type: "string", jsonPath: ".spec.text" }] });
  await eventually(async () => expect((await cellsOf(page))[1]).toEqual(["first", home.namespace, markup]));
  await consumer.delete("customresourcedefinitions", idOf("Note"));
  await sees(page, "This cluster has no such kind");
});

test("descriptions are tooltips, required fields have a shape of their own, and markup stays text", async () => {
  const page = await browser.open(admin, pathTo("Lab", "optics"));
  const tooltip = page.getByRole("tooltip");
  await field(page, "spec.resources.cpu").getByText("cpu", { exact: true }).hover();
  expect(await tooltip.textContent()).toBe("How many cores it gets, from 1 to 8.");
  await screenshots(page, "detail");
  await page.mouse.move(0, 0);
  await field(page, "spec.resources.cpu").getByText("cpu", { exact: true }).focus();
  await page.keyboard.press("Tab");
  await eventually(async () => expect(await tooltip.allTextContents()).toEqual([markup]));
  await expectAccessible(page);
  await page.keyboard.press("Escape");
  await tooltip.waitFor({ state: "hidden" });

  const fillOf = (path, name) =>
    field(page, path)
      .getByRole("img", { name })
      .evaluate((mark) => getComputedStyle(mark).backgroundColor);
  expect(await fillOf("spec.resources.cpu", "Required")).toMatch(/^rgb\(/);
  expect(await fillOf("spec.resources.reservedCpuPercentage", "Optional")).toBe("rgba(0, 0, 0, 0)");
  await field(page, "spec.extra").getByRole("img", { name: "Not in the schema" }).waitFor();
  expect(await page.getByRole("list", { name: "Legend" }).textContent()).toBe("RequiredOptionalNot in the schema");

  expect(await field(page, `spec.notes.${markup}`).textContent()).toBe(`${markup}in a key`);
  expect(await field(page, "metadata.annotations.note").textContent()).toBe(`note${markup}`);
  expect(await page.locator("main b, main img").count()).toBe(0);
  expect(await page.getByRole("list", { name: "Conditions" }).getByRole("listitem").allTextContents()).toEqual([
    "BookedTruefor 5d",
    "ReadyFalseNoLensfor 5dThe lens is on order.",
  ]);
  await page.setViewportSize(narrow);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(narrow.width);
});

test("fields with no descriptions are still marked, and unset ones show on request", async () => {
  const page = await browser.open(admin, pathTo("Template", "small"));
  await field(page, "spec.resources.memory").getByRole("img", { name: "Required" }).waitFor();
  expect(await field(page, "spec.resources.memory").locator("[role=tooltip]").count()).toBe(0);
  expect(await field(page, "spec.resources.reservedCpuPercentage").count()).toBe(0);
  await page.getByLabel("Show unset fields").check();
  await sees(field(page, "spec.resources.reservedCpuPercentage"), "not set");
});

test("an object has a YAML view and its events", async () => {
  const lab = await consumer.request("GET", `/apis/${group}/v1/namespaces/${home.namespace}/labs/optics`);
  const page = await browser.open(admin, pathTo("Lab", "optics"));
  await page.getByRole("button", { name: "YAML" }).click();
  expect(parse(await page.getByRole("region", { name: "YAML" }).textContent()).spec).toEqual(lab.spec);
  await expectAccessible(page);
  await screenshots(page, "yaml");
  await page.getByRole("button", { name: "Events" }).click();
  await sees(page, "No events");
  const { name, namespace, uid } = lab.metadata;
  const event = { type: "Warning", reason: "Dusty", message: markup, count: 3 };
  const involvedObject = { kind: "Lab", name, namespace, uid };
  await home.create({ apiVersion: "v1", kind: "Event", metadata: { name: "dusty" }, involvedObject, ...event });
  await sees(page.getByRole("list", { name: "Events" }), markup);
  await expectAccessible(page);
  await screenshots(page, "events");
});

test("a reference is a link with a quick look, in the object's namespace unless its target has none", async () => {
  const page = await browser.open(admin, pathTo("Lab", "optics"));
  const hrefOf = (name) => field(page, `spec.${name}`).getByRole("link").getAttribute("href");
  expect(await hrefOf(workspaceRef)).toBe(`/resources/${idOf("Workspace")}/-/physics`);
  expect(await hrefOf(templateRef)).toBe(pathTo("Template", "small"));
  await sees(field(page, `spec.${ghostRef}`), "Missing kind");

  await page.getByRole("button", { name: "Quick look at small" }).press("Enter");
  const dialog = page.getByRole("dialog", { name: "Template small" });
  await sees(field(dialog, "spec.resources.memory"), "1G");
  await expectAccessible(page);
  await screenshots(page, "look", { fullPage: false });
  await page.keyboard.press("Escape");
  await dialog.waitFor({ state: "detached" });
  await page.getByRole("link", { name: "physics" }).click();
  await sees(field(page, "spec.owner"), "Lise");
});

test("a missing target is shown as missing for as long as it is, and a deleted object says so", async () => {
  await make(home, "Lab", "brief", { spec: { ...small, [templateRef]: { name: "late", namespace: other.namespace } } });
  const page = await browser.open(admin, pathTo("Lab", "brief"));
  const row = field(page, `spec.${templateRef}`);
  await sees(row, "Missing");
  expect(await row.getByRole("link").count()).toBe(0);
  await make(other, "Template", "late", { spec: small });
  expect(await row.getByRole("link").getAttribute("href")).toBe(pathTo("Template", "late", other));
  await remove(other, "Template", "late");
  await sees(row, "Missing");

  await page.getByRole("link", { name: "Edit" }).waitFor();
  await remove(home, "Lab", "brief");
  await sees(page, "This object has been deleted");
  await sees(field(page, "spec.resources.memory"), "1G");
  expect(await page.getByRole("button", { name: "Delete" }).count()).toBe(0);
  await screenshots(page, "deleted");
  await page.reload();
  await sees(page, "There is no such Lab");
});

test("a VirtualNode links to its Secret, whose values reach the page only when asked for", async () => {
  const crd = new URL("../../manifests/crds/offloading.liqo.io_virtualnodes.yaml", import.meta.url);
  await consumer.apply(parse(readFileSync(crd, "utf8")));
  const value = uniqueName("password");
  const secret = {
    apiVersion: "v1",
    kind: "Secret",
    metadata: { name: "farm" },
    data: { word: btoa(value), bytes: "/w==" },
  };
  // kubectl leaves a copy of the values in an annotation.
  await home.kubectl(["apply", "-f", "-"], { input: JSON.stringify(secret) });
  const spec = { clusterID: uniqueName("farm"), kubeconfigSecretRef: { name: "farm" } };
  await eventuallySucceeds(() =>
    home.create({ apiVersion: "offloading.liqo.io/v1beta1", kind: "VirtualNode", metadata: { name: "gpu" }, spec }),
  );

  const page = await browser.open(admin, "/resources");
  let received = "";
  page.on("websocket", (socket) => socket.on("framereceived", ({ payload }) => (received += payload)));
  await page.goto(`/resources/virtualnodes.offloading.liqo.io/${home.namespace}/gpu`);
  await sees(field(page, "spec.clusterID"), "Missing");
  await field(page, "spec.kubeconfigSecretRef").getByRole("link", { name: "farm" }).click();
  await page.getByRole("button", { name: "YAML" }).click();
  await sees(page, "word: (hidden)");
  await page.getByRole("navigation", { name: "Breadcrumb" }).getByRole("link", { name: home.namespace }).click();
  await eventually(async () => expect((await cellsOf(page))[1].slice(0, 3)).toEqual(["farm", "Opaque", "2"]));
  await page.getByRole("link", { name: "farm", exact: true }).click();
  await sees(field(page, "data.word"), "hidden");
  expect(await page.content()).not.toContain(value);

  await page.getByRole("button", { name: "Show word" }).click();
  await sees(page, value);
  await page.getByRole("button", { name: "Show bytes" }).click();
  await sees(field(page, "data.bytes"), "It is not text");
  await screenshots(page, "secret");
  await page.getByRole("button", { name: "Hide word" }).click();
  await page.getByText(value).waitFor({ state: "detached" });
  expect(received).toContain("Opaque");
  for (const form of [value, btoa(value)]) expect(received).not.toContain(form);
});

test("a built-in kind is drawn from the published schema, with links to its owner and its own page", async () => {
  const owner = await home.create({
    apiVersion: "rbac.authorization.k8s.io/v1",
    kind: "Role",
    metadata: { name: "team:<b>owner" },
  });
  const ownerReferences = [
    { apiVersion: owner.apiVersion, kind: "Role", name: "team:<b>owner", uid: owner.metadata.uid },
  ];
  const containers = [{ name: "main", image: "none", ports: [{ containerPort: 80 }] }];
  await home.create({
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name: "web", ownerReferences },
    spec: { containers, schedulerName: "none" },
  });
  const page = await browser.open(admin, `/resources/pods/${home.namespace}/web`);
  const name = field(page, "spec.containers.0.name");
  await name.getByRole("img", { name: "Required" }).waitFor();
  expect(await name.locator("[role=tooltip]").textContent()).toContain("Name of the container");
  expect(await page.getByText("very deep").count()).toBe(0);
  expect(await page.getByRole("link", { name: "Twin and logs" }).getAttribute("href")).toBe(
    `/pods/${home.namespace}/web`,
  );
  await screenshots(page, "pod");
  await page.getByRole("link", { name: "team:<b>owner" }).click();
  await page.getByRole("heading", { name: "team:<b>owner" }).waitFor();
  await sees(field(page, "metadata.uid"), owner.metadata.uid);
});

test("a credential with rights in one namespace gets its list and schema, and is told what is forbidden", async () => {
  const page = await browser.open(limited, `/resources/${idOf("Lab")}`);
  await page.getByRole("link", { name: "optics" }).waitFor();
  expect(new URL(page.url()).search).toBe(`?namespace=${home.namespace}`);
  await sees(page, "may not read this kind's CRD");
  expect(await page.getByRole("link", { name: "Create" }).count()).toBe(0);
  await page.getByRole("link", { name: "optics" }).click();
  await field(page, "spec.resources.cpu").getByRole("img", { name: "Required" }).waitFor();
  await sees(field(page, `spec.${templateRef}`), "Not allowed to see");
  expect(
    await page
      .getByRole("link", { name: "Edit" })
      .or(page.getByRole("button", { name: "Delete" }))
      .count(),
  ).toBe(0);

  await page.goBack();
  await page.getByRole("textbox", { name: "Namespace" }).fill(other.namespace);
  await page.keyboard.press("Enter");
  await sees(page.getByRole("alert"), `in the namespace "${other.namespace}"`);
  await expectAccessible(page);
  await screenshots(page, "forbidden");
  await page.goto(`/resources/${idOf("Workspace")}/-/physics`);
  await sees(page.getByRole("alert"), "Not allowed");
});

test("a CRD with no schema, or a very deep one, says so and still shows every field", async () => {
  await make(home, "Blob", "loose", { spec: { anything: [1, null] }, beside: true });
  await make(home, "Well", "deep", { spec: nested(41, (down) => ({ down }), "water") });
  const page = await browser.open(admin, pathTo("Blob", "loose"));
  await sees(page, "This kind has no schema");
  await sees(field(page, "spec.anything.1"), "null");
  await sees(field(page, "beside"), "true");

  await page.goto(pathTo("Well", "deep"));
  await sees(page, "This kind's schema is very deep");
  await screenshots(page, "deep");
  for (let folds = 0; folds < 4; folds++)
    await page.getByRole("button", { name: "Fields of down", expanded: false }).click();
  await sees(page, "water");
});

test("a huge object says so, and is drawn a part at a time", async () => {
  const rows = Array.from({ length: 20_000 }, (_, at) => ({ at }));
  await make(home, "Blob", "huge", { spec: { rows, text: "long ".repeat(100_000) } });
  const page = await browser.open(admin, pathTo("Blob", "huge"));
  await sees(page, "This object is large");
  await sees(page, "Show all 500,000 characters");
  await page.getByRole("button", { name: "Fields of rows" }).click();
  await page.getByRole("button", { name: "Show more (19950 left)" }).click();
  await field(page, "spec.rows.149").waitFor();
  expect(await page.locator("[data-field]").count()).toBeLessThan(200);
});
