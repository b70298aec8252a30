import { showPeers, showSummary } from "../src/admin/info/text.ts";
import { commonFlags, namespaceFlag, connect, outputFlag, timeoutFlag } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, short } from "./flags/parse.ts";
import { commandGroup } from "./flags/sub-verbs.ts";
import { text } from "./flags/values.ts";

const infoFlags = {
  ...commonFlags,
  namespace: namespaceFlag,
  output: outputFlag("yaml or json"),
  get: short("g", flag(text, "path", "print one field of that output, such as local.clusterID")),
  timeout: timeoutFlag("30s"),
};

const local = command({
  name: "info",
  summary: 'Show this cluster\'s ID, its controller and its peers. "info peer" has more on each.',
  flags: infoFlags,
  examples: ["twinlet info", "twinlet info --get clusterid"],
  run: (flags, stop) => showSummary(connect(flags, stop), flags),
});

const peer = command({
  name: "info peer",
  aliases: ["peers"],
  summary: "Show what is granted and used in each peering, and its nodes.",
  operands: ["[id...]"],
  flags: infoFlags,
  examples: ["twinlet info peer", "twinlet info peer farm --get authentication.resourceSlices.0.used"],
  run: (flags, stop, ids) => showPeers(connect(flags, stop), ids, flags),
});

export const info = commandGroup("info", local, peer);
