import type { NamespaceOffloading, OffloadingStatus } from "../api/namespace-offloading.ts";
import { names, peeringAnnotations } from "../api/peering-names.ts";
import { offloadings } from "../api/resources.ts";
import { namespaces } from "../kube/resources.ts";
import { InputError } from "../util/errors.ts";
import { nameKeptData } from "./kept-data.ts";
import { Pending } from "./session.ts";
import type { Side } from "./side.ts";

export async function chosenNamespaces(
  side: Side,
  named: string[],
  labelSelector: string | undefined,
): Promise<string[]> {
  if (named.length > 0 === (labelSelector !== undefined))
    throw new InputError("give either names of namespaces or --ns-selector");
  if (labelSelector === undefined) return [...new Set(named)];
  const found = await side.list(namespaces, { labelSelector });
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

/** All are written before any is waited for, and one that fails does not hide the others. */
export async function offload(side: Side, wanted: NamespaceOffloading[]): Promise<void> {
  for (const {
    metadata: { namespace = "" },
  } of wanted)
    if (!(await side.find(namespaces, namespace)))
      throw new InputError(`there is no namespace ${namespace}; create it first`);
  // Reports a missing installation.
  await side.list(offloadings, { namespace: wanted[0]?.metadata.namespace });
  const written = [];
  for (const offloading of wanted)
    written.push(await side.put(offloadings, offloading, () => ({ spec: offloading.spec })));
  const failures: string[] = [];
  for (const offloading of written) {
    const { namespace } = offloading.metadata;
    const status = await side.watch(
      `namespace ${namespace} to be offloaded`,
      offloadings,
      offloading,
      ({ metadata, status = {} }) => {
        const isCurrent = status.observedGeneration === metadata.generation;
        const isSettled = ["Ready", "NoClusterSelected", "SomeFailed", "AllFailed"].includes(
          status.offloadingPhase ?? "",
        );
        return isCurrent && isSettled ? status : new Pending(causesIn(status));
      },
    );
    if (status.offloadingPhase === "Ready")
      side.session.say(`Offloaded namespace ${namespace} as ${status.remoteNamespaceName}`);
    else if (status.offloadingPhase === "NoClusterSelected")
      side.session.warn(`namespace ${namespace} is offloaded, but selects no provider yet`);
    else failures.push(`namespace ${namespace} has no twin on ${causesIn(status) ?? "a provider"}`);
  }
  if (failures.length > 0) throw new Error(`${failures.join("; ")}; the controller keeps trying`);
}

export async function unoffload(side: Side, chosen: string[], deletesData: boolean): Promise<void> {
  const { session, client } = side;
  const found = [];
  for (const namespace of chosen) {
    const offloading = await side.find(offloadings, names.offloading, namespace);
    if (offloading) found.push(offloading);
    else session.say(`Namespace ${namespace} is not offloaded`);
  }
  const affected = found.map(({ metadata }) => metadata.namespace);
  if (found.length > 0)
    await session.confirm(
      `This deletes the twins of ${affected.join(", ")} and their pods${deletesData ? ", volumes and data" : ""}.`,
    );

  for (const offloading of found) {
    const annotations = { [peeringAnnotations.deleteData]: "true" };
    if (deletesData) await side.patch(offloadings, offloading, { metadata: { annotations } });
    await session.until(`${side.name} to accept the deletion`, () => client.delete(offloadings, offloading));
  }
  for (const { metadata } of found) {
    await session.until(`the twins of namespace ${metadata.namespace} to be removed`, async () => {
      const left = await client.get(offloadings, metadata);
      if (left && left.metadata.uid === metadata.uid) return new Pending(causesIn(left.status));
    });
    session.say(`Namespace ${metadata.namespace} is no longer offloaded`);
  }

  await nameKeptData(side, chosen);
}

function causesIn(status: OffloadingStatus | undefined): string | undefined {
  const causes = Object.entries(status?.remoteNamespacesConditions ?? {}).flatMap(([provider, conditions]) =>
    conditions
      .filter((each) => each.type === "Ready" && each.status === "False")
      .map(({ message, reason }) => `${provider}: ${message ?? reason}`),
  );
  return causes.join("; ") || undefined;
}
