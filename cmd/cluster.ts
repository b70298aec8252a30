import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { activationFile, readActivation, saveActivation } from "../src/admin/activation.ts";
import { addCluster, clusterLines, inspectPrimary, removeCluster } from "../src/admin/clusters.ts";
import { portableContext } from "../src/admin/portable-context.ts";
import { Session } from "../src/admin/session.ts";
import type { Side } from "../src/admin/side.ts";
import type { ClusterConfig } from "../src/kube/config/cluster-config.ts";
import { contextsIn } from "../src/kube/config/kubeconfig-context.ts";
import { inClusterConfig, loadKubeconfig, readKubeconfig } from "../src/kube/config/kubeconfig.ts";
import { InputError } from "../src/util/errors.ts";
import { flag, parseArguments, short, toggle, type Flags } from "./flags/parse.ts";
import { configOf, connect, timeoutFlag } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { file, listOf, objectName, text } from "./flags/values.ts";

// plumberctl gives --context to the cluster that is removed, so the primary's goes by the name that it has in `activate`.
const primaryFlags = {
  kubeconfig: flag(file, "file", "the primary's kubeconfig (default the activated one, then the usual one)"),
  "activate-context": short("a", flag(text, "name", "the primary's context, for this command alone")),
  timeout: timeoutFlag("30s"),
};

const activateUsage = {
  name: "cluster activate",
  summary: "Check the primary, which runs the controller, and remember it for the other cluster commands.",
  flags: {
    path: short("p", flag(file, "file", "its kubeconfig (default $KUBECONFIG, then ~/.kube/config)")),
    "activate-context": short("a", flag(text, "name", "its context (default the current one)")),
    timeout: primaryFlags.timeout,
  },
  examples: ["twinlet cluster activate --path ~/.kube/config --activate-context hub"],
};

const addUsage = {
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
};

const removeUsage = {
  name: "cluster remove",
  summary: "Take a context and its credential from the primary. Nothing is deleted on its cluster.",
  flags: {
    context: short("c", flag(text, "name", "the context to remove, or its name in targetCluster (required)")),
    ...primaryFlags,
  },
  examples: ["twinlet cluster remove --context east"],
};

const viewUsage = {
  name: "cluster view",
  summary: "List the clusters that Replicators can target, with their health.",
  flags: primaryFlags,
  examples: ["twinlet cluster view"],
};

export const clusterUsages = [activateUsage, addUsage, removeUsage, viewUsage];
export const run = subVerbs(
  "cluster",
  [activateUsage, activate],
  [addUsage, add],
  [removeUsage, remove],
  [viewUsage, view],
);

type PrimaryFlags = Flags<typeof primaryFlags> & { readonly path?: string | undefined };

const usualPath = (): string => process.env.KUBECONFIG || join(homedir(), ".kube", "config");

async function activate(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(activateUsage, args);
  const path = flags.path ?? usualPath();
  const config = loadKubeconfig(path, flags["activate-context"]);
  const side = openPrimary(config, flags.timeout, stop);
  await inspectPrimary(side);
  saveActivation({ path, context: config.context });
  side.session.say(`Activated ${side.name} at ${side.server}; saved in ${activationFile()}`);
}

async function add(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(addUsage, args);
  const path = flags.path ?? flags.kubeconfig ?? readActivation()?.path ?? usualPath();
  const added = portableContext(path, flags["target-context"]);
  const options = { name: flags.name, replace: flags.replace, allowedCommands: flags["allow-credential-plugin"] };
  await addCluster(openPrimary(primaryOf(flags), flags.timeout, stop), added, options);
}

async function remove(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(removeUsage, args);
  await removeCluster(openPrimary(primaryOf(flags), flags.timeout, stop), flags.context);
}

async function view(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(viewUsage, args);
  const side = openPrimary(primaryOf(flags), flags.timeout, stop);
  for (const line of await clusterLines(side)) side.session.say(line);
  side.session.warn(`this is the list of ${side.name} at ${side.server}`);
}

function primaryOf({ kubeconfig, path, "activate-context": context }: PrimaryFlags): ClusterConfig {
  if (kubeconfig) return loadKubeconfig(kubeconfig, context);
  // These two flags together mean what they mean to `activate`.
  if (path && context && contextsIn(readKubeconfig(path)).some((each) => each.context === context))
    return loadKubeconfig(path, context);
  const active = readActivation();
  if (!active) {
    const hasUsual = process.env.KUBECONFIG || existsSync(usualPath()) || inClusterConfig();
    return configOf(hasUsual ? undefined : path, context);
  }
  try {
    return loadKubeconfig(active.path, context ?? active.context);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${error.message} (${activationFile()} names it; "twinlet cluster activate" changes that)`);
  }
}

function openPrimary(config: ClusterConfig, timeoutMs: number, stop: AbortSignal): Side {
  const session = new Session(stop, { timeoutMs, verbose: false, skipConfirm: false, labels: {}, annotations: {} });
  const name = config.context ? `the primary (context ${JSON.stringify(config.context)})` : "the primary";
  return connect(session, name, config, "");
}
