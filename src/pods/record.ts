import { records } from "../api/names.ts";
import type { Pod } from "../kube/types.ts";
import { allContainerStatuses } from "../translate/pod-status.ts";

/** The twin that a pod has been given, written on the pod together with its status. */
export interface TwinRecord {
  readonly place: string;
  /** Empty when the pod has lost one twin and has yet to get the next. */
  readonly id: string;
}

export function recordOf({ metadata, status }: Pod): TwinRecord | undefined {
  // A pod made from a copy of another carries its annotations, but never its status.
  const [place, id] = (status?.startTime && metadata.annotations?.[records.twin]?.split("/")) || [];
  return place !== undefined && id !== undefined ? { place, id } : undefined;
}

/** Whether the pod's status speaks of a twin that should still be there. */
export function expectsTwin(pod: Pod): boolean {
  const record = recordOf(pod);
  if (record) return record.id !== "";
  return allContainerStatuses(pod.status).some(({ state }) => state?.running ?? state?.terminated);
}

export function withRecord(pod: Pod, record: TwinRecord | undefined): Pod {
  const { [records.twin]: _, ...others } = pod.metadata.annotations ?? {};
  const annotations = record ? { ...others, [records.twin]: `${record.place}/${record.id}` } : others;
  return { ...pod, metadata: { ...pod.metadata, annotations } };
}
