import { uninstall } from "../src/admin/install/uninstall.ts";
import { createLog } from "../src/util/log.ts";
import { parseArguments, toggle } from "./flags/parse.ts";
import { releaseFlags } from "./flags/release.ts";
import { open } from "./flags/session.ts";
import { removeNamedNode, removeUsage } from "./remove.ts";

export const uninstallUsage = {
  name: "uninstall",
  summary: 'Take away what "twinlet install" made, unless peerings or pods still depend on it.',
  flags: {
    ...releaseFlags,
    force: toggle("remove an agent even if its provider cannot be reached", false),
    "helm-hook": toggle("as the chart's hook: leave the chart's own objects to Helm", false),
  },
  examples: ["twinlet uninstall", "twinlet uninstall --name gpu --namespace agents"],
};

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(uninstallUsage, args);
  const side = open(flags, stop);
  await uninstall(
    side,
    { name: flags.name, namespace: flags.namespace },
    {
      underHelm: flags["helm-hook"],
      removeNode(name, stopAgent) {
        const removal = { ...parseArguments(removeUsage, [name]).flags, force: flags.force, timeout: flags.timeout };
        return removeNamedNode({ client: side.client, log: createLog() }, name, removal, stopAgent);
      },
    },
  );
}
