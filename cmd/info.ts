import { peerLines, summaryLines } from "../src/admin/info-text.ts";
import { peerReports, summary, valueAt } from "../src/admin/info.ts";
import { print } from "../src/admin/output.ts";
import { printable } from "../src/admin/session.ts";
import { flag, parseArguments, short, type Flags } from "./flags/parse.ts";
import { commonFlags, namespaceFlag, open, outputFlag, timeoutFlag } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { text } from "./flags/values.ts";

const infoFlags = {
  ...commonFlags,
  namespace: namespaceFlag,
  output: outputFlag("yaml or json"),
  get: short("g", flag(text, "path", "print one field of that output, such as local.clusterID")),
  timeout: timeoutFlag("30s"),
};

const localUsage = {
  name: "info",
  summary: 'Show this cluster\'s ID, its controller and its peers. "info peer" has more on each.',
  flags: infoFlags,
  examples: ["twinlet info", "twinlet info --get clusterid"],
};

const peerUsage = {
  name: "info peer",
  aliases: ["peers"],
  summary: "Show what is granted and used in each peering, and its nodes.",
  operands: ["[id...]"],
  flags: infoFlags,
  examples: ["twinlet info peer", "twinlet info peer farm --get authentication.resourceSlices.0.used"],
};

export const infoUsages = [localUsage, peerUsage];
export const run = subVerbs("info", [localUsage, showLocal], [peerUsage, showPeers]);

async function showLocal(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(localUsage, args);
  const report = await summary(open(flags, stop));
  const get = flags.get?.toLowerCase() === "clusterid" ? "local.clusterID" : flags.get;
  show({ ...flags, get }, report, summaryLines(report));
}

async function showPeers(args: string[], stop: AbortSignal): Promise<void> {
  const { flags, operands } = parseArguments(peerUsage, args);
  const reports = await peerReports(open(flags, stop), operands);
  const lines = Object.values(reports).flatMap(peerLines);
  // With one peer named, a path starts inside its report.
  const root = flags.get && operands.length === 1 ? Object.values(reports)[0] : reports;
  show(flags, root, lines.length > 0 ? lines : ["No peers"]);
}

function show({ get, output }: Flags<typeof infoFlags>, report: unknown, lines: string[]): void {
  const value = get ? (valueAt(report, get.replace(/^\./, "")) ?? "") : report;
  if (output || (get && typeof value !== "string")) print(output ?? "yaml", value);
  else process.stdout.write(`${(typeof value === "string" ? [value] : lines).map(printable).join("\n")}\n`);
}
