import type { Container, Pod, Service, ServicePort } from "../kube/types.ts";
import { matchesSelector } from "../kube/selector.ts";
import { sidecarsOf } from "../mapping/references.ts";

export function declaredPorts({ spec }: Pod): NonNullable<Container["ports"]> {
  return [...spec.containers, ...sidecarsOf(spec)].flatMap(({ ports }) => ports ?? []);
}

export function namedPort(pod: Pod, name: string, protocol: string): number | undefined {
  return declaredPorts(pod).find((port) => port.name === name && (port.protocol ?? "TCP") === protocol)?.containerPort;
}

/** The pod's port that a Service's port leads to. Undefined if the pod has none of that name. */
export function targetPortOf({ port, targetPort = port, protocol = "TCP" }: ServicePort, pod: Pod): number | undefined {
  return typeof targetPort === "number" ? targetPort : namedPort(pod, targetPort, protocol);
}

export function hasSelector({ spec }: Service): boolean {
  return spec.type !== "ExternalName" && Object.keys(spec.selector ?? {}).length > 0;
}

/** The two must be of one namespace. */
export function selectsPod(service: Service, { metadata }: Pod): boolean {
  return hasSelector(service) && matchesSelector({ matchLabels: service.spec.selector }, metadata.labels);
}
