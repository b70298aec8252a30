import { replicaLabels } from "../api/replicator-names.ts";
import { isRefusal, ignoreStatus } from "../kube/errors.ts";
import { hasLabels } from "../kube/objects.ts";
import { namespaces, pods, resource, volumeClaims } from "../kube/resources.ts";
import type { KubeObject, Resource } from "../kube/types.ts";
import { rootCaName } from "../translate/data.ts";
import type { Member } from "./member.ts";
import { replicatedKinds } from "./render.ts";

/** What people would miss. Asking for every kind would need the right to read everything. */
const telltales: readonly Resource[] = [
  ...replicatedKinds,
  volumeClaims,
  pods,
  resource("apps/v1", "StatefulSet", "statefulsets"),
  resource("apps/v1", "DaemonSet", "daemonsets"),
  resource("batch/v1", "CronJob", "cronjobs"),
  resource("batch/v1", "Job", "jobs"),
];

/** Creates the namespace if it is missing. One that exists is used as it is, and gets no mark. */
export async function enterNamespace(member: Member, name: string): Promise<void> {
  const { client, namespaces: cache, ownerLabels } = member;
  const found = cache.get({ name });
  if (found?.metadata.deletionTimestamp) throw new Error("it is being deleted");
  if (found) return;
  const made = await ignoreStatus(client.create(namespaces, { metadata: { name, labels: ownerLabels } }), 409);
  if (made) cache.assume(made);
}

/** Deletes a namespace that we made, unless it holds something. Returns whether it has still to go. */
export async function leaveNamespace(member: Member, name: string, tell: (why: string) => void): Promise<boolean> {
  const namespace = await member.client.get(namespaces, { name });
  if (!namespace || !hasLabels(namespace, member.ownerLabels)) return false;
  if (namespace.metadata.deletionTimestamp) return true;
  try {
    for (const kind of telltales) {
      const objects = await member.client.list(kind, { namespace: name, metadataOnly: true });
      const lodger = objects.find((object) => isLodger(kind, object));
      if (!lodger) continue;
      // Another Replicator's object leaves the namespace to that one.
      if (!hasLabels(lodger, member.ownerLabels)) tell(`it holds the ${kind.kind} ${lodger.metadata.name}`);
      return false;
    }
  } catch (error) {
    if (!isRefusal(error)) throw error;
    tell(`its contents cannot be checked: ${error.message}`);
    return false;
  }
  await member.client.delete(namespaces, namespace);
  return true;
}

function isLodger({ kind }: Resource, { metadata }: KubeObject): boolean {
  if (metadata.deletionTimestamp || metadata.name === rootCaName) return false;
  // Our own pods outlive their Deployment for a moment.
  return kind !== pods.kind || !metadata.labels?.[replicaLabels.replicator];
}
