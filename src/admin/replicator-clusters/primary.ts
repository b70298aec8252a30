import { existsSync } from "node:fs";
import { detectorNamespace, kubeconfigSecret } from "../../api/replicator-names.ts";
import type { ClusterDetector } from "../../api/replicator.ts";
import { clusterDetectors } from "../../api/resources.ts";
import type { ClusterConfig } from "../../kube/config/cluster-config.ts";
import { contextsIn } from "../../kube/config/kubeconfig-context.ts";
import { inClusterConfig, loadKubeconfig, readKubeconfig } from "../../kube/config/kubeconfig.ts";
import { hasCode, ignoreStatus } from "../../kube/errors.ts";
import { secrets } from "../../kube/resources.ts";
import type { Secret } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import { AdminCluster, configOf, defaultKubeconfigPath } from "../cluster.ts";
import type { CommandContext } from "../command-context.ts";
import { say } from "../output.ts";
import { activationFile, readActivation, saveActivation, type Activation } from "./activation.ts";

// The primary is the cluster that runs the controller, and holds the credentials of the other clusters.

/** Checks the primary, and saves it as the default of later commands. */
export async function activatePrimary(command: CommandContext, { path, context }: Activation): Promise<void> {
  const primary = connectToPrimary(command, loadKubeconfig(path, context));
  await inspectPrimary(primary);
  saveActivation({ path, context: primary.config.context });
  say(`Activated ${primary.description}; saved in ${activationFile()}`);
}

/** Chooses the primary by the arguments, then the activation, then the default kubeconfig, and last by `path` alone. */
export function primaryConfig(kubeconfig?: string, context?: string, path?: string): ClusterConfig {
  if (kubeconfig) return loadKubeconfig(kubeconfig, context);
  // A path together with one of its contexts means the same as it does to `cluster activate`.
  if (path && context && contextsIn(readKubeconfig(path)).some((each) => each.context === context))
    return loadKubeconfig(path, context);
  const active = readActivation();
  if (!active) {
    const hasDefault = process.env.KUBECONFIG || existsSync(defaultKubeconfigPath()) || inClusterConfig();
    return configOf(hasDefault ? undefined : path, context);
  }
  try {
    return loadKubeconfig(active.path, context ?? active.context);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${error.message} (${activationFile()} names it; "twinlet cluster activate" changes that)`);
  }
}

export function connectToPrimary(command: CommandContext, config: ClusterConfig): AdminCluster {
  const name = config.context ? `the primary (context ${JSON.stringify(config.context)})` : "the primary";
  return new AdminCluster(command, name, config);
}

/** Fails unless the cluster can be a primary, so that no credential is left on one that was chosen by accident. */
export async function inspectPrimary(
  primary: AdminCluster,
): Promise<{ secret: Secret | undefined; detectors: ClusterDetector[] }> {
  const secret = await primary.find(secrets, kubeconfigSecret.name, kubeconfigSecret.namespace);
  try {
    const detectors = await ignoreStatus(primary.client.list(clusterDetectors, { namespace: detectorNamespace }), 403);
    return { secret, detectors: detectors ?? [] };
  } catch (error) {
    if (!hasCode(error, 404)) throw error;
    throw new InputError(
      `${primary.description} has no ClusterDetectors; install the controller there with the replicator enabled, or choose another cluster with --kubeconfig and --activate-context`,
    );
  }
}
