import { annotations } from "../api/names.ts";
import { warning, type Notice } from "../kube/recorder.ts";
import type { Service } from "../kube/types.ts";
import { isSwitchedOn, twinMetadata, twinPodLabels } from "./metadata.ts";
import type { Peering } from "./peering.ts";

export function twinService(source: Service, peering: Peering): Service {
  // The provider allocates its own addresses and ports. "None" is no address: it means headless.
  const { clusterIP, clusterIPs, ipFamilies, healthCheckNodePort, ports, selector, ...rest } = source.spec;
  const { externalIPs, loadBalancerIP, loadBalancerClass, externalTrafficPolicy, ...portable } = rest;
  const providerClass = peering.classes.loadBalancer;
  const samePorts = isSwitchedOn(source, annotations.forceRemoteNodePort);
  return {
    metadata: twinMetadata(source.metadata, peering),
    spec: {
      ...portable,
      // The older name for the same thing, and the only one that Kubernetes 1.31 to 1.33 accept.
      ...(portable.trafficDistribution === "PreferSameZone" && { trafficDistribution: "PreferClose" }),
      ...(clusterIP === "None" && { clusterIP }),
      // A ClusterIP Service has this policy only for its external addresses, and is refused with one but not the other.
      ...(externalTrafficPolicy && portable.type !== "ClusterIP" && { externalTrafficPolicy }),
      ...(portable.type === "LoadBalancer" && providerClass && { loadBalancerClass: providerClass }),
      ...(selector && { selector: twinPodLabels(selector, peering) }),
      ...(ports && { ports: samePorts ? ports : ports.map(({ nodePort, ...port }) => port) }),
    },
  };
}

export function serviceNotices({ spec }: Service, { classes }: Peering): Notice[] {
  const dropped = (["externalIPs", "loadBalancerIP", "loadBalancerClass"] as const).filter(
    (key) => spec[key]?.length && !(key === "loadBalancerClass" && classes.loadBalancer),
  );
  if (dropped.length === 0) return [];
  return [
    warning("FieldNotReflected", `The provider's copy has no ${dropped.join(" or ")}: that belongs to this cluster`),
  ];
}
