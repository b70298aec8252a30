import { afterAll, beforeAll, expect, test } from "vitest";
import { writeKubeconfig } from "../bed/kubeconfig.ts";
import { expectAccessible, narrow, screenshots, useBrowser } from "../support/browser.ts";
import { busyboxImage, consumer, eventually, Link, uniqueName } from "../support/index.ts";
import { scratchFiles } from "../support/scratch-files.ts";
import { installCrds } from "../support/virtual-node.ts";

const browser = useBrowser();
const namespace = uniqueName();
const home = consumer.in(namespace);
let dashboard;

const aPod = (name: string) => ({
  apiVersion: "v1",
  kind: "Pod",
  metadata: { name },
  spec: { schedulerName: "none", containers: [{ name: "main", image: busyboxImage }] },
});
const aConfigMap = (name: string) => ({ apiVersion: "v1", kind: "ConfigMap", metadata: { name } });
const configMaps = `/resources/configmaps?namespace=${namespace}`;
const menuOf = (page) => page.getByRole("navigation", { name: "Main" });
const bannerOf = (page, hasText = "may be out of date") => page.getByRole("alert").filter({ hasText });
const focusOf = (page) => page.evaluate("document.activeElement.id || document.activeElement.textContent");
const pathOf = (page) => new URL(page.url()).pathname;

beforeAll(async () => {
  [dashboard] = await Promise.all([browser.dashboard(consumer), consumer.createNamespace(namespace), installCrds()]);
  for (const name of ["till-1", "till-2"]) await home.create(aPod(name));
});
afterAll(() => consumer.deleteNamespace(namespace));

async function behindLink({ onTestFinished }) {
  const link = await Link.to(consumer);
  const kubeconfig = scratchFiles()("kubeconfig");
  writeKubeconfig(kubeconfig, "far", { ...consumer.bed.adminAccess("consumer"), server: link.server });
  onTestFinished(() => link.close());
  return { link, kubeconfig };
}

test("a page's address loses its token, and opens in another tab", async () => {
  const page = await browser.open(dashboard, configMaps);
  await page.getByRole("banner").getByText("consumer", { exact: true }).waitFor();
  expect(page.url()).toBe(dashboard.origin + configMaps);
  expect(await page.getByText("Read-only").count()).toBe(0);
  const other = await page.context().newPage();
  await other.goto(page.url());
  await other.getByText("kube-root-ca.crt").waitFor();
});

test("the keyboard skips the menu, and lands in each new page", async () => {
  const page = await browser.open(dashboard, "/nowhere");
  await page.getByRole("heading", { name: "No such page" }).waitFor();
  await page.keyboard.press("Tab");
  expect(await focusOf(page)).toBe("Skip to content");
  await page.keyboard.press("Enter");
  expect(await focusOf(page)).toBe("main");

  await menuOf(page).getByRole("link", { name: "Pods", exact: true }).press("Enter");
  await eventually(async () => expect([pathOf(page), await focusOf(page)]).toEqual(["/pods", "main"]));
  expect(await menuOf(page).locator("[aria-current]").allTextContents()).toEqual(["Pods"]);
});

test("the menu and the search lead to twinlet's own kinds and objects", async () => {
  await home.create({ apiVersion: "offloading.liqo.io/v1beta1", kind: "NamespaceMap", metadata: { name: namespace } });
  const page = await browser.open(dashboard, "/nowhere");
  await menuOf(page).getByRole("link", { name: "Namespace maps" }).click();
  expect(pathOf(page)).toBe("/resources/namespacemaps.offloading.liqo.io");
  await page.keyboard.press("/");
  await page.keyboard.type(`namespacemap ${namespace}`);
  await page.getByRole("dialog").getByRole("option").click();
  await page.getByRole("heading", { name: namespace }).waitFor();
  expect(await menuOf(page).locator("[aria-current]").allTextContents()).toEqual(["Namespace maps"]);
});

test("the theme follows the system until one is chosen, which is remembered", async () => {
  const page = await browser.open(dashboard, "/nowhere", { colorScheme: "dark" });
  const canvas = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
  const dark = await canvas();
  await page.getByRole("button", { name: "light theme" }).click();
  const light = await canvas();
  expect(light).not.toBe(dark);
  await page.reload();
  await page.getByRole("button", { name: "light theme", pressed: true }).waitFor();
  expect(await canvas()).toBe(light);
  await page.getByRole("button", { name: "system theme" }).click();
  expect(await canvas()).toBe(dark);
});

test("in a narrow window the menu folds away, and a read-only dashboard says so", async () => {
  const page = await browser.open(await browser.dashboard(consumer, ["--read-only"]), "/nowhere", { viewport: narrow });
  await page.getByText("Read-only").waitFor();
  expect(await menuOf(page).isVisible()).toBe(false);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(narrow.width);
  await screenshots(page, "shell-folded");
  await page.getByRole("button", { name: "Menu" }).click();
  await expectAccessible(page);
  await screenshots(page, "shell-unfolded");
  await page.keyboard.press("Escape");
  await menuOf(page).waitFor({ state: "hidden" });

  await page.getByRole("button", { name: "Menu" }).click();
  await menuOf(page).getByRole("link", { name: "All resources" }).click();
  await menuOf(page).waitFor({ state: "hidden" });
  await eventually(async () => expect([pathOf(page), await focusOf(page)]).toEqual(["/resources", "main"]));
});

test("search finds pods and kinds by keyboard alone, and follows the cluster", async () => {
  const page = await browser.open(dashboard, "/nowhere");
  const found = () => page.getByRole("dialog").getByRole("option").locator("strong").allTextContents();
  await menuOf(page).waitFor();
  await page.keyboard.press("/");
  await page.keyboard.type(`${namespace}/till`);
  await eventually(async () => expect(await found()).toEqual(["till-1", "till-2"]));
  await page.keyboard.press("ArrowDown");
  await home.create(aPod("till-3"));
  await home.delete("pods", "till-1");
  await eventually(async () => expect(await found()).toEqual(["till-2", "till-3"]));
  await expectAccessible(page);
  await screenshots(page, "shell-search");
  await page.keyboard.press("Enter");
  await eventually(async () =>
    expect([pathOf(page), await focusOf(page)]).toEqual([`/pods/${namespace}/till-2`, "main"]),
  );

  await page.keyboard.press("Control+k");
  await page.keyboard.type("<b>absent");
  await page.getByText("Nothing matches").waitFor();
  await page.keyboard.press("Escape");
  await page.getByRole("dialog").waitFor({ state: "detached" });

  await page.keyboard.press("/");
  await page.keyboard.type("e");
  await page.getByText(/The first 30 of \d+ matches/).waitFor();
  await page.keyboard.press("ArrowUp");
  await expectAccessible(page);
  await page.keyboard.press("Backspace");
  await page.keyboard.type("cm");
  await page.keyboard.press("Enter");
  await eventually(() => expect(pathOf(page)).toBe("/resources/configmaps"));
});

test("search looks in the context's namespace when the rest is forbidden", async () => {
  await home.kubectl(["create", "rolebinding", "view", "--clusterrole=view", `--serviceaccount=${namespace}:default`]);
  const path = `/api/v1/namespaces/${namespace}/serviceaccounts/default/token`;
  const viewer = consumer.as({ token: (await home.request("POST", path, { spec: {} })).status.token });
  await viewer.kubectl(["config", "set-context", "--current", `--namespace=${namespace}`]);
  const page = await browser.open(await browser.dashboard(viewer), "/nowhere");
  await page.getByRole("button", { name: "Search" }).click();
  await page.keyboard.type("till-2");
  await page.getByRole("option", { name: "till-2" }).click();
  expect(pathOf(page)).toBe(`/pods/${namespace}/till-2`);
});

test("a lost cluster is announced over what was shown, which catches up when it returns", async (context) => {
  const { link, kubeconfig } = await behindLink(context);
  const page = await browser.open(await browser.dashboard(kubeconfig), configMaps);
  await page.getByText("kube-root-ca.crt").waitFor();
  link.cut();
  await bannerOf(page, "The connection to the cluster is lost").waitFor();
  expect(await page.getByText("kube-root-ca.crt").isVisible()).toBe(true);
  await expectAccessible(page);
  await screenshots(page, "shell-lost");
  await home.create(aConfigMap("while-lost"));
  link.restore();
  await bannerOf(page).waitFor({ state: "detached" });
  await page.getByText("while-lost").waitFor();
});

test("a cluster that is away from the start is shown once it answers", async (context) => {
  const { link, kubeconfig } = await behindLink(context);
  link.cut();
  const page = await browser.open(await browser.dashboard(kubeconfig), configMaps);
  await bannerOf(page, "The connection to the cluster is lost").waitFor();
  await page.getByText("The cluster cannot be reached").first().waitFor();
  link.restore();
  await page.getByText("kube-root-ca.crt").waitFor();
  await bannerOf(page).waitFor({ state: "detached" });
});

test("a page outlives a restart of the dashboard, once the new address has been opened", async () => {
  const own = await browser.dashboard(consumer);
  await home.create(aConfigMap("before-restart"));
  const page = await browser.open(own, configMaps);
  await page.getByText("before-restart").waitFor();
  expect(await own.stop()).toBe(0);
  await bannerOf(page, "The dashboard has stopped").waitFor();
  await home.delete("configmaps", "before-restart");
  await home.create(aConfigMap("after-restart"));

  await own.start();
  await bannerOf(page, "The dashboard was restarted").waitFor();
  expect(await page.getByText("before-restart").isVisible()).toBe(true);
  await (await page.context().newPage()).goto(own.addressOf("/nowhere"));
  await bannerOf(page).waitFor({ state: "detached" });
  await page.getByText("after-restart").waitFor();
  expect(await page.getByText("before-restart").count()).toBe(0);
});

test("a page that fails says so in place, and the others still work", async () => {
  const page = await browser.open(dashboard, "/nowhere");
  await menuOf(page).waitFor();
  await page.route("**/assets/*.js", (route) => route.abort());
  await page.evaluate(`history.pushState(null, "", "/create/configmaps")`);
  await page.getByText("This page could not be shown").waitFor();
  await expectAccessible(page);
  expect(browser.faults.splice(0).join()).toContain("Failed to fetch");
  await menuOf(page).getByRole("link", { name: "All resources" }).click();
  await page.getByText("This page could not be shown").waitFor({ state: "detached" });
});

test("the browser enforces the policy, and the tests hear of it", async () => {
  const page = await browser.open(dashboard, "/nowhere");
  await page.evaluate(`document.body.append(Object.assign(document.createElement("script"), { text: "ran = 1" }))`);
  await eventually(() => browser.faults.length > 0);
  expect(browser.faults.splice(0)).toEqual([expect.stringContaining("script-src")]);
  expect(await page.evaluate("window.ran")).toBeUndefined();
});
