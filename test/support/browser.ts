import { join } from "node:path";
import axe from "axe-core";
import type { Browser, BrowserContextOptions, Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { launchChromium } from "./chromium.ts";
import { Dashboard } from "./dashboard.ts";

export { Dashboard };

export const wide = { width: 1280, height: 800 };
export const narrow = { width: 380, height: 740 };

/**
 * One Chromium for a test file. Call it outside the tests. A test's pages are closed when it ends, and it fails if one
 * of them has thrown an error or broken the Content-Security-Policy.
 */
export function useBrowser() {
  let browser: Browser;
  const dashboards: Dashboard[] = [];
  const faults: string[] = [];
  beforeAll(async () => void (browser = await launchChromium()));
  afterEach(async () => {
    await Promise.all(browser.contexts().map((context) => context.close()));
    expect(faults.splice(0), "errors in the page").toEqual([]);
  });
  afterAll(() => Promise.all([browser?.close(), ...dashboards.map((dashboard) => dashboard.stop())]));

  return {
    /** Errors and policy violations so far. A test that expects one takes it out. */
    faults,

    /** Starts a dashboard for a Cluster or a kubeconfig, from a test or a hook. It stays until the file's end. */
    async dashboard(target: { kubeconfig: string } | string, flags: string[] = []) {
      const dashboard = new Dashboard(target, flags);
      dashboards.push(dashboard);
      return dashboard.start();
    },

    /** A signed-in page in a fresh profile. Its `goto` takes a path. */
    async open(dashboard: Dashboard, path = "/", options: BrowserContextOptions = {}) {
      const context = await browser.newContext({ baseURL: dashboard.origin, viewport: wide, ...options });
      context.setDefaultTimeout(60_000);
      context.on("weberror", (event) => faults.push(event.error().stack || event.error().message));
      await context.exposeFunction("reportViolation", (text: string) => faults.push(text));
      await context.addInitScript(`addEventListener("securitypolicyviolation", (event) =>
        reportViolation([event.violatedDirective, event.blockedURI, event.sourceFile, event.lineNumber].join(" ")))`);
      const page = await context.newPage();
      await page.goto(dashboard.addressOf(path));
      return page;
    },
  };
}

/** Fails on any serious or critical finding of axe, in light or in dark. */
export async function expectAccessible(page: Page) {
  // What the debugger evaluates is exempt from the policy, which stays in force for the page's own code.
  if (!(await page.evaluate("!!window.axe"))) await page.evaluate(`${axe.source};0`);
  const findings = [];
  for (const colorScheme of ["dark", "light"] as const) {
    await page.emulateMedia({ colorScheme });
    const violations = await page.evaluate<axe.Result[]>(
      `axe.run({ preload: false, resultTypes: ["violations"] }).then((results) => results.violations)`,
    );
    for (const { id, impact, nodes } of violations)
      if (impact === "serious" || impact === "critical")
        findings.push(...nodes.slice(0, 3).map((node) => `${colorScheme}: ${id}: ${node.html} ${node.failureSummary}`));
  }
  expect(findings).toEqual([]);
}

/** With TWINLET_SCREENSHOTS set to a folder, saves NAME-light.png, NAME-dark.png and NAME-narrow.png there. */
export async function screenshots(page: Page, name: string, { fullPage = true } = {}) {
  const folder = process.env.TWINLET_SCREENSHOTS;
  if (!folder) return;
  const original = page.viewportSize() ?? wide;
  const save = (look: string) => page.screenshot({ path: join(folder, `${name}-${look}.png`), fullPage });
  for (const colorScheme of ["dark", "light"] as const) {
    await page.emulateMedia({ colorScheme });
    await save(colorScheme);
  }
  await page.setViewportSize(narrow);
  await save("narrow");
  await page.setViewportSize(original);
}
