import { uninstallRelease } from "../src/admin/install/uninstall.ts";
import { createLog } from "../src/util/log.ts";
import { connect } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { parseArguments, toggle } from "./flags/parse.ts";
import { releaseFlags } from "./flags/release.ts";
import { removeNamedNode, removeUsage } from "./remove.ts";

export const uninstall = command({
  name: "uninstall",
  summary: 'Take away what "twinlet install" made, unless peerings or pods still depend on it.',
  flags: {
    ...releaseFlags,
    force: toggle("remove an agent even if its provider cannot be reached", false),
    "helm-hook": toggle("as the chart's hook: leave the chart's own objects to Helm", false),
  },
  examples: ["twinlet uninstall", "twinlet uninstall --name gpu --namespace agents"],
  async run(flags, stop) {
    const cluster = connect(flags, stop);
    const release = { name: flags.name, namespace: flags.namespace };
    await uninstallRelease(cluster, release, {
      underHelm: flags["helm-hook"],
      removeNode(name, stopAgent) {
        const removal = { ...parseArguments(removeUsage, [name]).flags, force: flags.force, timeout: flags.timeout };
        return removeNamedNode({ client: cluster.client, log: createLog() }, name, removal, stopAgent);
      },
    });
  },
});
