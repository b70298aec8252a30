import { warning, type EventNote } from "../kube/recorder.ts";
import type { KubeObject, Metadata } from "../kube/types.ts";

// Annotations that tie an object to a resource of home's cloud. On a copy they would make the provider's controllers
// take that resource over, or fail to find it.

/** On an object: the keys of such annotations that are meant for the provider, with commas between. */
const providerAnnotations = "twinlet.dev/provider-annotations";

/** Matches a key that is one of the prefixes followed by one of its names. Both are patterns, but a dot in a prefix is a dot. */
export function keyPattern(table: Record<string, string[]>): RegExp {
  const rows = Object.entries(table).map(([prefix, names]) => `${prefix.replaceAll(".", "\\.")}(${names.join("|")})`);
  return new RegExp(`^(${rows.join("|")})$`);
}

/** What users write to ask for a particular balancer, address, certificate, firewall, subnet or DNS name. */
const claims = keyPattern({
  "service.beta.kubernetes.io/aws-load-balancer-": [
    "name",
    "eip-allocations",
    "private-ipv4-addresses",
    "ipv6-addresses",
    "ssl-cert",
    "(extra-)?security-groups",
    "subnets",
  ],
  "alb.ingress.kubernetes.io/": ["load-balancer-name", "group\\.name", "certificate-arn", "security-groups", "subnets"],
  "service.beta.kubernetes.io/azure-": [
    "load-balancer-(ipv4|ipv6|resource-group|internal-subnet)",
    "pip-(name|prefix-id)(-ipv6)?",
    "dns-label-name",
    "additional-public-ips",
    "pls-(create|name|resource-group|ip-configuration-.+)",
  ],
  "appgw.ingress.kubernetes.io/": ["appgw-ssl-certificate"],
  "kubernetes.io/ingress.": ["(global|regional)-static-ip-name", "existLbId", "subnetId"],
  "ingress.gcp.kubernetes.io/": ["pre-shared-cert"],
  "networking.gke.io/": ["load-balancer-ip-addresses", "(internal-)?load-balancer-subnet"],
  "service.beta.kubernetes.io/do-loadbalancer-": ["name", "hostname", "certificate-(id|name)"],
  "service.beta.kubernetes.io/scw-loadbalancer-": ["(ip|pn|certificate)-ids"],
  "service.beta.kubernetes.io/linode-loadbalancer-": ["(nodebalancer|firewall)-id"],
  "service.beta.kubernetes.io/(alibaba-cloud|alicloud)-loadbalancer-": ["name", "ip", "((cert|vswitch)-)?id"],
  "service.beta.kubernetes.io/oci-load-balancer-": ["subnet[12]"],
  "oci(-network-load-balancer)?.oraclecloud.com/": ["subnet", "oci-network-security-groups", "assigned-private-ipv4"],
  "service.kubernetes.io/": [
    "ibm-load-balancer-cloud-provider-(vlan|vpc-subnets|vpc-lb-name|vpc-security-group)",
    "qcloud-loadbalancer-internal-subnetid",
    "tke-existed-lbid",
  ],
  "kubernetes.io/elb.": ["id", "ip", "eip-id", "subnet-id"],
  "loadbalancer.openstack.org/": ["(floating-|member-)?(network|subnet)-id", "port-id", "hostname"],
  "octavia.ingress.kubernetes.io/": ["floatingip"],
  "load-balancer.hetzner.cloud/": ["name", "hostname", "private-ipv4", "http-certificates"],
  "yandex.cloud/": ["subnet-id"],
  "metallb.(universe.tf|io)/": ["address-pool", "loadBalancerIPs"],
  "(lbipam.cilium.io/|io.cilium/lb-ipam-)": ["ips"],
  "kube-vip.io/": ["loadbalancerIPs"],
  "external-dns.alpha.kubernetes.io/": ["(internal-)?hostname", "target", "set-identifier"],
});

/** What controllers at home write to remember the resources that they have made. */
const controllerState = keyPattern({
  "cloud.google.com/": ["neg", "neg-status"],
  "ingress.kubernetes.io/": [
    "backends",
    "(https-)?(forwarding-rule|target-proxy)",
    "(redirect-)?url-map",
    "ssl-cert",
    "static-ip",
  ],
  "service.kubernetes.io/": [
    "backend-service",
    "healthcheck",
    "firewall-rule(-for-hc)?(-ipv6)?",
    "(tcp|udp)-forwarding-rule(-ipv6)?",
    "loadbalance-id",
  ],
  "kubernetes.digitalocean.com/": ["load-balancer-id"],
  "service.beta.kubernetes.io/": ["scw-loadbalancer-id", "exoscale-loadbalancer-id", "vultr-loadbalancer-id"],
  "loadbalancer.openstack.org/": ["load-balancer-(id|address)"],
  "load-balancer.hetzner.cloud/": ["id"],
  "metallb.(universe.tf|io)/": ["ip-allocated-from-pool"],
  "kube-vip.io/": ["vipHost"],
});

export function staysInHomeCloud(key: string, { annotations }: Metadata): boolean {
  if (!claims.test(key) && !controllerState.test(key)) return false;
  return !annotations?.[providerAnnotations]?.split(",").some((listed) => listed.trim() === key);
}

/** Controllers' own annotations are not mentioned: some clouds put them on every Service. */
export function claimNotices({ metadata }: KubeObject): EventNote[] {
  const kept = Object.keys(metadata.annotations ?? {}).filter(
    (key) => claims.test(key) && staysInHomeCloud(key, metadata),
  );
  if (kept.length === 0) return [];
  const message = `Annotations that claim a cloud resource stay at home: ${kept.join(", ")}. If one is meant for the provider, list its key in the annotation ${providerAnnotations}`;
  return [warning("AnnotationNotReflected", message)];
}
