import type { Port, Protocol } from "../../../../src/api/relay.ts";
import { digest, type Ref } from "../../../../src/kube/objects.ts";
import type { EndpointSlice, NetworkPolicy, Pod, Service, ServicePort } from "../../../../src/kube/types.ts";
import type { PolicyFacts } from "../../../../src/network/policy-check.ts";
import type { TranslationContext } from "../../../../src/translate/context.ts";
import { nodeLabelValue } from "../../../../src/translate/metadata.ts";

/** A pod whose twin has an address. It may be a sibling node's. */
export interface Offloaded {
  readonly pod: Pod;
  readonly twin: Pod;
  readonly twinNamespace: string;
  readonly address: string;
}

/** All that the tunnel's plans are made from. The files of this folder do no I/O. */
export interface Facts extends PolicyFacts {
  readonly context: TranslationContext;
  readonly domain: string;
  /** `namespace/name` or `namespace/*`. */
  readonly exports: readonly string[];
  /** Of the mapped and exported namespaces, and the API server's. */
  readonly services: readonly Service[];
  readonly policies: readonly NetworkPolicy[];
  readonly slicesOf: (service: Service) => readonly EndpointSlice[];
  readonly copyOf: (service: Service) => Service | undefined;
  readonly isBehindIngress: (service: Service) => boolean;
  /** The pods that are bound to the agent's own nodes. */
  readonly ownPods: readonly Pod[];
  /** By the pod's UID. */
  readonly offloaded: ReadonlyMap<string, Offloaded>;
  readonly offloadedIn: (namespace: string) => readonly Offloaded[];
  /** The consumer's pod that has this address. */
  readonly podAt: (address: string) => Pod | undefined;
  readonly podNamed: (ref: Ref) => Pod | undefined;
  /** The cluster IP of one of the tunnel's own Services on the provider. */
  readonly clusterIpOf: (twinNamespace: string, name: string) => string | undefined;
}

/** It follows from a twin's label too, which names the agent's own node even for a pod on one of its pools. */
export function agentIdOf(nodeName: string): string {
  return digest(nodeLabelValue(nodeName));
}

export function isHeadless({ spec }: Service): boolean {
  return spec.clusterIP === "None";
}

export function isApiServer({ metadata }: Service): boolean {
  return metadata.namespace === "default" && metadata.name === "kubernetes";
}

/** Leaves out SCTP, which the tunnel does not carry. */
export function carried<T extends { readonly protocol?: string }>(
  ports: readonly T[] = [],
): (T & Pick<Port, "protocol">)[] {
  return ports.flatMap((port) =>
    port.protocol === "SCTP" ? [] : [{ ...port, protocol: (port.protocol ?? "TCP") as Protocol }],
  );
}

export function portsOf({ spec }: Service): (ServicePort & Port & { name: string })[] {
  return carried(spec.ports).map((port) => ({ ...port, name: port.name ?? "" }));
}
