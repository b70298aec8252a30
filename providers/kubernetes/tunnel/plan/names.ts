import { isIPv6 } from "node:net";
import type { Name } from "../../../../src/api/relay.ts";
import type { Service } from "../../../../src/kube/types.ts";
import { hostNamesOf } from "../../../../src/translate/pod-dns.ts";
import { addressBytes } from "../../../../src/util/addresses.ts";
import type { Backend } from "./backends.ts";
import { portsOf, type Offloaded } from "./facts.ts";

// The records of Kubernetes' DNS specification, with addresses that work on the provider.

/** A backend of a headless Service, with its address on the provider. */
export interface Member {
  readonly backend: Backend;
  readonly address: string;
}

export function externalNames({ metadata, spec }: Service, domain: string): Name[] {
  const alias = spec.externalName?.replace(/\.$/, "");
  return alias ? [{ name: `${metadata.name}.${metadata.namespace}.svc.${domain}`, alias }] : [];
}

export function clusterIpNames(service: Service, address: string, domain: string): Name[] {
  const name = fullName(service, domain);
  const addresses = new Set([address, service.spec.clusterIP || address]);
  return [
    ...withServers(service, { name, addresses: [address] }, (_portName, port) => [{ target: name, port }]),
    ...[...addresses].map((each) => ({ name: reverseName(each), pointer: name })),
  ];
}

export function headlessNames(service: Service, members: readonly Member[], domain: string): Name[] {
  const name = fullName(service, domain);
  const ready = members.filter(({ backend }) => backend.isReady);
  if (ready.length === 0) return [];
  const nameOf = ({ backend, address }: Member): string => `${backend.hostname ?? dashed(address)}.${name}`;
  const byName = new Map<string, string[]>();
  for (const member of ready) byName.set(nameOf(member), [...(byName.get(nameOf(member)) ?? []), member.address]);
  const serversOf = (portName: string): { target: string; port: number }[] =>
    ready.flatMap((member) => {
      const port = member.backend.ports.get(portName);
      return port ? [{ target: nameOf(member), port }] : [];
    });
  return [
    ...withServers(service, { name, addresses: ready.map(({ address }) => address) }, serversOf),
    ...[...byName].map(([each, addresses]) => ({ name: each, addresses })),
    ...ready.map((member) => ({ name: reverseName(member.address), pointer: nameOf(member) })),
  ];
}

export function podName({ pod, address }: Offloaded, domain: string): Name {
  return { name: `${dashed(address)}.${pod.metadata.namespace}.pod.${domain}`, addresses: [address] };
}

/** What a kubelet would have put in the hosts file of a pod that has a subdomain. It holds whether or not the pod is ready. */
export function ownNames({ pod, address }: Offloaded, domain: string): Name[] | undefined {
  const { short, full } = hostNamesOf(pod, domain);
  if (!full) return undefined;
  return [
    { name: `${short}.${pod.metadata.namespace}.svc.${domain}`, alias: full },
    { name: full, addresses: [address] },
    { name: reverseName(address), pointer: full },
  ];
}

/** A Service's own name has SRV records for all its ports, and each named port has a name for its own. */
function withServers(
  service: Service,
  own: Name,
  serversOf: (portName: string, port: number) => NonNullable<Name["servers"]>,
): Name[] {
  const ports = portsOf(service).map(({ name, protocol, port }) => ({
    name,
    protocol,
    servers: serversOf(name, port),
  }));
  return [
    { ...own, servers: ports.flatMap(({ servers }) => servers) },
    ...ports
      .filter(({ name }) => name)
      .map(({ name, protocol, servers }) => ({ name: `_${name}._${protocol.toLowerCase()}.${own.name}`, servers })),
  ];
}

function fullName({ metadata }: Service, domain: string): string {
  return `${metadata.name}.${metadata.namespace}.svc.${domain}`;
}

function dashed(address: string): string {
  return address.replace(/[.:]/g, "-");
}

function reverseName(address: string): string {
  if (!isIPv6(address)) return `${address.split(".").reverse().join(".")}.in-addr.arpa`;
  return `${addressBytes(address).toString("hex").split("").reverse().join(".")}.ip6.arpa`;
}
