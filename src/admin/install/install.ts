import { flowSchemas } from "../../api/flow-schema.ts";
import { hasCode } from "../../kube/errors.ts";
import { hasLabels, selectorOf } from "../../kube/objects.ts";
import { definitions, deployments, namespaces, pods, secrets, serviceAccounts } from "../../kube/resources.ts";
import type { Deployment, KubeObject, Pod } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { say } from "../output.ts";
import {
  installedObjects,
  instanceLabel,
  listAny,
  mayManageFlowSchemas,
  namespaceLabel,
  releaseLabels,
} from "./inventory.ts";
import { describeObject, kindOf } from "./kinds.ts";
import { installer, renderChart, type Release } from "./render.ts";
import type { Values } from "./values.ts";

/** Installs or upgrades. Every check comes before the first write. */
export async function installRelease(
  cluster: AdminCluster,
  release: Release,
  values: Values,
  waits: boolean,
): Promise<void> {
  const present = [
    ...(await listAny(cluster, definitions, { metadataOnly: true })),
    ...(await listAny(cluster, namespaces, { metadataOnly: true })),
    ...(await listAny(cluster, serviceAccounts, { namespace: release.namespace })),
    ...(await listAny(cluster, secrets, { namespace: release.namespace, metadataOnly: true })),
  ];
  const rendered = renderChart(release, values, present);
  // Namespaces are created, but never belong to the release.
  const extraNamespaces = rendered.flatMap(({ kind, metadata }) => (kind === namespaces.kind ? [metadata.name] : []));
  const objects = rendered.filter(({ kind }) => kind !== namespaces.kind);
  const installed = await installedObjects(cluster, release);
  if (objects.some(({ kind }) => kind === flowSchemas.kind) && !(await mayManageFlowSchemas(cluster)))
    throw new InputError(
      "you may not manage FlowSchemas, which give the Leases priority on a busy API server; nothing was changed. Ask for that right, or add --set common.flowSchemas=false",
    );
  for (const object of objects) await checkNotTaken(cluster, release, object);

  for (const name of [release.namespace, ...extraNamespaces])
    await cluster.createOrUpdate(namespaces, { metadata: { name } }, () => ({}));
  for (const object of objects) await apply(cluster, object);
  const wanted = new Set(objects.map(describeObject));
  for (const object of installed) {
    // Deleting a CRD would delete its objects.
    if (wanted.has(describeObject(object)) || object.kind === definitions.kind) continue;
    await cluster.client.delete(kindOf(object), object);
    say(`Deleted ${describeObject(object)}`);
  }
  say(`Applied ${objects.length} objects`);
  if (waits) for (const object of objects) if (object.kind === deployments.kind) await waitForRollout(cluster, object);
}

async function checkNotTaken(cluster: AdminCluster, release: Release, object: KubeObject): Promise<void> {
  const kind = kindOf(object);
  const scope = { namespace: object.metadata.namespace, fieldSelector: `metadata.name=${object.metadata.name}` };
  const found = await cluster.listIfServed(kind, { ...scope, metadataOnly: true });
  if (!found)
    throw new InputError(
      `this cluster has no ${kind.kind} kind; install ${kind.apiVersion}, or turn off the value that asks for one`,
    );
  const [existing] = found;
  // The chart has checked that the CRDs are twinlet's.
  if (!existing || kind === definitions || hasLabels(existing, releaseLabels(release))) return;
  const { [instanceLabel]: name, [namespaceLabel]: namespace } = existing.metadata.labels ?? {};
  const owner =
    name && namespace
      ? `belongs to the installation ${name} in namespace ${namespace}`
      : "exists already, and was not made by this installer";
  throw new InputError(
    `${describeObject(object)} ${owner}; nothing was changed. Remove it, or choose values that do without it`,
  );
}

async function apply(cluster: AdminCluster, object: KubeObject): Promise<void> {
  const { command, client } = cluster;
  const kind = kindOf(object);
  const { labels = {}, annotations = {} } = cluster.manifest(kind, object).metadata;
  const metadata = { ...object.metadata, labels, annotations };
  await command.waitFor(`${cluster.name} to accept ${describeObject(object)}`, async () => {
    const current = await client.get(kind, metadata);
    if (current?.metadata.deletionTimestamp) return new Pending("an earlier one is still being deleted");
    return client
      .apply(kind, { ...object, metadata }, installer, current?.metadata.resourceVersion)
      .catch((error: unknown) => {
        throw hasCode(error, 403, 422) ? new InputError(`${describeObject(object)}: ${error.message}`) : error;
      });
  });
}

async function waitForRollout(cluster: AdminCluster, deployment: KubeObject): Promise<void> {
  const { namespace, name } = deployment.metadata;
  await cluster.command.waitFor(`${name} to be ready`, async () => {
    const current = await cluster.client.get(deployments, deployment.metadata);
    if (!current) throw new Error(`Deployment ${name} was deleted meanwhile`);
    if (isRolledOut(current)) return;
    const own = await cluster.client.list(pods, {
      namespace,
      labelSelector: selectorOf(current.spec.selector.matchLabels ?? {}),
    });
    const refusal = current.status?.conditions?.find(({ type }) => type === "ReplicaFailure")?.message;
    return new Pending(refusal ?? own.map(whyNotReady).find(Boolean));
  });
  say(`${name} is ready in namespace ${namespace}`);
}

function isRolledOut({ metadata, spec, status = {} }: Deployment): boolean {
  const counts = [status.replicas, status.updatedReplicas, status.availableReplicas];
  return status.observedGeneration === metadata.generation && counts.every((count) => count === spec.replicas);
}

function whyNotReady({ status }: Pod): string | undefined {
  const [container] = status?.containerStatuses ?? [];
  const unscheduled = status?.conditions?.find(({ reason }) => reason === "Unschedulable");
  if (container?.ready) return undefined;
  return (
    container?.lastState?.terminated?.message?.trim().split("\n").at(-1) ??
    container?.state?.waiting?.message ??
    unscheduled?.message
  );
}
