import { isIP, isIPv6 } from "node:net";
import type { Name } from "../../../../src/api/relay.ts";
import type { Pod, Service } from "../../../../src/kube/types.ts";
import { hostNamesOf } from "../../../../src/translate/pod-dns.ts";
import { addressBytes } from "../../../../src/util/addresses.ts";
import { groupBy } from "../../../../src/util/group-by.ts";
import type { Backend } from "./backends.ts";
import { portsOf, type Offloaded } from "./facts.ts";

// The records of Kubernetes' DNS specification, with addresses that work on the provider.

/** A backend of a headless Service, with its address on the provider. */
export interface Member {
  readonly backend: Backend;
  readonly address: string;
}

type Servers = NonNullable<Name["servers"]>;

export function externalNames({ metadata, spec }: Service, domain: string): Name[] {
  const alias = spec.externalName?.replace(/\.$/, "");
  return alias ? [{ name: `${metadata.name}.${metadata.namespace}.svc.${domain}`, alias }] : [];
}

export function clusterIpNames(service: Service, address: string, domain: string): Name[] {
  const name = fullName(service, domain);
  return [
    ...withServers(service, { name, addresses: [address] }, (_portName, port) => [{ target: name, port }]),
    { name: reverseName(address), pointer: name },
  ];
}

/** The PTR record of a Service's cluster IP on the consumer, which a pod may have read from the API server. */
export function homePointers(service: Service, domain: string): Name[] {
  const { clusterIP = "" } = service.spec;
  return isIP(clusterIP) ? [{ name: reverseName(clusterIP), pointer: fullName(service, domain) }] : [];
}

export function headlessNames(service: Service, members: readonly Member[], domain: string): Name[] {
  const name = fullName(service, domain);
  const ready = members.filter(({ backend }) => backend.isReady);
  if (ready.length === 0) return [];
  const nameOf = ({ backend, address }: Member): string => `${backend.hostname ?? dashed(address)}.${name}`;
  const addressesOf = (some: readonly Member[]): string[] => [...new Set(some.map(({ address }) => address))];
  const serversOf = (portName: string): { target: string; port: number }[] =>
    ready.flatMap((member) => {
      const port = member.backend.ports.get(portName);
      return port ? [{ target: nameOf(member), port }] : [];
    });
  return [
    ...withServers(service, { name, addresses: addressesOf(ready) }, serversOf),
    ...[...groupBy(ready, nameOf)].map(([each, some]) => ({ name: each, addresses: addressesOf(some) })),
    ...ready.map((member) => ({ name: reverseName(member.address), pointer: nameOf(member) })),
  ];
}

export function podName({ pod, address }: Offloaded, domain: string): Name {
  return { name: `${dashed(address)}.${pod.metadata.namespace}.pod.${domain}`, addresses: [address] };
}

/** What a kubelet would have put in the hosts file of a pod that has a subdomain. It holds whether or not the pod is ready. */
export function ownNames({ pod, address }: Offloaded, domain: string): Name[] | undefined {
  const [searched, full] = ownNameKeys(pod, domain) ?? [];
  if (!searched || !full) return undefined;
  return [
    { name: searched, alias: full },
    { name: full, addresses: [address] },
    { name: reverseName(address), pointer: full },
  ];
}

/** For a pod that has a subdomain: what its resolver makes of its short name, and its full name. */
export function ownNameKeys(pod: Pod, domain: string): [searched: string, full: string] | undefined {
  const { short, full } = hostNamesOf(pod, domain);
  return full ? [`${short}.${pod.metadata.namespace}.svc.${domain}`, full] : undefined;
}

/** A Service's own name has SRV records for all its ports, and each named port has a name for its own. */
function withServers(service: Service, own: Name, serversOf: (portName: string, port: number) => Servers): Name[] {
  const ports = portsOf(service).map(({ name, protocol, port }) => ({
    name,
    protocol,
    servers: distinct(serversOf(name, port)),
  }));
  return [
    { ...own, servers: distinct(ports.flatMap(({ servers }) => servers)) },
    ...ports
      .filter(({ name, servers }) => name && servers.length > 0)
      .map(({ name, protocol, servers }) => ({ name: `_${name}._${protocol.toLowerCase()}.${own.name}`, servers })),
  ];
}

function distinct(servers: Servers): Servers {
  return [...new Map(servers.map((each) => [`${each.target} ${each.port}`, each])).values()];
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
