import { isIPv6 } from "node:net";
import { digest } from "../../../../src/kube/objects.ts";
import { isReady } from "../../../../src/kube/pods.ts";
import type { Endpoint, EndpointSlice, Pod, Service } from "../../../../src/kube/types.ts";
import { isOwnNode } from "../../../../src/translate/context.ts";
import { hasSelector, selectsPod, targetPortOf } from "../../../../src/translate/pod-ports.ts";
import { isLocal, joinHostPort } from "../../../../src/util/addresses.ts";
import { portsOf, type Facts, type Offloaded } from "./facts.ts";

/** One endpoint of a Service, on either side. */
export interface Backend {
  /** Differs for each backend of a Service, and gives them their order. */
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
  const chosen = serving.some((each) => each.isReady) ? serving.filter((each) => each.isReady) : serving;
  // Two slices that differ in their other ports may list the same endpoint.
  return [...new Map(chosen.map((each) => [targetIdOf(each, portName), each])).values()];
}

/**
 * What a relay calls a backend of one port. Its session affinity and UDP flows last as long as this does, so it changes
 * with the address and not with the Service's other ports.
 */
export function targetIdOf({ isTwin, address, ports }: Backend, portName: string): string {
  return `${isTwin ? "twin " : ""}${joinHostPort(address, ports.get(portName) ?? 0)}`;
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
  // The consumer lists a twin too, under an address that leads back through the tunnel.
  const isOffloaded = ({ targetRef, nodeName }: Endpoint): boolean =>
    hasSelector(service) && (isOwnNode(facts.context, nodeName) || facts.offloaded.has(targetRef?.uid ?? ""));
  const backends = new Map<string, Backend>();
  for (const slice of slicesInUse(service, facts)) {
    const ports = portsIn(slice, service);
    for (const endpoint of slice.endpoints ?? []) {
      const {
        addresses: [address],
        conditions = {},
        hostname,
      } = endpoint;
      if (!address || isLocal(address) || isOffloaded(endpoint)) continue;
      // Another node's gateway has one address for many pods, so the ports are part of the ID.
      const id = `${address} ${digest(Object.fromEntries(ports))}`;
      const { ready: isReady = true, serving = true, terminating = false } = conditions;
      // An endpoint that moves between two slices is in both for a moment, and a new pod may have a terminating one's address.
      const known = backends.get(id);
      if (known && (known.isReady || (terminating && !isReady))) continue;
      const isServing = serving && terminating;
      const pod = podOf(endpoint, address, facts);
      if (pod === "unknown") continue;
      backends.set(id, { id, isTwin: false, address, pod, hostname, isReady, isServing, ports });
    }
  }
  return [...backends.values()];
}

/**
 * The pod whose policies apply. The address may be that of another node's gateway or stand-in, so the reference counts
 * first. A pod that the cache has yet to show is "unknown", and must get no call.
 */
function podOf({ targetRef }: Endpoint, address: string, facts: Facts): Pod | "unknown" | undefined {
  if (targetRef?.kind !== "Pod" || !targetRef.uid) return facts.podAt(address);
  const pod = facts.podNamed({ namespace: targetRef.namespace, name: targetRef.name ?? "" });
  return pod?.metadata.uid === targetRef.uid ? pod : "unknown";
}

/** Those of the Service's first family that has endpoints, since a dual-stack pod is listed in both. */
function slicesInUse(service: Service, facts: Facts): EndpointSlice[] {
  const { type, ipFamilies, clusterIP = "" } = service.spec;
  if (type === "ExternalName") return [];
  const slices = facts.slicesOf(service).filter(({ endpoints }) => endpoints?.length);
  const families = ipFamilies ?? [isIPv6(clusterIP) ? "IPv6" : "IPv4"];
  const family = families.find((each) => slices.some(({ addressType }) => addressType === each));
  return slices.filter(({ addressType }) => addressType === family);
}

/** As for kube-proxy, a slice's port belongs to the Service's port of the same name and protocol. */
function portsIn({ ports }: EndpointSlice, service: Service): Map<string, number> {
  const protocols = new Map(portsOf(service).map(({ name, protocol }) => [name, protocol]));
  return new Map(
    (ports ?? []).flatMap(({ name = "", protocol = "TCP", port }) =>
      port && protocols.get(name) === protocol ? [[name, port] as const] : [],
    ),
  );
}
