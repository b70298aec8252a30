import { annotations } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import { warning, type EventNote } from "../kube/recorder.ts";
import type { Service, StringMap } from "../kube/types.ts";
import { claimNotices } from "./cloud-annotations.ts";
import type { TranslationContext } from "./context.ts";
import {
  hasPrivateAddress,
  keptPrivateNotice,
  mappedClass,
  privateMark,
  staysPrivate,
  type Exposure,
} from "./exposure.ts";
import { isSwitchedOn, scopeNotices, selectionScope, twinMetadata, twinPodLabels } from "./metadata.ts";

/** On a copy: the class that the agent gave it, which tells that from a default of the provider's admission. */
const classRecord = "twinlet.dev/load-balancer-class";

export function twinService(source: Service, context: TranslationContext): Service {
  // The provider allocates its own addresses and ports. "None" is no address: it means headless.
  const { clusterIP, clusterIPs, ipFamilies, healthCheckNodePort, ports, selector, ...rest } = source.spec;
  const { externalIPs, loadBalancerIP, loadBalancerClass, externalTrafficPolicy, ...portable } = rest;
  const exposure = serviceExposure(source);
  const className = portable.type === "LoadBalancer" && (mappedClass(exposure, context.classes) ?? loadBalancerClass);
  const metadata = twinMetadata(source.metadata, context);
  const own = omit(metadata.annotations, (key) => key === classRecord);
  const samePorts = isSwitchedOn(source, annotations.forceRemoteNodePort);
  // An empty selector selects nothing, and with our label it would select every twin.
  const selects = Object.keys(selector ?? {}).length > 0;
  const twin = {
    metadata: { ...metadata, annotations: { ...own, ...(className && { [classRecord]: className }) } },
    spec: {
      ...portable,
      // The older name for the same thing, and the only one that Kubernetes 1.31 to 1.33 accept.
      ...(portable.trafficDistribution === "PreferSameZone" && { trafficDistribution: "PreferClose" }),
      ...(clusterIP === "None" && { clusterIP }),
      // A ClusterIP Service has this policy only for its external addresses, and is refused with one but not the other.
      ...(externalTrafficPolicy && portable.type !== "ClusterIP" && { externalTrafficPolicy }),
      ...(className && { loadBalancerClass: className }),
      ...(selects && { selector: { ...twinPodLabels(selector, context), ...selectionScope(source, context) } }),
      ...(ports && { ports: samePorts ? ports : ports.map(({ nodePort, ...port }) => port) }),
    },
  };
  return staysPrivate(exposure, context.classes) ? asClusterIp(twin) : twin;
}

/** How a copy reaches a relay: the relay's labels, and its ports by the name of the Service's port. */
export interface RelayDetour {
  readonly selector: StringMap;
  readonly ports: Readonly<Record<string, number>>;
}

/** The copy with the relay as its one endpoint. A guest may not write EndpointSlices, so it has to select it. */
export function throughRelay({ metadata, spec }: Service, { selector, ports }: RelayDetour): Service {
  const numbers = new Map(Object.entries(ports));
  const detoured = spec.ports?.map((port) => ({
    ...port,
    targetPort: numbers.get(port.name ?? "") ?? port.targetPort,
  }));
  // The relay applies this to the pods. Here it would send calls to a relay that is not ready.
  return { metadata, spec: { ...spec, selector, ports: detoured, publishNotReadyAddresses: undefined } };
}

/** The Service with no load balancer and no node ports, and without the fields that a server allows only with those. */
export function asClusterIp({ metadata, spec }: Service): Service {
  const { loadBalancerClass, loadBalancerSourceRanges, allocateLoadBalancerNodePorts, ports, ...rest } = spec;
  const { externalTrafficPolicy, ...portable } = rest;
  const sourceRanges = "service.beta.kubernetes.io/load-balancer-source-ranges";
  const kept = omit(metadata.annotations, (key) => key === sourceRanges || key === classRecord);
  return {
    metadata: { ...metadata, annotations: kept },
    spec: { ...portable, type: "ClusterIP", ...(ports && { ports: ports.map(({ nodePort, ...port }) => port) }) },
  };
}

/** Whether a load balancer's copy needs another class, which no server allows while it is a load balancer. */
export function changesClass({ metadata, spec: from }: Service, { spec: to }: Service): boolean {
  if (from.type !== "LoadBalancer" || to.type !== "LoadBalancer") return false;
  const isOursToSet = !!to.loadBalancerClass || !!metadata.annotations?.[classRecord];
  return isOursToSet && from.loadBalancerClass !== to.loadBalancerClass;
}

function serviceExposure(source: Service): Exposure {
  const { type, loadBalancerClass: className } = source.spec;
  const isExposed = type === "LoadBalancer" || type === "NodePort";
  const mark = isExposed
    ? (privateMark(source.metadata.annotations ?? {}, [className]) ?? impliedMark(source))
    : undefined;
  return { kind: "loadBalancer", source, className, mark };
}

/** What makes a load balancer private with no annotation that says so. */
function impliedMark({ metadata: { annotations: own = {} }, spec }: Service): string | undefined {
  if (hasPrivateAddress(spec.loadBalancerIP ?? "")) return "its private loadBalancerIP";
  const aws = (name: string): string => own[`service.beta.kubernetes.io/aws-load-balancer-${name}`] ?? "";
  // Unlike the one built into Kubernetes, AWS's load-balancer controller and EKS Auto Mode default to internal.
  const byController =
    ["service.k8s.aws/nlb", "eks.amazonaws.com/nlb"].includes(spec.loadBalancerClass ?? "") ||
    ["external", "nlb-ip"].includes(aws("type"));
  const isPublic = aws("scheme") === "internet-facing" || aws("internal") === "false";
  if (byController && !isPublic) return "an NLB's default scheme, which is internal";
  // Huawei's controller also writes this annotation, for a balancer that it was asked to create.
  if (own["kubernetes.io/elb.id"] && !own["kubernetes.io/elb.autocreate"]) return "the annotation kubernetes.io/elb.id";
  return undefined;
}

export function serviceNotices(source: Service, context: TranslationContext): EventNote[] {
  return [...exposureNotices(source, context), ...scopeNotices(source, context)];
}

function exposureNotices(source: Service, { classes }: TranslationContext): EventNote[] {
  const exposure = serviceExposure(source);
  if (staysPrivate(exposure, classes)) return [keptPrivateNotice(exposure, "The provider's copy is of type ClusterIP")];
  const dropped = (["externalIPs", "loadBalancerIP"] as const).filter((key) => source.spec[key]?.length);
  const message = `The provider's copy has no ${dropped.join(" or ")}: that belongs to this cluster`;
  return [...(dropped.length > 0 ? [warning("FieldNotReflected", message)] : []), ...claimNotices(source)];
}
