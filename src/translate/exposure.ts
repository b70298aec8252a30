import { isIP } from "node:net";
import { warning, type EventNote } from "../kube/recorder.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import { inRange, parseCidr } from "../util/addresses.ts";
import { keyPattern } from "./cloud-annotations.ts";
import { mapClass, type ProviderClasses } from "./context.ts";

// Each cloud has its own way to mark a load balancer or an Ingress as private, and ignores those of the others.
// The provider's cloud is unknown, so an object with any such mark gets no address there unless someone allows it.

/** On a private Service or Ingress: with "true", its copy may have an address on the provider. */
const allowPublicAddress = "twinlet.dev/allow-public-address";

/** What decides how a Service or an Ingress is exposed. */
export interface Exposure {
  readonly kind: "ingress" | "loadBalancer";
  readonly source: KubeObject;
  readonly className: string | undefined;
  /** Why it is private at home, if it is. */
  readonly mark: string | undefined;
}

export const classMapFlags = { ingress: "--ingress-class-map", loadBalancer: "--load-balancer-class-map" } as const;

const isOn = (value: string): boolean => !/^(false|0|f)?$/i.test(value);
const isSet = (value: string): boolean => value !== "";
const saysPrivate = (value: string): boolean => /^(internal|intranet|private)$/i.test(value);
const isAllowList = (value: string): boolean => isSet(value) && !/(^|[\s,:])0\.0\.0\.0\/0/.test(value);
const privateRanges = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7"].map(parseCidr);

export function hasPrivateAddress(list: string): boolean {
  return list.split(/[\s,]+/).some((each) => isIP(each) && privateRanges.some((range) => inRange(each, range)));
}

/** Annotations, and the values with which they make an object private. */
const marks: [keys: RegExp, isPrivate: (value: string) => boolean][] = [
  [
    keyPattern({
      "service.beta.kubernetes.io/": [
        "(aws|azure|oci|osc)-load-balancer-internal",
        "cce-load-balancer-internal-vpc",
        "openstack-internal-load-balancer",
        "scw-loadbalancer-private",
      ],
      "(oci-network-load-balancer.oraclecloud.com|octavia.ingress.kubernetes.io)/": ["internal"],
      "appgw.ingress.kubernetes.io/": ["use-private-ip"],
      "load-balancer.hetzner.cloud/": ["disable-public-network"],
      "lb.stackit.cloud/": ["internal-lb"],
    }),
    isOn,
  ],
  [
    keyPattern({
      "service.beta.kubernetes.io/": [
        "aws-load-balancer-scheme",
        "(alibaba-cloud|alicloud)-loadbalancer-address-type",
        "do-loadbalancer-network",
      ],
      "alb.ingress.kubernetes.io/": ["scheme", "address-type"],
      "(networking.gke.io|cloud.google.com|yandex.cloud)/": ["load-balancer-type"],
      "service.kubernetes.io/": ["ibm-load-balancer-cloud-provider-ip-type"],
    }),
    saysPrivate,
  ],
  [keyPattern({ "kubernetes.io/elb.": ["autocreate"] }), (value) => !/"type"\s*:\s*"public"/.test(value)],
  [keyPattern({ "metallb.(universe.tf|io)/": ["loadBalancerIPs"] }), hasPrivateAddress],
  [keyPattern({ "metallb.(universe.tf|io)/": ["address-pool"] }), isPrivateName],
  [
    keyPattern({
      // Tencent makes a balancer internal by its subnet. A balancer that exists already may be internal too.
      "service.kubernetes.io/": ["qcloud-loadbalancer-internal-subnetid", "tke-existed-lbid"],
      "kubernetes.io/ingress.": ["subnetId", "existLbId"],
      "service.beta.kubernetes.io/": ["(alibaba-cloud|alicloud)-loadbalancer-id"],
    }),
    isSet,
  ],
  [
    // Firewalls that only home's cloud applies. Without them the copy would be open to all.
    keyPattern({
      "service.beta.kubernetes.io/": [
        "aws-load-balancer-security-groups",
        "azure-allowed-(ip-ranges|service-tags)",
        "do-loadbalancer-allow-rules",
        "linode-loadbalancer-firewall-id",
      ],
      "alb.ingress.kubernetes.io/": ["security-groups", "inbound-cidrs"],
    }),
    isAllowList,
  ],
];

/** As in `gce-internal`, `networking.gke.io/l4-regional-internal` and `private-iks-k8s-nginx`. */
function isPrivateName(name: string): boolean {
  return /(^|[^a-z])(internal|intranet|private)([^a-z]|$)/i.test(name);
}

/** The annotation or class that makes an object private on any cloud that knows it, in words for an event. */
export function privateMark(annotations: StringMap, classNames: (string | undefined)[]): string | undefined {
  const className = classNames.find((name) => name && isPrivateName(name));
  if (className) return `the class ${className}`;
  const found = Object.entries(annotations).find(([key, value]) =>
    marks.some(([keys, isPrivate]) => keys.test(key) && isPrivate(value.trim())),
  );
  return found && `the annotation ${found[0]}`;
}

/** The class that the operator has chosen for the copy. Empty is the provider's default; undefined keeps the source's. */
export function mappedClass({ kind, className }: Exposure, classes: ProviderClasses): string | undefined {
  return mapClass(classes[`${kind}Map`] ?? {}, className ?? "") ?? classes[kind];
}

/** Whether the copy must have no address. Only the annotation, or a map entry for this very class, allows one. */
export function staysPrivate({ kind, source, className, mark }: Exposure, classes: ProviderClasses): boolean {
  if (mark === undefined || source.metadata.annotations?.[allowPublicAddress] === "true") return false;
  return !className || className === "*" || !Object.hasOwn(classes[`${kind}Map`] ?? {}, className);
}

export function keptPrivateNotice({ kind, className, mark }: Exposure, outcome: string): EventNote {
  const byClass = className ? `start the agent with ${classMapFlags[kind]} ${className}=CLASS, or ` : "";
  return warning(
    "KeptPrivate",
    `${outcome}, because of ${mark}: the provider might give it a public address. To allow an address there, ${byClass}annotate it with ${allowPublicAddress}=true`,
  );
}
