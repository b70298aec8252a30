import { defaultKubeconfigPath, type AdminCluster } from "../src/admin/cluster.ts";
import { CommandContext } from "../src/admin/command-context.ts";
import { readActivation } from "../src/admin/replicator-clusters/activation.ts";
import { addCluster, viewClusters, removeCluster } from "../src/admin/replicator-clusters/clusters.ts";
import { portableContext } from "../src/admin/replicator-clusters/portable-context.ts";
import { activatePrimary, connectToPrimary, primaryConfig } from "../src/admin/replicator-clusters/primary.ts";
import { timeoutFlag } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, short, toggle, type Flags } from "./flags/parse.ts";
import { commandGroup } from "./flags/sub-verbs.ts";
import { file, listOf, objectName, text } from "./flags/values.ts";

// In plumberctl, --context names the cluster to remove. So the primary's context is --activate-context in every command.
const primaryFlags = {
  kubeconfig: flag(file, "file", "the primary's kubeconfig (default the activated one, then the usual one)"),
  "activate-context": short("a", flag(text, "name", "the primary's context, for this command alone")),
  timeout: timeoutFlag("30s"),
};

const activate = command({
  name: "cluster activate",
  summary: "Check the primary, which runs the controller, and remember it for the other cluster commands.",
  flags: {
    path: short("p", flag(file, "file", "its kubeconfig (default $KUBECONFIG, then ~/.kube/config)")),
    "activate-context": short("a", flag(text, "name", "its context (default the current one)")),
    timeout: primaryFlags.timeout,
  },
  examples: ["twinlet cluster activate --path ~/.kube/config --activate-context hub"],
  async run(flags, stop) {
    const choice = { path: flags.path ?? defaultKubeconfigPath(), context: flags["activate-context"] };
    await activatePrimary(new CommandContext(stop, { timeoutMs: flags.timeout }), choice);
  },
});

const add = command({
  name: "cluster add",
  summary: "Give the primary a context's credential, or a new one, so that Replicators can target its cluster.",
  flags: {
    "target-context": short("c", flag(text, "name", "the context to add (required)")),
    path: short("p", flag(file, "file", "the kubeconfig that has it (default the primary's)")),
    name: flag(objectName, "name", "store the context, its cluster and its user under this name"),
    replace: toggle("let a stored context change its server, or a user that other clusters share", false),
    "allow-credential-plugin": flag(listOf(text), "commands", "credential plug-ins that the controller may run", ""),
    ...primaryFlags,
  },
  examples: [
    "twinlet cluster add --target-context east",
    "twinlet cluster add --path west.yaml --target-context kubernetes-admin@kubernetes --name west",
  ],
  async run(flags, stop) {
    const path = flags.path ?? flags.kubeconfig ?? readActivation()?.path ?? defaultKubeconfigPath();
    const added = portableContext(path, flags["target-context"]);
    const options = { name: flags.name, replace: flags.replace, allowedCommands: flags["allow-credential-plugin"] };
    await addCluster(connect(flags, stop), added, options);
  },
});

const remove = command({
  name: "cluster remove",
  summary: "Take a context and its credential from the primary. Nothing is deleted on its cluster.",
  flags: {
    context: short("c", flag(text, "name", "the context to remove, or its name in targetCluster (required)")),
    ...primaryFlags,
  },
  examples: ["twinlet cluster remove --context east"],
  run: (flags, stop) => removeCluster(connect(flags, stop), flags.context),
});

const view = command({
  name: "cluster view",
  summary: "List the clusters that Replicators can target, with their health.",
  flags: primaryFlags,
  examples: ["twinlet cluster view"],
  run: (flags, stop) => viewClusters(connect(flags, stop)),
});

export const cluster = commandGroup("cluster", activate, add, remove, view);

function connect(flags: Flags<typeof primaryFlags> & { readonly path?: string }, stop: AbortSignal): AdminCluster {
  const config = primaryConfig(flags.kubeconfig, flags["activate-context"], flags.path);
  return connectToPrimary(new CommandContext(stop, { timeoutMs: flags.timeout }), config);
}
