import { offloadingFailures } from "../../api/health.ts";
import type { NamespaceOffloading, OffloadingStatus } from "../../api/namespace-offloading.ts";
import { names, peeringAnnotations } from "../../api/peering-names.ts";
import { offloadings } from "../../api/resources.ts";
import { namespaces } from "../../kube/resources.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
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

export function offloadingFor(
  namespace: string,
  spec: NamespaceOffloading["spec"],
  evict: boolean,
): NamespaceOffloading {
  const annotations = evict ? { [peeringAnnotations.evictMisplaced]: "true" } : undefined;
  return { metadata: { name: names.offloading, namespace, annotations }, spec };
}

/** Writes all of them first and then waits for each, so that one failure does not hide the others. */
export async function offloadNamespaces(cluster: AdminCluster, wanted: NamespaceOffloading[]): Promise<void> {
  for (const namespace of wanted.map(({ metadata }) => metadata.namespace ?? ""))
    if (!(await cluster.find(namespaces, namespace)))
      throw new InputError(`there is no namespace ${namespace}; create it first`);
  // Fails with advice if the CRD is not installed.
  await cluster.list(offloadings, { namespace: wanted[0]?.metadata.namespace });
  const written = [];
  for (const offloading of wanted)
    written.push(await cluster.createOrUpdate(offloadings, offloading, () => ({ spec: offloading.spec })));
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

function outcomeOf({ metadata, status = {} }: NamespaceOffloading): OffloadingStatus | Pending {
  const isSettled = ["Ready", "NoClusterSelected", "SomeFailed", "AllFailed"].includes(status.offloadingPhase ?? "");
  return isSettled && status.observedGeneration === metadata.generation ? status : new Pending(causesIn(status));
}

export async function unoffloadNamespaces(
  cluster: AdminCluster,
  chosen: string[],
  deletesData: boolean,
): Promise<void> {
  const { command, client } = cluster;
  const found = [];
  for (const namespace of chosen) {
    const offloading = await cluster.find(offloadings, names.offloading, namespace);
    if (offloading) found.push(offloading);
    else say(`Namespace ${namespace} is not offloaded`);
  }
  const affected = found.map(({ metadata }) => metadata.namespace);
  if (found.length > 0)
    await command.confirm(
      `This deletes the twins of ${affected.join(", ")} and their pods${deletesData ? ", volumes and data" : ""}.`,
    );

  for (const offloading of found) {
    const annotations = { [peeringAnnotations.deleteData]: "true" };
    if (deletesData) await cluster.patch(offloadings, offloading, { metadata: { annotations } });
    await command.waitFor(`${cluster.name} to accept the deletion`, () => client.delete(offloadings, offloading));
  }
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
