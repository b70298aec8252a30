import { annotations, records } from "../api/names.ts";
import type { Container, Pod, PodSpec } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { apiAccess } from "./tokens.ts";

// How a twin comes to resolve the consumer's names through its relay.

/** The relay's Service in the twin's namespace, and the consumer's cluster domain. */
export interface RelayAddress {
  readonly address: string;
  readonly domain: string;
  /** The relay answers DNS queries, and carries no calls. */
  readonly isDnsOnly?: boolean;
}

const mostNameservers = 3;
const mostSearches = { domains: 32, characters: 2048 };
const hostsVolume = "twinlet-hosts";
const hostsPath = "/etc/hosts";
const loopbackHosts = ["127.0.0.1\tlocalhost", "::1\tlocalhost ip6-localhost ip6-loopback"];

export function apiServerNames(domain: string): string[] {
  return ["kubernetes", "kubernetes.default", "kubernetes.default.svc", `kubernetes.default.svc.${domain}`];
}

/** A pod's host name as a kubelet makes it, and its full name if it has a subdomain. */
export function hostNamesOf({ metadata, spec }: Pod, domain: string): { short: string; full: string | undefined } {
  const short = spec.hostnameOverride ?? spec.hostname ?? metadata.name.slice(0, 63).replace(/[-.]+$/, "");
  const hasFullName = spec.subdomain && !spec.hostnameOverride;
  return { short, full: hasFullName ? `${short}.${spec.subdomain}.${metadata.namespace}.svc.${domain}` : undefined };
}

/** Gives a twin that has another name its pod's host name. A name with dots fits only a field that is new in 1.35. */
export function twinHostname(pod: Pod): Partial<PodSpec> {
  const { hostname, hostnameOverride, hostNetwork, setHostnameAsFQDN } = pod.spec;
  if (hostname ?? hostnameOverride ?? hostNetwork) return {};
  const { short } = hostNamesOf(pod, "");
  const mayOverride = short.includes(".") && !setHostnameAsFQDN;
  return { hostname: short.replaceAll(".", "-"), ...(mayOverride && { hostnameOverride: short }) };
}

/** Whether the twin would ask a relay for names. A pod that is told its twin's namespace needs the provider's DNS. */
export function usesRelayDns(pod: Pod, context: TranslationContext): boolean {
  const isToldOfProvider =
    apiAccess(pod, context) === "provider" || pod.metadata.annotations?.[annotations.downwardApi] === "provider";
  return (
    !isToldOfProvider && !pod.spec.hostNetwork && (pod.spec.dnsPolicy ?? "ClusterFirst").startsWith("ClusterFirst")
  );
}

/** Changes a twin to use its relay. A pod in the node's network has no address by which the relay could know it. */
export function withRelay(twin: Pod, pod: Pod, relay: RelayAddress, context: TranslationContext): Pod {
  const record = { [relay.isDnsOnly ? records.dns : records.relay]: relay.address };
  const metadata = { ...twin.metadata, annotations: { ...twin.metadata.annotations, ...record } };
  if (pod.spec.hostNetwork) return { ...twin, metadata };
  const callsApi = apiAccess(pod, context) === "home" && !relay.isDnsOnly;
  const apiAlias = { ip: relay.address, hostnames: apiServerNames(relay.domain) };
  const spec = {
    ...twin.spec,
    ...(callsApi && { hostAliases: [...(twin.spec.hostAliases ?? []), apiAlias] }),
  };
  if (!usesRelayDns(pod, context)) return { metadata, spec };
  const resolving = { metadata, spec: { ...spec, dnsPolicy: "None", dnsConfig: dnsConfigOf(pod, relay) } };
  const { full } = hostNamesOf(pod, relay.domain);
  return full ? withFullName(resolving, full) : resolving;
}

/** What a kubelet makes of `ClusterFirst` and the pod's own `dnsConfig`. */
function dnsConfigOf({ metadata, spec }: Pod, { address, domain }: RelayAddress): PodSpec["dnsConfig"] {
  const { nameservers = [], searches = [], options = [] } = spec.dnsConfig ?? {};
  const ndots = options.some(({ name }) => name === "ndots") ? [] : [{ name: "ndots", value: "5" }];
  return {
    nameservers: [...new Set([address, ...nameservers])].slice(0, mostNameservers),
    searches: withinLimits([...new Set([`${metadata.namespace}.svc.${domain}`, `svc.${domain}`, domain, ...searches])]),
    options: [...ndots, ...options],
  };
}

/** A kubelet cuts a search path that is too long, but the provider's API server would refuse the twin. */
function withinLimits(searches: readonly string[]): string[] {
  const kept = searches.slice(0, mostSearches.domains);
  while (kept.join(" ").length > mostSearches.characters) kept.pop();
  return kept;
}

/**
 * The provider's kubelet would put the twin's namespace in the full name. So the twin gets a hosts file without its
 * own name, and finds that in DNS.
 */
function withFullName({ metadata, spec }: Pod, fullName: string): Pod {
  const aliases = (spec.hostAliases ?? []).map(({ ip, hostnames = [] }) => [ip, ...hostnames].join("\t"));
  const hosts = [...loopbackHosts, ...aliases].map((line) => `${line}\n`).join("");
  const items = [{ path: "hosts", fieldRef: { fieldPath: `metadata.annotations['${records.hosts}']` } }];
  const mounting = <T extends Container>(container: T): T => {
    const { volumeMounts = [] } = container;
    if (volumeMounts.some(({ mountPath }) => mountPath === hostsPath)) return container;
    return {
      ...container,
      volumeMounts: [...volumeMounts, { name: hostsVolume, mountPath: hostsPath, subPath: "hosts" }],
    };
  };
  return {
    metadata: { ...metadata, annotations: { ...metadata.annotations, [records.hosts]: hosts } },
    spec: {
      ...spec,
      ...(spec.setHostnameAsFQDN && { setHostnameAsFQDN: undefined, hostnameOverride: fullName }),
      containers: spec.containers.map(mounting),
      initContainers: spec.initContainers?.map(mounting),
      volumes: [...(spec.volumes ?? []), { name: hostsVolume, downwardAPI: { items } }],
    },
  };
}
