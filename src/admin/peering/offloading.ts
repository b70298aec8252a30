import { offloadingFailures } from "../../api/health.ts";
import { annotations, labels } from "../../api/names.ts";
import type { NamespaceOffloading, OffloadingStatus } from "../../api/namespace-offloading.ts";
import { names, peeringAnnotations } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { omit } from "../../kube/objects.ts";
import { namespaces, storageClasses } from "../../kube/resources.ts";
import type { Metadata } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { checkVirtualClass, localPodsNote } from "../offload-policy/storage.ts";
import { unoffloadByPolicy } from "../offload-policy/unoffload.ts";
import { offloadingIn, underPolicy } from "../offload-policy/way.ts";
import { say, warn } from "../output.ts";
import { reportKeptData } from "./kept-data.ts";

export async function chosenNamespaces(
  cluster: AdminCluster,
  named: string[],
  labelSelector: string | undefined,
): Promise<string[]> {
  if (named.length > 0 === (labelSelector !== undefined))
    throw new InputError("give either names of namespaces or --ns-selector");
  if (labelSelector === undefined) return [...new Set(named)];
  const found = await cluster.list(namespaces, { labelSelector });
  if (found.length === 0) throw new InputError(`no namespace matches ${labelSelector}`);
  return found.map(({ metadata }) => metadata.name);
}

export interface OffloadingOptions {
  readonly evicts: boolean;
  readonly shares: boolean;
  readonly storageClass: string | undefined;
}

export function offloadingFor(
  namespace: string,
  spec: NamespaceOffloading["spec"],
  { evicts, shares, storageClass }: OffloadingOptions,
): NamespaceOffloading {
  const asked = {
    ...(evicts && { [peeringAnnotations.evictMisplaced]: "true" }),
    ...(shares && { [annotations.share]: "true" }),
    ...(storageClass && { [annotations.storageClass]: storageClass }),
  };
  const metadata = { name: names.offloading, namespace };
  return { metadata: Object.keys(asked).length > 0 ? { ...metadata, annotations: asked } : metadata, spec };
}

/** Writes all of them first and then waits for each, so that one failure does not hide the others. */
export async function offloadNamespaces(cluster: AdminCluster, wanted: NamespaceOffloading[]): Promise<void> {
  for (const name of wanted.map(({ metadata }) => metadata.namespace ?? "")) {
    const namespace = await cluster.find(namespaces, name);
    if (!namespace) throw new InputError(`there is no namespace ${name}; create it first`);
    if (namespace.metadata.labels?.[labels.offloading] !== undefined)
      throw new InputError(
        `namespace ${name} is offloaded by a policy; unoffload it before the controller offloads it`,
      );
  }
  // Fails with advice if the CRD is not installed.
  await cluster.list(offloadings, { namespace: wanted[0]?.metadata.namespace });
  if (wanted[0]) await checkStorageClass(cluster, wanted[0]);
  const written = [];
  for (const offloading of wanted)
    written.push(
      await cluster.createOrUpdate(offloadings, offloading, ({ metadata }) => ({
        metadata: withoutStorageClass(metadata),
        spec: offloading.spec,
      })),
    );
  const failures: string[] = [];
  for (const offloading of written) {
    const { namespace } = offloading.metadata;
    const status = await cluster.waitForObject(
      `namespace ${namespace} to be offloaded`,
      offloadings,
      offloading,
      outcomeOf,
    );
    if (status.offloadingPhase === "Ready") say(`Offloaded namespace ${namespace} as ${status.remoteNamespaceName}`);
    else if (status.offloadingPhase === "NoClusterSelected")
      warn(`namespace ${namespace} is offloaded, but selects no provider yet`);
    else failures.push(`namespace ${namespace} has no twin on ${causesIn(status) ?? "a provider"}`);
  }
  if (failures.length > 0) throw new Error(`${failures.join("; ")}; the controller keeps trying`);
}

async function checkStorageClass({ client }: AdminCluster, { metadata, spec }: NamespaceOffloading): Promise<void> {
  const name = metadata.annotations?.[annotations.storageClass];
  if (!name) return;
  const classes = await ignoreStatus(client.list(storageClasses, {}), 403);
  if (classes) checkVirtualClass(name, classes);
  const note = localPodsNote(spec.podOffloadingStrategy ?? "LocalAndRemote", name);
  if (note) warn(note);
}

/** The class depends on the strategy, so each run of the command states both anew. */
function withoutStorageClass(metadata: Metadata): Metadata {
  if (!metadata.annotations) return { ...metadata };
  return { ...metadata, annotations: omit(metadata.annotations, (key) => key === annotations.storageClass) };
}

function outcomeOf({ metadata, status = {} }: NamespaceOffloading): OffloadingStatus | Pending {
  const isSettled = ["Ready", "NoClusterSelected", "SomeFailed", "AllFailed"].includes(status.offloadingPhase ?? "");
  return isSettled && status.observedGeneration === metadata.generation ? status : new Pending(causesIn(status));
}

/** Unoffloads each namespace in the way in which it is offloaded. */
export async function unoffloadNamespaces(
  cluster: AdminCluster,
  chosen: string[],
  deletesData: boolean,
): Promise<void> {
  const { command, client } = cluster;
  const found: NamespaceOffloading[] = [];
  for (const namespace of chosen) {
    const offloading = await offloadingIn(cluster, namespace);
    if (offloading) found.push(offloading);
  }
  const byController = found.map(({ metadata }) => metadata.namespace);
  const byPolicy = await underPolicy(cluster, chosen);
  if (deletesData && byPolicy.length > 0)
    throw new InputError(
      `--delete-data: a policy offloads ${byPolicy.join(", ")}, so no twin namespace is deleted; leave the flag out, and delete the volume claims to delete their data`,
    );
  for (const namespace of chosen)
    if (!byController.includes(namespace) && !byPolicy.includes(namespace))
      say(`Namespace ${namespace} is not offloaded`);
  const consequences = [
    found.length > 0 &&
      `This deletes the twins of ${byController.join(", ")} and their pods${deletesData ? ", volumes and data" : ""}.`,
    byPolicy.length > 0 && `This deletes the pods of ${byPolicy.join(", ")} on virtual nodes.`,
  ].filter(Boolean);
  if (consequences.length > 0) await command.confirm(consequences.join(" "));

  for (const offloading of found) {
    const patch = { metadata: { annotations: { [peeringAnnotations.deleteData]: "true" } } };
    if (deletesData) await cluster.patch(offloadings, offloading, patch);
    await command.waitFor(`${cluster.name} to accept the deletion`, () => client.delete(offloadings, offloading));
  }
  if (byPolicy.length > 0) await unoffloadByPolicy(cluster, byPolicy);
  for (const { metadata } of found) {
    await command.waitFor(`the twins of namespace ${metadata.namespace} to be removed`, async () => {
      const left = await client.get(offloadings, metadata);
      if (left && left.metadata.uid === metadata.uid) return new Pending(causesIn(left.status));
    });
    say(`Namespace ${metadata.namespace} is no longer offloaded`);
  }

  await reportKeptData(cluster, chosen);
}

function causesIn(status: OffloadingStatus | undefined): string | undefined {
  const causes = offloadingFailures(status).map(({ message }) => message);
  return causes.join("; ") || undefined;
}
