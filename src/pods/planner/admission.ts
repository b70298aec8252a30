import { expectsTwin, recordOf } from "../../api/twin-record.ts";
import { podRequests } from "../../kube/amounts.ts";
import { isFinished } from "../../kube/pods.ts";
import { parseQuantity } from "../../kube/quantity.ts";
import type { Pod, StringMap } from "../../kube/types.ts";
import { sidecarsOf } from "../../mapping/references.ts";
import type { Cause } from "../../translate/pod-status.ts";

interface HostPort {
  readonly port: number;
  readonly protocol: string;
  readonly address: string;
}

const anyAddress = "0.0.0.0";

/**
 * Why a kubelet would reject this new pod, if it would. No scheduler has checked a pod that names its node, and its
 * controller counts on a rejection to try again. `admitted` gives the pods that the node has already taken on.
 */
export function rejection(pod: Pod, capacity: StringMap | undefined, admitted: () => Pod[]): Cause | undefined {
  if (recordOf(pod) || expectsTwin(pod)) return undefined;
  return (pod.status?.startTime ? undefined : oversize(pod, capacity)) ?? portClash(pod, admitted);
}

/** Only a pod that is larger than the whole node. Whether there is room beside others is the provider's to say. */
function oversize({ spec }: Pod, capacity: StringMap = {}): Cause | undefined {
  for (const [name, amount] of podRequests(spec)) {
    const most = capacity[name];
    if (most === undefined || amount <= parseQuantity(most)) continue;
    return { reason: `OutOf${name}`, message: `Pod was rejected: it requests more ${name} than the node's ${most}` };
  }
  return undefined;
}

function portClash(pod: Pod, admitted: () => Pod[]): Cause | undefined {
  const wanted = hostPortsOf(pod);
  if (wanted.length === 0) return undefined;
  for (const other of admitted()) {
    const taken =
      !isFinished(other.status) && hostPortsOf(other).find((held) => wanted.some((own) => clash(own, held)));
    if (taken) return { reason: "NodePorts", message: `Pod was rejected: another pod has host port ${taken.port}` };
  }
  return undefined;
}

function hostPortsOf({ spec }: Pod): HostPort[] {
  return [...sidecarsOf(spec), ...spec.containers]
    .flatMap(({ ports }) => ports ?? [])
    .flatMap(({ hostPort, protocol = "TCP", hostIP }) =>
      hostPort ? [{ port: hostPort, protocol, address: hostIP || anyAddress }] : [],
    );
}

function clash(a: HostPort, b: HostPort): boolean {
  const overlap = a.address === b.address || a.address === anyAddress || b.address === anyAddress;
  return a.port === b.port && a.protocol === b.protocol && overlap;
}
