import { isIPv6 } from "node:net";
import type { Endpoint, EndpointSlice, Pod, Service } from "../../../../src/kube/types.ts";
import { hasSelector, selectsPod, targetPortOf } from "../../../../src/translate/pod-ports.ts";
import { isLocal } from "../../../../src/util/addresses.ts";
import { isReady, portsOf, type Facts, type Offloaded } from "./facts.ts";

/** One endpoint of a Service, on either side. */
export interface Backend {
  /** Differs for each backend of a Service. */
  readonly id: string;
  readonly isTwin: boolean;
  /** As its own cluster knows it. */
  readonly address: string;
  readonly pod: Pod | undefined;
  readonly hostname: string | undefined;
  readonly isReady: boolean;
  /** It would be ready, if it were not terminating. */
  readonly isServing: boolean;
  /** By the name of the Service's port. */
  readonly ports: ReadonlyMap<string, number>;
}

export function backendsOf(service: Service, facts: Facts): Backend[] {
  const twins = facts.offloadedIn(service.metadata.namespace ?? "").filter(({ pod }) => selectsPod(service, pod));
  const all = [...twins.map((each) => twinBackend(service, each)), ...homeBackends(service, facts)];
  return all.sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** The backends that kube-proxy would use for a port: the ready ones, or else those that serve while they terminate. */
export function usable(backends: readonly Backend[], portName: string): Backend[] {
  const serving = backends.filter(({ ports, isReady, isServing }) => ports.has(portName) && (isReady || isServing));
  return serving.some((each) => each.isReady) ? serving.filter((each) => each.isReady) : serving;
}

function twinBackend(service: Service, { pod, twin, address }: Offloaded): Backend {
  const isTerminating = !!(pod.metadata.deletionTimestamp ?? twin.metadata.deletionTimestamp);
  const ports = portsOf(service).flatMap((port) => {
    const number = targetPortOf(port, pod);
    return number ? [[port.name, number] as const] : [];
  });
  return {
    id: `twin ${pod.metadata.name}`,
    isTwin: true,
    address,
    pod,
    hostname: pod.spec.subdomain === service.metadata.name ? pod.spec.hostname : undefined,
    isReady: !!service.spec.publishNotReadyAddresses || (isReady(twin) && !isTerminating),
    isServing: isReady(twin),
    ports: new Map(ports),
  };
}

function homeBackends(service: Service, facts: Facts): Backend[] {
  const family = service.spec.ipFamilies?.[0] ?? (isIPv6(service.spec.clusterIP ?? "") ? "IPv6" : "IPv4");
  // The consumer lists a twin too, under an address that leads back through the tunnel.
  const isOffloaded = ({ targetRef, nodeName }: Endpoint): boolean =>
    hasSelector(service) && (nodeName === facts.context.nodeName || facts.offloaded.has(targetRef?.uid ?? ""));
  const backends = new Map<string, Backend>();
  for (const slice of facts.slicesOf(service).filter(({ addressType }) => addressType === family)) {
    const ports = portsIn(slice);
    for (const endpoint of slice.endpoints ?? []) {
      const {
        addresses: [address],
        conditions = {},
        hostname,
      } = endpoint;
      if (!address || isLocal(address) || isOffloaded(endpoint)) continue;
      // Another node's gateway has one address for many pods, so the ports are part of the ID.
      const id = [address, ...ports.values()].join(" ");
      const isReady = conditions.ready ?? true;
      // An endpoint that moves between two slices is in both for a moment.
      if (backends.get(id)?.isReady) continue;
      const isServing = !!conditions.serving && !!conditions.terminating;
      backends.set(id, { id, isTwin: false, address, pod: facts.podAt(address), hostname, isReady, isServing, ports });
    }
  }
  return [...backends.values()];
}

function portsIn({ ports }: EndpointSlice): Map<string, number> {
  return new Map((ports ?? []).flatMap(({ name = "", port }) => (port ? [[name, port] as const] : [])));
}
