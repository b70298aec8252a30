import type { Browser, Page } from "playwright-core";
import { pods } from "../../src/kube/resources.ts";
import { launchChromium } from "../support/chromium.ts";
import { Dashboard } from "../support/dashboard.ts";
import { Agent, consumer, isReady } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { median, seconds, type Figure } from "./figures.ts";
import { forEach } from "./load.ts";
import { peakMiB } from "./usage.ts";

const podCount = Number(process.env.TWINLET_BENCH_PODS ?? 5000);
const frameCount = 300;

async function runPods(agent: Agent): Promise<void> {
  const watch = await observe(consumer, pods);
  const options = {
    container: { resources: { requests: { cpu: "10m", memory: "16Mi" } } },
    spec: { nodeName: agent.nodeName },
  };
  await forEach([...Array(podCount).keys()], (index) =>
    agent.namespaces[index % agent.namespaces.length].home.create(agent.pod(`pod-${index}`, options)),
  );
  await watch.count(podCount, (pod) => pod.spec.nodeName === agent.nodeName && isReady(pod));
  watch.stop();
}

/** Looks in every frame. Playwright's own waits look too seldom, or need eval. */
function until(page: Page, selector: string, text = "") {
  const isThere = `document.querySelector(${JSON.stringify(selector)})?.textContent.includes(${JSON.stringify(text)})`;
  return page.evaluate(`(async () => {
    for (const end = Date.now() + 60000; !${isThere}; await new Promise(requestAnimationFrame))
      if (Date.now() > end) throw new Error("the page shows only: " + document.body.innerText);
  })()`);
}

/** In a fresh profile. The overview shows its nodes first, and is whole once it has counted every pod. */
async function opening(page: Page, { address }: Dashboard, node: string) {
  const appears = (text: string) => until(page, `article[aria-label="Node ${node}"]`, text);
  const usable = await seconds(() => page.goto(address, { waitUntil: "commit" }).then(() => appears("Ready")));
  return { usable, whole: usable + (await seconds(() => appears(`${podCount} of`))) };
}

/** The time between frames while the list moves by three rows in each. */
const scrolling = `(async () => {
  const list = document.querySelector('[role=region][aria-label=Pods]');
  const times = [];
  for (let before = await new Promise(requestAnimationFrame); times.length < ${frameCount}; ) {
    list.scrollTop = (list.scrollTop + 120) % (list.scrollHeight - list.clientHeight);
    const now = await new Promise(requestAnimationFrame);
    times.push(now - before);
    before = now;
  }
  return times;
})()`;

async function figures(browser: Browser, dashboard: Dashboard, node: string): Promise<Figure[]> {
  const viewport = { width: 1280, height: 800 };
  const first = await browser.newPage({ viewport });
  const cold = await opening(first, await dashboard.start(), node);
  await first.close();
  const page = await browser.newPage({ viewport });
  const warm = await opening(page, dashboard, node);
  const list = await seconds(async () => {
    await page.goto(dashboard.addressOf(`/pods?node=${node}`), { waitUntil: "commit" });
    await until(page, `table[aria-rowcount="${podCount + 1}"] td`);
  });
  const frames = (await page.evaluate<number[]>(scrolling)).toSorted((a, b) => a - b);
  return [
    { name: `overview of ${podCount} pods usable, opened as it is printed`, value: cold.usable, unit: "s", atMost: 2 },
    { name: "  until every pod is counted", value: cold.whole, unit: "s" },
    { name: "opened later, until every pod is counted", value: warm.whole, unit: "s", atMost: 2 },
    { name: "the list of pods shown", value: list, unit: "s" },
    { name: `a frame while it scrolls, median of ${frameCount}`, value: median(frames), unit: "ms", atMost: 20 },
    { name: "  95th percentile", value: frames[Math.floor(frameCount * 0.95)], unit: "ms", atMost: 34 },
    { name: "  longest", value: frames[frameCount - 1], unit: "ms" },
    { name: "the dashboard's peak memory", value: peakMiB(dashboard.process.pid!), unit: "MiB" },
  ];
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent({ namespaces: 10, flags: [`--capacity=cpu=100,memory=100Gi,pods=${2 * podCount}`] });
  await agent.setUp();
  await runPods(agent);
  const [browser, dashboard] = [await launchChromium(), new Dashboard(consumer)];
  try {
    return await figures(browser, dashboard, agent.nodeName);
  } finally {
    await Promise.all([browser.close(), dashboard.stop(), agent.stop()]);
  }
}
