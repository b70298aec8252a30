import { isIPv6 } from "node:net";
import { annotations, labels } from "../../../../src/api/names.ts";
import { portKey, relayPorts, type Port } from "../../../../src/api/relay.ts";
import { fitName } from "../../../../src/kube/objects.ts";
import { isReady } from "../../../../src/kube/pods.ts";
import type { EndpointSlice, Pod, Service } from "../../../../src/kube/types.ts";
import { serviceNameLabel, sliceManagerLabel } from "../../../../src/translate/endpoint-slice.ts";
import { isSwitchedOn, nodeLabelValue } from "../../../../src/translate/metadata.ts";
import { declaredPorts, selectsPod, targetPortOf } from "../../../../src/translate/pod-ports.ts";
import { carried, isHeadless, portsOf } from "./facts.ts";
import type { PortNumbers } from "./port-numbers.ts";

// From the consumer towards the provider: how each offloaded pod is reached.

/** "standIn" has the address of a small pod on the consumer, "gateway" has none, and "nowhere" has one that leads to nothing. */
export type Reach = "standIn" | "gateway" | "nowhere";

/** `services` are those of the pod's namespace. */
export function reachOf(pod: Pod, services: readonly Service[]): Reach {
  const selecting = services.filter((service) => selectsPod(service, pod));
  const isAsked = annotations.ownAddress in (pod.metadata.annotations ?? {});
  const needsAddress = selecting.length > 0 ? selecting.some(isHeadless) : carried(declaredPorts(pod)).length > 0;
  if (isAsked ? isSwitchedOn(pod, annotations.ownAddress) : needsAddress) return "standIn";
  return selecting.length > 0 ? "gateway" : "nowhere";
}

/** IPv4's dummy address, or one of IPv6's discard range. No network gives either to a pod. */
export function addressOfNothing(nodeIp: string): string {
  return isIPv6(nodeIp) ? "100::1" : "192.0.0.8";
}

/** The pod's declared ports, and those that its Services lead to, but for the one that the stand-in itself needs. */
export function standInPorts(pod: Pod, services: readonly Service[]): Port[] {
  const declared = carried(declaredPorts(pod)).map(({ protocol, containerPort }) => ({
    protocol,
    port: containerPort,
  }));
  const targeted = services.filter((service) => selectsPod(service, pod)).flatMap((service) => targetsOf(service, pod));
  const ports = [...declared, ...targeted.map(({ protocol, port }) => ({ protocol, port }))];
  return [...new Map(ports.map((port) => [portKey(port), port])).values()].filter(
    ({ protocol, port }) => protocol !== "TCP" || port !== relayPorts.link,
  );
}

function targetsOf(service: Service, pod: Pod): (Port & { name: string; appProtocol: string | undefined })[] {
  return portsOf(service).flatMap((each) => {
    const port = targetPortOf(each, pod);
    return port ? [{ name: each.name, protocol: each.protocol, appProtocol: each.appProtocol, port }] : [];
  });
}

/** A port on the consumer, and the port of a pod that it leads to. */
export interface Entrance extends Port {
  readonly podUid: string;
  readonly podPort: number;
}

export interface Gateway {
  readonly nodeName: string;
  readonly address: string;
  readonly numbers: PortNumbers;
}

export function gatewaySliceLabels(nodeName: string): Record<string, string> {
  return { [sliceManagerLabel]: "gateway.twinlet.dev", [labels.gateway]: nodeLabelValue(nodeName) };
}

/** The key of each port that a stored slice has been given. */
export function numbersIn({ metadata, ports }: EndpointSlice): [string, number][] {
  return (ports ?? []).map(({ name = "", port = 0 }) => [`${metadata.name} ${name}`, port]);
}

/**
 * Lists one pod in a Service under the gateway's address. The pod has ports of its own there, and so a slice of its
 * own. That way kube-proxy gives it a fair share, and keeps session affinity and readiness as for any pod.
 */
export function gatewaySlice(
  service: Service,
  pod: Pod,
  { nodeName, address, numbers }: Gateway,
  isReachable: boolean,
): { slice: EndpointSlice; entrances: Entrance[] } {
  const { namespace, name: podName, uid = "", deletionTimestamp } = pod.metadata;
  const name = `${fitName(`${service.metadata.name}-${podName}`, 240)}-${uid.slice(0, 8)}`;
  const ports = targetsOf(service, pod).flatMap((target) => {
    const port = numbers.of(`${name} ${target.name}`);
    return port ? [{ ...target, port, podPort: target.port }] : [];
  });
  const [serving, terminating] = [isReachable && isReady(pod), !!deletionTimestamp];
  const ready = service.spec.publishNotReadyAddresses ? isReachable : serving && !terminating;
  const slice = {
    metadata: {
      namespace,
      name,
      labels: { [serviceNameLabel]: service.metadata.name, ...gatewaySliceLabels(nodeName) },
      ownerReferences: [{ apiVersion: "v1", kind: "Pod", name: podName, uid }],
    },
    addressType: isIPv6(address) ? "IPv6" : "IPv4",
    ports: ports.map(({ podPort, ...port }) => port),
    endpoints: [
      {
        addresses: [address],
        conditions: { ready, serving, terminating },
        nodeName,
        targetRef: { kind: "Pod", namespace, name: podName, uid },
      },
    ],
  };
  return { slice, entrances: ports.map(({ protocol, port, podPort }) => ({ protocol, port, podPort, podUid: uid })) };
}
