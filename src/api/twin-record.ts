import { omit } from "../kube/objects.ts";
import { allContainerStatuses } from "../kube/pods.ts";
import type { Pod, PodStatus, StringMap } from "../kube/types.ts";
import { records } from "./names.ts";

type Counts = Readonly<Record<string, number>>;

/** The twin that a pod has been given, written on the pod together with its status. */
export interface TwinRecord {
  readonly twinNamespace: string;
  /** Empty when the pod has lost one twin and has yet to get the next. */
  readonly id: string;
  /** The twin's name, if that is not the pod's. */
  readonly name?: string | undefined;
  /** By container, the restarts that this twin does not count. Present only if the pod has had another. */
  readonly restarts?: Counts | undefined;
  /** Labels to put on the pod. They are not read back. */
  readonly labels?: StringMap | undefined;
}

export function recordOf({ metadata, status }: Pod): TwinRecord | undefined {
  // A pod made from a copy of another carries its annotations, but never its status.
  const [twinNamespace, id, counts] = (status?.startTime && metadata.annotations?.[records.twin]?.split("/")) || [];
  if (twinNamespace === undefined || id === undefined) return undefined;
  const name = metadata.annotations?.[records.twinName];
  const record = { twinNamespace, id, ...(name && { name }) };
  if (counts === undefined) return record;
  const entries = [...counts.matchAll(/([^,=]+)=(\d+)/g)].map(([, name = "", count]) => [name, Number(count)] as const);
  return { ...record, restarts: Object.fromEntries(entries) };
}

/** The record for a pod's present twin, which may be one that the pod has not heard of yet. */
export function recordFor(
  pod: Pod,
  twinNamespace: string,
  twin: { id: string; name?: string | undefined; status: PodStatus; homeLabels?: StringMap | undefined },
): TwinRecord {
  const before = recordOf(pod);
  const record = { twinNamespace, id: twin.id, name: twin.name, labels: twin.homeLabels };
  if (before?.id === twin.id) return { ...record, restarts: before.restarts };
  // With no record, another agent may have been counting for this twin and its predecessors.
  const counted = before ? [] : allContainerStatuses(twin.status);
  const earlier = allContainerStatuses(pod.status).flatMap(({ name, restartCount }) => {
    const count = restartCount - (counted.find((each) => each.name === name)?.restartCount ?? 0);
    return count > 0 ? [[name, count] as const] : [];
  });
  return { ...record, restarts: before || earlier.length > 0 ? Object.fromEntries(earlier) : undefined };
}

/** Whether the pod's record or status shows a twin that should still exist. */
export function expectsTwin(pod: Pod): boolean {
  const record = recordOf(pod);
  if (record) return record.id !== "";
  return allContainerStatuses(pod.status).some(({ state }) => state?.running ?? state?.terminated);
}

export function withRecord(pod: Pod, record: TwinRecord | undefined): Pod {
  const annotations = omit(pod.metadata.annotations, (key) => key === records.twin || key === records.twinName);
  if (record?.name) annotations[records.twinName] = record.name;
  if (record) {
    const counts = record.restarts && Object.entries(record.restarts).map(([name, count]) => `${name}=${count}`);
    annotations[records.twin] = [record.twinNamespace, record.id, ...(counts ? [counts.join(",")] : [])].join("/");
  }
  const labels = record?.labels && { ...pod.metadata.labels, ...record.labels };
  return { ...pod, metadata: { ...pod.metadata, annotations, ...(labels && { labels }) } };
}
