import { names, peeringLabels } from "../../api/peering-names.ts";
import * as ours from "../../api/resources.ts";
import type { Scope } from "../../kube/client.ts";
import { keyOf, selectorOf } from "../../kube/objects.ts";
import * as kube from "../../kube/resources.ts";
import type { Deployment, KubeObject, Resource } from "../../kube/types.ts";
import { isOfDaemonSet } from "../../translate/pod-checks.ts";
import { InputError } from "../../util/errors.ts";
import { Pending } from "../session.ts";
import type { Side } from "../side.ts";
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

/** Each step can be repeated. It refuses, before any change, while anything depends on the installation. */
export async function uninstall(side: Side, release: Release, options: UninstallOptions): Promise<void> {
  const scope = { namespace: release.namespace, labelSelector: selectorOf(releaseLabels(release)) };
  const objects = options.underHelm ? [] : await installedObjects(side, release);
  // The ServiceAccount outlasts the Deployment, so a run that was cut short still finds what was installed.
  const accounts = await listAny(side, kube.serviceAccounts, scope);
  const nodeName = accounts.map(({ metadata }) => metadata.annotations?.["twinlet.dev/node"]).find(Boolean);
  if (accounts.length === 0 && objects.length === 0)
    throw new InputError(
      `nothing named ${release.name} is installed in namespace ${release.namespace}; see --name and --namespace`,
    );

  const stop = async (): Promise<void> => {
    for (const deployment of await side.list(kube.deployments, scope)) await stopDeployment(side, deployment);
  };
  if (nodeName) {
    await checkNodeIsEmpty(side, nodeName);
    if (await side.find(kube.nodes, nodeName)) await options.removeNode(nodeName, stop);
    await stop();
    await deleteNamed(side, [[kube.leases, nodeName, release.namespace]]);
  } else {
    await checkNotInUse(side, release);
    await stop();
    await removeControllerState(side, release);
  }
  for (const object of objects.filter(({ kind }) => kind !== kube.definitions.kind).toReversed())
    await side.client.delete(kindOf(object), object);
  side.session.say(`Uninstalled ${release.name}. The namespace ${release.namespace} is kept`);
}

async function checkNodeIsEmpty(side: Side, name: string): Promise<void> {
  const all = await side.list(kube.pods, {
    fieldSelector: `spec.nodeName=${name},status.phase!=Succeeded,status.phase!=Failed`,
  });
  const [first, ...others] = all.filter((pod) => !isOfDaemonSet(pod));
  if (!first) return;
  const which = `pod ${keyOf(first.metadata)}${others.length > 0 ? ` and ${others.length} more` : ""}`;
  throw new InputError(
    `nothing was removed, because node ${name} still runs ${which}; run "kubectl drain ${name}" first`,
  );
}

async function checkNotInUse(side: Side, release: Release): Promise<void> {
  // Beside plumber itself, the Replicators and their CRD are not ours.
  const own = await side.list(kube.definitions, definitionsOf(release));
  const replicates = own.some(({ metadata }) => metadata.name.startsWith(`${ours.replicators.plural}.`));
  const reasons: string[] = [];
  for (const [kind, remedy] of replicates ? [...inUse, replicatorsInUse] : inUse) {
    const [first, ...others] = await listAny(side, kind, { metadataOnly: true });
    if (first)
      reasons.push(`${describeObject(first)}${others.length > 0 ? ` and ${others.length} more` : ""} (${remedy})`);
  }
  if (reasons.length > 0)
    throw new InputError(`nothing was removed, because this cluster still has ${reasons.join(", ")}`);
}

/** It stays, with no pods, until the rest has gone. */
async function stopDeployment(side: Side, deployment: Deployment): Promise<void> {
  const { namespace, name } = deployment.metadata;
  await side.patch(kube.deployments, deployment, { spec: { replicas: 0 } });
  const labelSelector = selectorOf(deployment.spec.selector.matchLabels ?? {});
  await side.session.until(`${name} to stop`, async () => {
    const left = await side.client.list(kube.pods, { namespace, labelSelector, metadataOnly: true });
    return left.length > 0 ? new Pending() : undefined;
  });
}

/** What the controller makes for itself, and the CRDs, which Helm is told to keep. */
async function removeControllerState(side: Side, release: Release): Promise<void> {
  const { namespace } = release;
  await deleteNamed(side, [
    [kube.mutatingWebhooks, names.webhooks],
    [kube.validatingWebhooks, names.webhooks],
    [kube.secrets, names.webhookSecret, namespace],
    [kube.secrets, names.clusterKeys, namespace],
    [kube.configMaps, names.clusterIdConfigMap, namespace],
    [kube.leases, names.controllerLease, namespace],
  ]);
  await side.remove(kube.definitions, definitionsOf(release));
}

function definitionsOf(release: Release): Scope {
  const labelSelector = selectorOf({ ...releaseLabels(release), [peeringLabels.partOf]: "twinlet" });
  return { labelSelector, metadataOnly: true };
}

async function deleteNamed(side: Side, targets: readonly [Resource, string, string?][]): Promise<void> {
  for (const [kind, name, namespace] of targets) {
    const found: KubeObject | undefined = await side.client.get(kind, { namespace, name });
    if (found) await side.client.delete(kind, found);
  }
}
