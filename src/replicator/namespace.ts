import { replicaLabels } from "../api/replicator-names.ts";
import { create } from "../kube/ensure.ts";
import { isRefusal, ignoreStatus } from "../kube/errors.ts";
import { hasLabels } from "../kube/objects.ts";
import { namespaces, pods, resource, volumeClaims } from "../kube/resources.ts";
import type { KubeObject, Resource } from "../kube/types.ts";
import { rootCaName } from "../translate/data.ts";
import type { TargetCluster } from "./cluster.ts";
import { replicatedKinds } from "./render.ts";

/** A namespace that holds one of these is not deleted. Checking every kind would need permission to read everything. */
const checkedKinds: readonly Resource[] = [
  ...replicatedKinds,
  volumeClaims,
  pods,
  resource("apps/v1", "StatefulSet", "statefulsets"),
  resource("apps/v1", "DaemonSet", "daemonsets"),
  resource("batch/v1", "CronJob", "cronjobs"),
  resource("batch/v1", "Job", "jobs"),
];

/** Creates the namespace if it is missing. One that exists is used as it is, and gets no mark. */
export async function ensureNamespace(target: TargetCluster, name: string): Promise<void> {
  const found = target.namespaces.get({ name });
  if (found?.metadata.deletionTimestamp) throw new Error("it is being deleted");
  if (!found) await ignoreStatus(create(target.namespaces, { metadata: { name, labels: target.ownerLabels } }), 409);
}

/** Deletes a namespace that we made, unless it holds something. Returns whether it is now terminating. */
export async function deleteNamespaceIfEmpty(
  target: TargetCluster,
  name: string,
  warn: (why: string) => void,
): Promise<boolean> {
  const namespace = await target.client.get(namespaces, { name });
  if (!namespace || !hasLabels(namespace, target.ownerLabels)) return false;
  if (namespace.metadata.deletionTimestamp) return true;
  try {
    for (const kind of checkedKinds) {
      const objects = await target.client.list(kind, { namespace: name, metadataOnly: true });
      const occupant = objects.find((object) => isOccupant(kind, object));
      if (!occupant) continue;
      // Another Replicator's object leaves the namespace to that one.
      if (!hasLabels(occupant, target.ownerLabels)) warn(`it holds the ${kind.kind} ${occupant.metadata.name}`);
      return false;
    }
  } catch (error) {
    if (!isRefusal(error)) throw error;
    warn(`its contents cannot be checked: ${error.message}`);
    return false;
  }
  await target.client.delete(namespaces, namespace);
  return true;
}

function isOccupant({ kind }: Resource, { metadata }: KubeObject): boolean {
  if (metadata.deletionTimestamp || metadata.name === rootCaName) return false;
  // Our own pods outlive their Deployment for a moment.
  return kind !== pods.kind || !metadata.labels?.[replicaLabels.replicator];
}
