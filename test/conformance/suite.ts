import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Bed } from "../bed/bed.ts";
import { flags } from "../bed/commands.ts";
import type { ClusterName } from "../bed/layout.ts";
import { BedError } from "../bed/report.ts";
import { runLogged } from "./logged.ts";
import type { Result } from "./score.ts";

export const nodeConformance = String.raw`\[NodeConformance\].*\[Conformance\]|\[Conformance\].*\[NodeConformance\]`;

export const networkConformance = String.raw`\[sig-network\] (DNS|Services) .*\[Conformance\]`;

export async function runSuite(bed: Bed, cluster: ClusterName, logs: string, { focus, skip, parallel, timeout }) {
  const [log, report] = [join(logs, "e2e.log"), join(logs, "report.json")];
  rmSync(report, { force: true });
  const forGinkgo = flags({
    focus,
    ...(skip && { skip }),
    procs: parallel,
    timeout,
    "output-dir": logs,
    "json-report": "report.json",
    "no-color": true,
    "silence-skips": true,
    v: true,
  });
  const forTests = flags({
    kubeconfig: bed.kubeconfig(cluster, "inside"),
    provider: "skeleton",
    "kubectl-path": bed.binary("kubectl"),
  });
  await runLogged(bed, [bed.binary("ginkgo"), ...forGinkgo, bed.binary("e2e.test"), "--", ...forTests], log);

  const [suite] = existsSync(report) ? JSON.parse(readFileSync(report, "utf8")) : [];
  if (!suite?.SpecReports) throw new BedError(`the tests did not run; ${log} says why`);
  if (suite.PreRunStats.SpecsThatWillRun === 0) throw new BedError("no test's name matches --focus and not --skip");
  const results: Result[] = suite.SpecReports.filter(counts).map(resultOf);
  // Such as a timeout, which leaves tests unstarted.
  for (const reason of suite.SpecialSuiteFailureReasons ?? [])
    results.push({ name: "the run", state: "failed", reason });
  return results;
}

/** The report also holds the suite's set-up, and every test that was out of focus. */
function counts({ LeafNodeType, State, Failure }) {
  return Boolean(Failure) || (LeafNodeType === "It" && State === "passed");
}

function resultOf({ ContainerHierarchyTexts, LeafNodeText, LeafNodeType, State, Failure }): Result {
  const name = [...(ContainerHierarchyTexts ?? []), LeafNodeText || LeafNodeType].join(" ");
  return { name, state: State, reason: Failure?.Message ?? "" };
}
