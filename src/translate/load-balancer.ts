import { records } from "../api/names.ts";
import { digest } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { classAnnotation } from "./ingress.ts";

export interface BalancerAddress {
  ip?: string;
  hostname?: string;
  ipMode?: string;
}

/** A Service or an Ingress. */
export interface Balanced extends KubeObject {
  spec?: { loadBalancerClass?: string; ingressClassName?: string };
  status?: { loadBalancer?: { ingress?: BalancerAddress[] } };
}

export function classOf({ metadata, spec }: Balanced): string | undefined {
  return spec?.loadBalancerClass ?? spec?.ingressClassName ?? metadata.annotations?.[classAnnotation];
}

export function addressesOf(object: Balanced | undefined): BalancerAddress[] {
  return object?.status?.loadBalancer?.ingress ?? [];
}

/** The twin's addresses as they are shown at home. */
export function homeAddresses(
  twin: Balanced | undefined,
  isService: boolean,
  { network }: TranslationContext,
): BalancerAddress[] {
  return addressesOf(twin).map((address) => ({
    ...address,
    // In any other mode kube-proxy at home would capture the address, which the provider is free to choose.
    ...(address.ip && { ip: network.addressAtHome(address.ip), ...(isService && { ipMode: "Proxy" }) }),
  }));
}

/** The patch that shows these addresses, unless it shows them already or the status is someone else's. */
export function addressPatch(
  source: Balanced,
  wanted: BalancerAddress[],
  { providerId }: TranslationContext,
): object | undefined {
  const { uid, resourceVersion, finalizers, annotations } = source.metadata;
  // The record includes the UID, so it is void on another object, such as one restored from a backup.
  const recordOf = (addresses: BalancerAddress[]): string | undefined =>
    addresses.length > 0
      ? `${providerId}/${digest([uid, addresses.map(({ ip, hostname }) => [ip, hostname])])}`
      : undefined;
  const [recorded, present, next] = [annotations?.[records.addresses], recordOf(addressesOf(source)), recordOf(wanted)];
  // If a controller has cleared the addresses that we wrote, leave them cleared, or the two would write in a loop.
  if (next === recorded || (recorded !== undefined && !recorded.startsWith(`${providerId}/`))) return undefined;
  // The twin's own addresses are ours even with no record, which `kubectl replace` removes.
  if (present !== undefined && present !== recorded && present !== next) return undefined;
  if (finalizers?.includes("service.kubernetes.io/load-balancer-cleanup")) return undefined;
  return {
    metadata: { resourceVersion, annotations: { [records.addresses]: next ?? null } },
    status: { loadBalancer: { ingress: next ? wanted : null } },
  };
}
