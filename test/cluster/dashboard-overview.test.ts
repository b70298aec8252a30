import type { Page } from "playwright-core";
import { beforeAll, expect, test } from "vitest";
import { run } from "../bed/commands.ts";
import { expectAccessible, screenshots, useBrowser, type Dashboard } from "../support/browser.ts";
import {
  aContainer,
  aDeployment,
  bed,
  consumer,
  containerTest,
  eventually,
  Identity,
  idle,
  isReady,
  uniqueName,
  useAgent,
} from "../support/index.ts";
import { startPluginAgent } from "../support/plugin.ts";

const agent = useAgent({ namespaces: 3 });
const browser = useBrowser();
let dashboard: Dashboard;
beforeAll(async () => void (dashboard = await browser.dashboard(consumer)));

const tile = (page: Page, node: string) => page.getByRole("article", { name: `Node ${node}` });
const podPath = (name: string, { home } = agent) => `/pods/${home.namespace}/${name}`;
const shows = (place, text: string | RegExp) => eventually(async () => expect(await place.innerText()).toMatch(text));
const detail = (page: Page, name: string) => page.locator(`dt:text-is("${name}") + dd`);

test("a Direct node shows what its pods request and where their twins are, as they come and go", async () => {
  const page = await browser.open(dashboard);
  const node = tile(page, agent.nodeName);
  await shows(node, /Direct · on /);
  const { home, twin } = agent.namespaces[1];
  await shows(node, `${home.namespace} → ${twin.namespace}\n0 pods`);
  await agent.runPod("sized", { container: { resources: { requests: { cpu: "5m", memory: "3Mi" } } } });
  await shows(node, /CPU\s+0\.005 of .*Memory\s+3 MiB of .*Pods\s+1 of /s);
  await shows(node, `${agent.home.namespace} → ${agent.twin.namespace}\n1 pod`);

  // By keyboard, since other test files' nodes can move the tile in the middle of a click.
  await node.getByRole("link", { name: agent.nodeName, exact: true }).press("Enter");
  await shows(page.getByRole("row", { name: /sized/ }), agent.twin.namespace!);
  await shows(page.getByRole("listitem").filter({ hasText: "MemoryPressure" }), "False");
  await expectAccessible(page);
  await screenshots(page, "node");
  await agent.home.delete("pods", "sized");
  await page.getByText("No pod runs on this node").waitFor();
  await shows(page.getByRole("main"), /Pods\s+0 of /);
});

test("the list of pods takes its filters from the address, and puts them there", async () => {
  const other = agent.namespaces[1].home;
  const gated = { spec: { schedulingGates: [{ name: "test" }] } };
  for (let index = 0; index < 80; index++) await other.create(agent.pod(`gated-${index + 100}`, gated));
  const page = await browser.open(dashboard, `/pods?namespace=${other.namespace}`);
  await page.getByText(/^80 (of|pods)/).waitFor();
  const last = page.getByRole("link", { name: "gated-179" });
  expect(await last.count()).toBe(0);
  await page.getByRole("region", { name: "Pods" }).press("End");
  await last.waitFor();
  await expectAccessible(page);

  await page.getByLabel("Filter pods").fill("gated-17");
  await page.reload();
  await eventually(async () => expect(await page.getByRole("row").count()).toBe(11));
  for (let press = 0; press < 2; press++) await page.getByRole("button", { name: "Name", exact: true }).click();
  await shows(page.getByRole("row").nth(1), "gated-179");
  await page.getByLabel("Filter pods").fill("absent");
  await page.getByRole("button", { name: "Clear the filters" }).click();
  expect(new URL(page.url()).search).toBe("");
});

containerTest(
  "a pod's page shows its twin's namespace, its events, and its log as it is written, as text",
  async () => {
    const script = String.raw`printf '<img src=x> \033[31mred\n'; until [ -e /tmp/go ]; do sleep 0.1; done; seq 5000; ${idle}`;
    const volumeMounts = [{ name: "tmp", mountPath: "/tmp" }];
    const containers = [
      aContainer("main", script, { volumeMounts }),
      aContainer("second", `echo from the second; ${idle}`),
    ];
    const page = await browser.open(dashboard, podPath("talker"));
    await page.getByText("There is no such pod").waitFor();
    await agent.runPod("talker", { spec: { containers, volumes: [{ name: "tmp", emptyDir: {} }] } });
    await shows(detail(page, "Twin namespace"), agent.twin.namespace!);
    await shows(page.getByRole("list", { name: "Events" }), /Started/);
    const log = page.getByRole("region", { name: /^Log of/ });
    await shows(log, "<img src=x> \\x1b[31mred");
    expect(await log.locator("*").count()).toBe(0);
    await expectAccessible(page);
    await screenshots(page, "pod");

    await agent.twin.kubectl(["exec", "talker", "-c", "main", "--", "touch", "/tmp/go"]);
    await shows(log, /^3002\n.*\n5000\n$/s);
    await page.getByLabel("Container", { exact: true }).selectOption("second");
    await page.reload();
    await shows(log, /^from the second\n$/);
    await agent.home.delete("pods", "talker");
    await page.getByText("There is no such pod").waitFor();
  },
);

containerTest("the log follows a restarted container, and the previous run's can be asked for", async () => {
  const script = `if [ -e /tmp/ran ]; then echo second run; else echo first run; touch /tmp/ran; exit 1; fi; ${idle}`;
  const container = { volumeMounts: [{ name: "tmp", mountPath: "/tmp" }] };
  const page = await browser.open(dashboard, podPath("twice"));
  await agent.home.create(
    agent.pod("twice", { script, container, spec: { volumes: [{ name: "tmp", emptyDir: {} }] } }),
  );
  const log = page.getByRole("region", { name: "Log of main" });
  await shows(log, /^second run\n$/);
  await page.getByLabel("Previous run").check();
  await shows(log, /^first run\n$/);
});

containerTest("stuck pods come first with their reason, like ones together, and go when they do", async () => {
  const { home, nodeName: node } = agent;
  await home.create(aDeployment("nowhere", 5, { node, spec: { nodeSelector: { absent: "label" } } }));
  await home.create(agent.pod("crasher", { script: "exit 7" }));
  const page = await browser.open(dashboard);
  const entry = (name: string) => page.getByRole("listitem").filter({ hasText: `${home.namespace}/${name}` });
  // Other test files have stuck things of their own, which can push these below the fold at any moment.
  const unfold = async () => {
    const more = page.getByRole("button", { name: /^Show \d+ more/ });
    if (await more.count()) await more.click({ timeout: 10_000 });
  };
  const showsStuck = (name: string, text: RegExp) =>
    eventually(async () => {
      await unfold();
      expect((await entry(name).allInnerTexts()).join()).toMatch(text);
    });
  await showsStuck("nowhere", /Unschedulable\s+5 Pods.*and 2 more.*nodes are available/s);
  await showsStuck("crasher", /CrashLoopBackOff.*container main exited with code 7/s);
  expect(await page.getByRole("main").getByRole("heading", { level: 2 }).first().innerText()).toBe("Needs attention");
  await expectAccessible(page);
  await home.delete("pods", "crasher");
  await entry("crasher").waitFor({ state: "detached" });
  await eventually(async () => {
    await unfold();
    const link = entry("nowhere").getByRole("link", { name: "and 2 more" });
    if (await link.count()) await link.click({ timeout: 10_000 });
    expect(new URL(page.url()).pathname).toBe("/pods");
  });
  await eventually(async () => expect(await page.getByRole("row").count()).toBe(6));
});

test("a plug-in's node says so, and its pod has a log and no twin namespace", async (context) => {
  const plugged = await startPluginAgent(context);
  await plugged.runPod("process", { script: `echo from a process; ${idle}` });
  const page = await browser.open(dashboard);
  await shows(tile(page, plugged.nodeName), /Plug-in · on plugin-.*Ready.*1 pod$/s);
  await page.goto(podPath("process", plugged));
  await shows(page.getByRole("region", { name: "Log of main" }), "from a process");
  await shows(detail(page, "Provider"), /^plugin-/);
  expect(await detail(page, "Twin namespace").count()).toBe(0);
});

test("a credential for one namespace sees its pods, and is told what is missing", async (context) => {
  const { home } = agent.namespaces[2];
  await home.create(agent.pod("visible"));
  await home.waitFor("pods", "visible", isReady);
  const name = uniqueName("viewer");
  const [viewer, kubeconfig] = [new Identity(consumer, name), bed.path(`${name}.kubeconfig`)];
  await viewer.create();
  context.onTestFinished(() => viewer.delete());
  const rules = [{ apiGroups: [""], resources: ["pods"], verbs: ["list", "watch"] }];
  await viewer.grant(
    { apiVersion: "rbac.authorization.k8s.io/v1", kind: "Role", metadata: { name }, rules },
    home.namespace,
  );
  await viewer.writeKubeconfig(kubeconfig);
  await run([
    bed.binary("kubectl"),
    `--kubeconfig=${kubeconfig}`,
    "config",
    "set-context",
    "--current",
    `--namespace=${home.namespace}`,
  ]);

  const page = await browser.open(await browser.dashboard(kubeconfig));
  const main = page.getByRole("main");
  await shows(main, new RegExp(`may not watch.*Nodes.*Pods.*Only the pods of namespace ${home.namespace}`));
  await shows(main, "Nothing that you may read is stuck");
  await expectAccessible(page);
  await screenshots(page, "narrow-rights");
  await page.goto("/pods");
  await page.getByRole("link", { name: "visible", exact: true }).click();
  await shows(main, /Logs.*Not allowed.*pods\/log.*Events.*Not allowed/s);
  await page.getByRole("link", { name: agent.nodeName, exact: true }).click();
  await shows(main, /Not allowed\s+nodes .*forbidden/s);
});
