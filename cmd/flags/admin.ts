import { AdminCluster, configOf } from "../../src/admin/cluster.ts";
import { CommandContext } from "../../src/admin/command-context.ts";
import { InputError } from "../../src/util/errors.ts";
import { flag, short, toggle, type Flag, type Flags } from "./parse.ts";
import { file, interval, labelKey, labelValue, mapOf, namespaceName, oneOf, text } from "./values.ts";

// The flags that the peering commands share, under liqoctl's names, and the connections that they describe.

export const commonFlags = {
  kubeconfig: flag(file, "file", "the cluster to act on (default $KUBECONFIG, the pod's account, then ~/.kube/config)"),
  context: flag(text, "name", "the context to use in that kubeconfig"),
  cluster: flag(text, "name", "its cluster to use, in place of the context's"),
  user: flag(text, "name", "its user to use, in place of the context's"),
  "skip-confirm": toggle("ask nothing; needed where a command would ask and there is no terminal", false),
  "global-labels": flag(mapOf(labelKey, labelValue), "k=v,...", "for every object that the command makes", ""),
  "global-annotations": flag(mapOf(labelKey, text), "k=v,...", "the same for annotations", ""),
  verbose: short("v", toggle("report every wait at once", false)),
};

export const namespaceFlag = short("n", flag(namespaceName, "name", "the controller's namespace", "liqo"));

export const twoClusterFlags = {
  ...commonFlags,
  namespace: namespaceFlag,
  "remote-kubeconfig": flag(file, "file", "the provider"),
  "remote-context": flag(text, "name", "the provider's context, in that kubeconfig or else in the default one"),
  "remote-cluster": flag(text, "name", "as --cluster, for the provider"),
  "remote-user": flag(text, "name", "as --user, for the provider"),
  "remote-namespace": flag(namespaceName, "name", "the namespace of the provider's controller", "liqo"),
};

export const timeoutFlag = (fallback: string): Flag<number> =>
  flag(interval, "duration", "how long to wait in all", fallback);

export const outputFlag = (help = "print the object as yaml or json, and change nothing") =>
  short("o", flag(oneOf("yaml", "json"), "format", help));

type CommonFlags = Flags<typeof commonFlags> & { readonly timeout: number; readonly namespace?: string };
type TwoClusterFlags = Flags<typeof twoClusterFlags>;

/** Starts the command's deadline, and connects to the cluster that it acts on. */
export function connect(flags: CommonFlags, stop: AbortSignal, name = "the cluster"): AdminCluster {
  const command = new CommandContext(stop, {
    timeoutMs: flags.timeout,
    verbose: flags.verbose,
    skipConfirm: flags["skip-confirm"],
    labels: flags["global-labels"],
    annotations: flags["global-annotations"],
  });
  const config = configOf(flags.kubeconfig, flags.context, flags.cluster, flags.user);
  return new AdminCluster(command, name, config, flags.namespace);
}

export function namesProvider(flags: TwoClusterFlags): boolean {
  return Boolean(flags["remote-kubeconfig"] ?? flags["remote-context"] ?? flags["remote-cluster"]);
}

export function connectToProvider(flags: TwoClusterFlags, { command }: AdminCluster): AdminCluster {
  if (!namesProvider(flags)) throw new InputError("name the provider with --remote-kubeconfig or --remote-context");
  const path = flags["remote-kubeconfig"] ?? flags.kubeconfig;
  const config = configOf(path, flags["remote-context"], flags["remote-cluster"], flags["remote-user"]);
  return new AdminCluster(command, "the provider", config, flags["remote-namespace"]);
}

export function required<T>(name: string, value: T | undefined): T {
  if (value === undefined) throw new InputError(`--${name} is required`);
  return value;
}
