import { names, peeringLabels } from "../../api/peering-names.ts";
import * as ours from "../../api/resources.ts";
import type { Scope } from "../../kube/client.ts";
import { keyOf, selectorOf } from "../../kube/objects.ts";
import { isFinished } from "../../kube/pods.ts";
import * as kube from "../../kube/resources.ts";
import type { Deployment, Resource } from "../../kube/types.ts";
import { podsOfAgent } from "../../node/virtual-nodes.ts";
import { isOfDaemonSet } from "../../translate/pod-checks.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { andMore, say } from "../output.ts";
import { installedObjects, listAny, releaseLabels } from "./inventory.ts";
import { describeObject, kindOf } from "./kinds.ts";
import type { Release } from "./render.ts";

export interface UninstallOptions {
  /** Helm then deletes the chart's own objects. */
  readonly underHelm: boolean;
  /** Does what `twinlet remove` does, and calls back when the agent must stop for good. */
  readonly removeNode: (name: string, stopAgent: () => Promise<void>) => Promise<void>;
}

/** What deleting the CRDs would destroy, and how to end each properly. */
const inUse: readonly [Resource, string][] = [
  [ours.virtualNodes, 'run "twinlet unpeer", or delete it'],
  [ours.tenants, 'run "twinlet unpeer" on its consumer, or delete it'],
  [ours.identities, 'run "twinlet unpeer"'],
  [ours.resourceSlices, 'run "twinlet unpeer"'],
  [ours.offloadings, 'run "twinlet unoffload namespace"'],
  [ours.namespaceMaps, 'run "twinlet unpeer", or delete it'],
  [ours.shadowPods, "remove its consumer's node"],
  [ours.shadowSlices, "remove its consumer's node"],
];
const replicatorsInUse: [Resource, string] = [
  ours.replicators,
  "delete it while replicator.enabled is true, which removes its workload from every cluster",
];

/** Removes an installation; safe to repeat. It fails before any change if something still depends on it. */
export async function uninstallRelease(
  cluster: AdminCluster,
  release: Release,
  options: UninstallOptions,
): Promise<void> {
  const scope = { namespace: release.namespace, labelSelector: selectorOf(releaseLabels(release)) };
  const objects = options.underHelm ? [] : await installedObjects(cluster, release);
  // The ServiceAccount outlasts the Deployment, so a run that was cut short still finds what was installed.
  const accounts = await listAny(cluster, kube.serviceAccounts, scope);
  const nodeName = accounts.map(({ metadata }) => metadata.annotations?.["twinlet.dev/node"]).find(Boolean);
  if (accounts.length === 0 && objects.length === 0)
    throw new InputError(
      `nothing named ${release.name} is installed in namespace ${release.namespace}; see --name and --namespace`,
    );

  const stop = async (): Promise<void> => {
    for (const deployment of await cluster.list(kube.deployments, scope)) await stopDeployment(cluster, deployment);
  };
  if (nodeName) {
    await checkNodeIsEmpty(cluster, nodeName);
    if (await cluster.find(kube.nodes, nodeName)) await options.removeNode(nodeName, stop);
    await stop();
    await deleteNamed(cluster, [[kube.leases, nodeName, release.namespace]]);
  } else {
    await checkNotInUse(cluster, release);
    await stop();
    await removeControllerState(cluster, release);
  }
  for (const object of objects.filter(({ kind }) => kind !== kube.definitions.kind).toReversed())
    await cluster.client.delete(kindOf(object), object);
  say(`Uninstalled ${release.name}. The namespace ${release.namespace} is kept`);
}

async function checkNodeIsEmpty(cluster: AdminCluster, name: string): Promise<void> {
  const node = (await cluster.find(kube.nodes, name)) ?? { metadata: { name } };
  const all = await podsOfAgent(cluster.client, node);
  const [first, ...others] = all.filter((pod) => !isOfDaemonSet(pod) && !isFinished(pod.status));
  if (!first) return;
  const which = `pod ${keyOf(first.metadata)}${andMore(others.length)}`;
  throw new InputError(
    `nothing was removed, because node ${name} still runs ${which}; run "kubectl drain ${first.spec.nodeName}" first`,
  );
}

async function checkNotInUse(cluster: AdminCluster, release: Release): Promise<void> {
  // If plumber has installed the CRD of Replicators, they are not ours and do not count.
  const own = await cluster.list(kube.definitions, definitionsOf(release));
  const replicates = own.some(({ metadata }) => metadata.name.startsWith(`${ours.replicators.plural}.`));
  const reasons: string[] = [];
  for (const [kind, remedy] of replicates ? [...inUse, replicatorsInUse] : inUse) {
    const [first, ...others] = await listAny(cluster, kind, { metadataOnly: true });
    if (first) reasons.push(`${describeObject(first)}${andMore(others.length)} (${remedy})`);
  }
  if (reasons.length > 0)
    throw new InputError(`nothing was removed, because this cluster still has ${reasons.join(", ")}`);
}

/** Scales a Deployment to zero, and waits until its pods are gone. */
async function stopDeployment(cluster: AdminCluster, deployment: Deployment): Promise<void> {
  const { namespace, name } = deployment.metadata;
  await cluster.patch(kube.deployments, deployment, { spec: { replicas: 0 } });
  const labelSelector = selectorOf(deployment.spec.selector.matchLabels ?? {});
  await cluster.command.waitFor(`${name} to stop`, async () => {
    const left = await cluster.client.list(kube.pods, { namespace, labelSelector, metadataOnly: true });
    return left.length > 0 ? new Pending() : undefined;
  });
}

/** Deletes what the controller has created for itself, and the CRDs, which Helm is told to keep. */
async function removeControllerState(cluster: AdminCluster, release: Release): Promise<void> {
  const { namespace } = release;
  await deleteNamed(cluster, [
    [kube.mutatingWebhooks, names.webhooks],
    [kube.validatingWebhooks, names.webhooks],
    [kube.secrets, names.webhookSecret, namespace],
    [kube.secrets, names.clusterKeys, namespace],
    [kube.configMaps, names.clusterIdConfigMap, namespace],
    [kube.leases, names.controllerLease, namespace],
  ]);
  await cluster.deleteAll(kube.definitions, definitionsOf(release));
}

function definitionsOf(release: Release): Scope {
  const labelSelector = selectorOf({ ...releaseLabels(release), [peeringLabels.partOf]: "twinlet" });
  return { labelSelector, metadataOnly: true };
}

async function deleteNamed(cluster: AdminCluster, targets: readonly [Resource, string, string?][]): Promise<void> {
  for (const [kind, name, namespace] of targets) {
    const found = await cluster.client.get(kind, { namespace, name });
    if (found) await cluster.client.delete(kind, found);
  }
}
