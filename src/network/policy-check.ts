import { isIPv6 } from "node:net";
import type { Protocol } from "../api/relay.ts";
import { keysOf, matchesSelector } from "../kube/selector.ts";
import type { IpBlock, LabelSelector, NetworkPolicy, Pod, PolicyPeer, StringMap } from "../kube/types.ts";
import { selects } from "../kinds/network-policy.ts";
import { namedPort } from "../translate/pod-ports.ts";
import { inRange, readCidr, type Cidr } from "../util/addresses.ts";

// What a network plug-in would decide on a connection. No plug-in sees one that goes through the tunnel as it is.

/** One end of a connection. An offloaded pod may have no address, and a caller from outside is no pod. */
export interface Party {
  readonly pod?: Pod | undefined;
  readonly address?: string | undefined;
}

export interface Connection {
  readonly from: Party;
  readonly to: Party;
  readonly protocol: Protocol;
  readonly port: number;
  /** Needed only if neither end has an address. */
  readonly isIPv6?: boolean;
}

export interface PolicyFacts {
  /** Undefined if they cannot be read, and then nothing is allowed. */
  readonly policiesIn: (namespace: string) => readonly NetworkPolicy[] | undefined;
  readonly namespaceLabels: (namespace: string) => StringMap | undefined;
}

type Rule = NonNullable<NetworkPolicy["spec"]["egress"]>[number] & { from?: PolicyPeer[] };

const nameLabel = "kubernetes.io/metadata.name";

export function isAllowed(connection: Connection, facts: PolicyFacts): boolean {
  return allowsAt("Egress", connection, facts) && allowsAt("Ingress", connection, facts);
}

/** Whether the caller's policies let the connection out, or the callee's let it in. */
export function allowsAt(type: "Egress" | "Ingress", connection: Connection, facts: PolicyFacts): boolean {
  const [{ pod }, other] = type === "Egress" ? [connection.from, connection.to] : [connection.to, connection.from];
  if (!pod || pod.spec.hostNetwork) return true;
  const namespace = pod.metadata.namespace ?? "";
  const isolating = facts
    .policiesIn(namespace)
    ?.filter((each) => each.spec.policyTypes?.includes(type) && selects(each, pod));
  if (!isolating) return false;
  const bits = (connection.isIPv6 ?? isIPv6(connection.to.address ?? connection.from.address ?? "")) ? 128 : 32;
  const fits = ({ from, to, ports }: Rule): boolean =>
    anyOrEmpty(from ?? to, (peer) => isPeer(peer, other, { namespace, bits }, facts)) &&
    anyOrEmpty(ports, (port) => isPort(port, connection));
  return anyOrEmpty(isolating, ({ spec }) => !!(type === "Egress" ? spec.egress : spec.ingress)?.some(fits));
}

/** The label keys by which these policies tell pods apart. */
export function selectedKeys(policies: readonly NetworkPolicy[]): string[] {
  const selectors = policies.flatMap(({ spec: { podSelector, ingress = [], egress = [] } }) => [
    podSelector,
    ...[...ingress, ...egress].flatMap(({ from, to }: Rule) => (from ?? to ?? []).map((peer) => peer.podSelector)),
  ]);
  return [...new Set(selectors.flatMap((selector) => keysOf(selector ?? {})))].sort();
}

/** In a policy, an empty list sets no limit. */
function anyOrEmpty<T>(items: readonly T[] | undefined, test: (item: T) => boolean): boolean {
  return !items?.length || items.some(test);
}

/** The namespace of a policy, and the size of a connection's addresses. */
interface Scope {
  readonly namespace: string;
  readonly bits: Cidr["bits"];
}

function isPeer(peer: PolicyPeer, { pod, address }: Party, scope: Scope, facts: PolicyFacts): boolean {
  const { ipBlock, podSelector, namespaceSelector, ...unknown } = peer;
  if (Object.keys(unknown).length > 0) return false;
  if (ipBlock) return isInBlock(address, scope.bits, ipBlock);
  if (!pod || pod.spec.hostNetwork || !(podSelector ?? namespaceSelector)) return false;
  const { namespace = "", labels } = pod.metadata;
  const isInNamespace = namespaceSelector
    ? selectsNamespace(namespaceSelector, namespace, facts)
    : namespace === scope.namespace;
  return isInNamespace && matchesSelector(podSelector ?? {}, labels);
}

function selectsNamespace(selector: LabelSelector, namespace: string, { namespaceLabels }: PolicyFacts): boolean {
  const byNameAlone = keysOf(selector).every((key) => key === nameLabel);
  const labels = byNameAlone ? { [nameLabel]: namespace } : namespaceLabels(namespace);
  return !!labels && matchesSelector(selector, labels);
}

/** A party with no address is only in a block that holds every address of its family. */
function isInBlock(address: string | undefined, bits: Cidr["bits"], { cidr, except = [] }: IpBlock): boolean {
  const range = readCidr(cidr);
  if (range?.bits !== bits) return false;
  if (address === undefined) return range.prefix === 0 && except.length === 0;
  return inRange(address, range) && except.map(readCidr).every((hole) => hole && !inRange(address, hole));
}

function isPort({ protocol = "TCP", port, endPort }: NonNullable<Rule["ports"]>[number], call: Connection): boolean {
  if (protocol !== call.protocol) return false;
  if (typeof port === "string") return !!call.to.pod && namedPort(call.to.pod, port, protocol) === call.port;
  return port === undefined || (call.port >= port && call.port <= (endPort ?? port));
}
