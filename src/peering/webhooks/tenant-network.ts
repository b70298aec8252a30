import { isIP } from "node:net";
import { shadowSlices } from "../../api/resources.ts";
import type { ShadowEndpointSlice, SliceContent } from "../../api/shadows.ts";
import { deny, type Hook } from "../../kube/admission.ts";
import { Cache } from "../../kube/cache.ts";
import { endpointSlices, resource, services } from "../../kube/resources.ts";
import type { EndpointSlice, KubeObject, Service } from "../../kube/types.ts";
import { isVirtualNode } from "../../node/description.ts";
import { inRange, isCidr, parseCidr, type Cidr } from "../../util/addresses.ts";
import type { PeeringContext } from "../context.ts";
import { requestingConsumer, inTwinNamespaces } from "./tenant-pods.ts";

const serviceRanges = resource<KubeObject & { spec?: { cidrs?: string[] } }>(
  "networking.k8s.io/v1",
  "ServiceCIDR",
  "servicecidrs",
);
/** Unspecified, loopback and link-local ranges, and IPv6 ranges that embed an IPv4 address. */
const local = ["0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "::/96", "::ffff:0:0/96", "64:ff9b::/96", "fe80::/10"].map(
  parseCidr,
);

export async function tenantNetworkHooks(context: PeeringContext, ownUser: string): Promise<Hook[]> {
  const { tenantPermissions } = context.settings;
  const ownRanges = await watchOwnRanges(context);
  const externalIps: Hook<Service> = {
    name: "tenant-services",
    resources: [services],
    ...inTwinNamespaces(ownUser),
    async validate(review) {
      // An address that the Service already has may stay.
      const isNew = (address: string): boolean => !review.before?.spec.externalIPs?.includes(address);
      if (review.object.spec.externalIPs?.some(isNew) && (await requestingConsumer(context, review)))
        deny("spec.externalIPs", "the provider lets no tenant take over addresses");
    },
  };
  const endpoints: Hook<EndpointSlice | ShadowEndpointSlice> = {
    name: "tenant-endpoints",
    resources: [endpointSlices, shadowSlices],
    ...inTwinNamespaces(ownUser),
    async validate(review) {
      const { object } = review;
      if (await requestingConsumer(context, review))
        checkEndpoints("spec" in object ? object.spec.template : object, ownRanges());
    },
  };
  return [
    ...(tenantPermissions.includes("externalIPs") ? [] : [externalIps]),
    ...(tenantPermissions.includes("anyEndpoints") ? [] : [endpoints]),
  ];
}

export function checkEndpoints({ addressType, endpoints }: SliceContent, ownRanges: readonly Cidr[]): void {
  if (addressType === "FQDN")
    deny("addressType", "the provider takes no endpoints by name, since a name may lead to its own addresses");
  const ranges = [...local, ...ownRanges];
  for (const address of (endpoints ?? []).flatMap(({ addresses }) => addresses)) {
    if (typeof address !== "string" || !isIP(address) || address.includes("%"))
      deny("endpoints", `${JSON.stringify(address)} is not an IP address in its usual form`);
    if (ranges.some((range) => inRange(address, range)))
      deny("endpoints", `${address} is one of the provider's own addresses`);
  }
}

async function watchOwnRanges(context: PeeringContext): Promise<() => Cidr[]> {
  const ofServices = new Cache(context, serviceRanges, { optional: true }).start();
  const apiServers = new Cache(context, endpointSlices, {
    namespace: "default",
    fieldSelector: "metadata.name=kubernetes",
  }).start();
  await Promise.all([ofServices.settled(), apiServers.settled()]);
  let ranges: Cidr[] | undefined;
  for (const cache of [ofServices, apiServers, context.caches.nodes]) cache.onChange(() => (ranges = undefined));
  const single = (address: string): string => `${address}/${isIP(address) === 6 ? 128 : 32}`;
  const read = (): Cidr[] => {
    const nodes = context.caches.nodes.list().filter((node) => !isVirtualNode(node));
    const found = [
      ...nodes.flatMap(({ spec, status }) => [
        ...(spec?.podCIDRs ?? []),
        ...(status?.addresses ?? []).map(({ address }) => single(address)),
      ]),
      ...ofServices.list().flatMap(({ spec }) => spec?.cidrs ?? []),
      ...apiServers
        .list()
        .flatMap(({ endpoints }) => (endpoints ?? []).flatMap(({ addresses }) => addresses.map(single))),
    ];
    return [...found.filter(isCidr).map(parseCidr), ...context.settings.ownRanges];
  };
  return () => (ranges ??= read());
}
