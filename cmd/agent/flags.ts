import { labels, networkModes } from "../../src/api/names.ts";
import { parseShares } from "../../src/api/namespace-shares.ts";
import { defaultRelayImage, directPaths, gatewayModes } from "../../src/api/tunnel.ts";
import type { Kind, Policy } from "../../src/kinds/kind.ts";
import { kindTable, type KindName } from "../../src/kinds/table.ts";
import { twinNameChoices } from "../../src/mapping/sharing.ts";
import { parseCidr } from "../../src/util/addresses.ts";
import { clusterFlags } from "../flags/clusters.ts";
import { flag, toggle, type Flag, type Flags, type FlagTable } from "../flags/parse.ts";
import { pluginFlags } from "../flags/plugin.ts";
import { labelSelector } from "../flags/selector.ts";
import * as value from "../flags/values.ts";

const { orEmpty, listOf, mapOf, text } = value;
const cidrs = (help: string): Flag<ReturnType<typeof parseCidr>[]> => flag(listOf(parseCidr), "ranges", help, "");
const workers = (what: string, fallback = 3): Flag<number> =>
  flag(value.count, "n", `${what} handled at once; 0 turns that off`, `${fallback}`);

type ReflectionFlags = Record<`${KindName | "pod"}-reflection-workers`, Flag<number>> &
  Record<`${KindName}-reflection-type`, Flag<Policy>>;

/** Each kind's workers, and its policy if it offers a choice. */
export function reflectionFlags(kinds: readonly Kind[]): ReflectionFlags {
  const policyFlags = kinds.flatMap(({ name, plural, fromProvider, policies }) => {
    if (!policies?.[0]) return [];
    const choices = `${policies.slice(0, -1).join(", ")} or ${policies.at(-1)}`;
    const help = `which ${fromProvider ? "of the provider's " : ""}${plural} are copied: ${choices}`;
    return [[`${name}-reflection-type`, flag(value.oneOf(...policies), "policy", help, policies[0])]];
  });
  return Object.fromEntries([
    ...policyFlags,
    ["pod-reflection-workers", workers("pods", 32)],
    ...kinds.map((kind) => [`${kind.name}-reflection-workers`, workers(kind.plural, kind.workers)]),
  ]) as ReflectionFlags;
}

function configMapRef(written: string): { namespace?: string; name: string } {
  const slash = written.indexOf("/");
  const name = value.objectName(written.slice(slash + 1));
  return slash < 0 ? { name } : { namespace: value.namespaceName(written.slice(0, slash)), name };
}

/** The names under which common distributions' API servers call kubelets. */
const apiServerIdentities = [
  "system:masters",
  "kube-apiserver-kubelet-client",
  "kube-apiserver",
  "system:kube-apiserver",
  "system:apiserver",
];

const klogFlags: FlagTable = Object.fromEntries([
  ...`add_dir_header alsologtostderr legacy_stderr_threshold_behavior logtostderr one_output skip_headers skip_log_headers`
    .split(" ")
    .map((name): [string, Flag<unknown>] => [`klog.${name}`, toggle()]),
  ...`alsologtostderrthreshold log_backtrace_at log_dir log_file log_file_max_size stderrthreshold vmodule`
    .split(" ")
    .map((name): [string, Flag<unknown>] => [`klog.${name}`, flag(text, "value")]),
]);

export const agentFlags = {
  nodename: flag(value.objectName, "name", "the node's name"),
  map: flag(
    value.namespaceMap,
    "home=twin,...",
    "each namespace whose pods may run on the node, and its twin on the provider; several may share one, and * is each that --namespace-selector matches",
  ),
  "namespace-selector": flag(
    labelSelector,
    "selector",
    `the namespaces that * stands for (default: ${labels.offloading}, which "twinlet offload namespace" sets)`,
  ),
  "twin-names": flag(
    value.oneOf(...twinNameChoices),
    "form",
    "auto keeps the names in use; qualified puts its namespace in every copy's name; plain ends that where a twin namespace is no longer shared",
    "auto",
  ),
  "namespace-shares": flag(
    parseShares,
    "home=50%,...",
    "the most of the node that each namespace's pods may request; * is each other namespace",
  ),
  ...clusterFlags,
  ...pluginFlags,
  "provider-timeout": flag(value.interval, "duration", "for a call to the plug-in, or the opening of a stream", "15s"),
  capacity: flag(
    value.resources,
    "cpu=8,...",
    "the node's size (default: what the twin namespaces' quotas leave, else cpu=4,memory=8Gi,pods=110,ephemeral-storage=20Gi)",
  ),
  "node-extra-labels": flag(mapOf(value.labelKey, value.labelValue), "k=v,...", "labels for the node", ""),
  "node-extra-annotations": flag(mapOf(value.labelKey, text), "k=v,...", "annotations for the node", ""),
  "node-taint": toggle("keep pods off the node unless they tolerate virtual-node.liqo.io/not-allowed", true),
  "node-per-label": flag(
    orEmpty(value.poolKey),
    "key",
    "also show a node NODENAME-VALUE for each value of this label on the provider's nodes",
  ),
  "unschedulable-timeout": flag(
    value.duration,
    "duration",
    "hand a pod back to its controller once the provider has had no room for it for this long; 0 never",
    "0",
  ),
  "node-ip": flag(
    value.ipAddress,
    "address",
    "the node's address (default: the one from which the API server is reached)",
  ),
  "listen-port": flag(
    value.port,
    "port",
    "the node's kubelet port (default 10250, or with --map and that taken, the first free one from 10260 to 10299)",
  ),
  "listen-address": flag(value.ipAddress, "address", "the only address on which that port is open (default: all)"),
  "create-node": toggle(
    "register the Node; without it the agent only runs pods (default true, or the VirtualNode's createNode)",
  ),

  "foreign-kubeconfig-secret-name": flag(
    orEmpty(value.objectName),
    "name",
    "the Secret with the provider's kubeconfig, in place of a file (default: the one that the VirtualNode names)",
  ),
  "tenant-namespace": flag(
    value.namespaceName,
    "name",
    'holds that Secret, the NamespaceMaps and the election Lease (default $POD_NAMESPACE, else "default")',
  ),
  "home-cluster-id": flag(
    orEmpty(value.clusterId),
    "id",
    "marks this cluster's twins (default: the UID of kube-system)",
  ),
  "foreign-cluster-id": flag(
    orEmpty(value.clusterId),
    "id",
    "names the provider (default: the VirtualNode's clusterID, else derived from its CA)",
  ),

  config: flag(
    value.file,
    "file",
    "holds a sync: block, and declared pools and devices; changes take effect as it is saved",
  ),
  "config-map": flag(
    configMapRef,
    "[namespace/]name",
    "a ConfigMap that holds it instead; one that the VirtualNode names outranks both",
  ),

  "remote-node-selector": flag(mapOf(value.labelKey, value.labelValue), "k=v,...", "the node selector of every twin"),
  "remote-tolerations": flag(
    listOf(value.toleration),
    "key[=value][:effect],...",
    "taints of the provider's nodes that every twin tolerates",
  ),
  "priority-class-map": flag(
    value.classMap,
    "home=twin,...",
    "priority classes on the provider; * is any other, and an empty name is none",
    "",
  ),
  "runtime-class-map": flag(
    value.classMap,
    "home=twin,...",
    "the same for runtime classes, which otherwise keep their name",
    "",
  ),
  "labels-not-reflected": flag(listOf(value.labelKey), "keys", "labels to keep off twins", ""),
  "annotations-not-reflected": flag(listOf(value.labelKey), "keys", "annotations to keep off twins", ""),
  "enable-apiserver-support": toggle("give pods tokens for this cluster's API server", true),
  "home-api-server-host": flag(
    orEmpty(value.host),
    "host",
    "where pods on the provider reach this cluster's API server (default: as published)",
  ),
  "home-api-server-port": flag(orEmpty(value.port), "port", "its port"),
  "liqo-namespace": flag(value.namespaceName, "name", "where Liqo's fabric publishes the API server's alias", "liqo"),
  network: flag(
    value.oneOf(...networkModes),
    "mode",
    "routed if pods on the two clusters reach each other, tunnel to have the agent carry their calls, none if no call may cross (default: the VirtualNode's twinlet.dev/network, else routed)",
  ),
  "export-services": flag(
    listOf(value.servicePattern),
    "namespace/name,...",
    "Services of unmapped namespaces that twins may call through the tunnel; a name may be *",
    "",
  ),
  "cluster-domain": flag(
    value.objectName,
    "domain",
    "this cluster's DNS domain (default: the agent pod's own, else cluster.local)",
  ),
  gateway: flag(
    value.oneOf(...gatewayModes),
    "who",
    "the tunnel's end in this cluster: agent if it and the pods here reach each other, else relay (default: agent in a pod or with --node-ip)",
  ),
  "gateway-namespace": flag(
    value.namespaceName,
    "name",
    "holds the tunnel's pods in this cluster (default: --tenant-namespace with --map, else twinlet-gateway-NODENAME)",
  ),
  "direct-path": flag(
    value.oneOf(...directPaths),
    "type",
    "also reach each relay through a NodePort or LoadBalancer Service, past the provider's API server",
    "none",
  ),
  "relay-dns": toggle("in a shared twin namespace, run a relay that answers this cluster's DNS names", true),
  "relay-image": flag(value.image, "image", "any image with Node.js 20.20 or later on its PATH", defaultRelayImage),
  "relay-resources": flag(
    value.resources,
    "cpu=1,...",
    "a relay's requests and limits alike (default: it requests cpu=50m,memory=64Mi and is limited to cpu=1,memory=384Mi)",
  ),
  "remote-pod-cidr": cidrs("the provider's pod ranges"),
  "remote-pod-cidr-remap": cidrs("how each of them appears at home, if not as it is"),
  "remote-external-cidr": cidrs("the provider's external ranges"),
  "remote-external-cidr-remap": cidrs("how each of them appears at home"),
  "local-podcidr": cidrs("this cluster's pod ranges; endpoints outside them then need one of Liqo's IP objects"),
  "local-podcidr-remap": cidrs("how each of them appears on the provider"),
  "disable-ip-reflection": toggle("show no pod addresses at home, and copy no endpoints", false),
  "node-check-network": toggle(
    "follow the ForeignCluster's network condition (default: unless the VirtualNode has disableNetworkCheck)",
  ),

  "pod-backend": flag(
    value.oneOf("auto", "pod", "shadowpod"),
    "kind",
    "write pod or shadowpod objects; auto writes ShadowPods where it may not write Pods",
    "auto",
  ),
  "unprotected-pods": flag(
    value.oneOf("warn", "refuse"),
    "action",
    "warn of, or refuse, a pod whose NetworkPolicy cannot follow it",
    "warn",
  ),
  "enable-storage": toggle("serve claims of the virtual class (default: if a storage class is named)"),
  "remote-real-storage-class-name": flag(
    text,
    "name",
    "the provider's storage class (default: the VirtualNode's, else the provider's default)",
  ),
  "virtual-storage-class-name": flag(
    text,
    "name",
    "the only class to serve (default: all whose provisioner is liqo.io/storage)",
  ),
  "ingress-class-map": flag(
    value.qualifiedClassMap,
    "home=twin,...",
    "ingress classes on the provider; * is any other or none, and an empty name is the provider's default",
    "",
  ),
  "load-balancer-class-map": flag(value.qualifiedClassMap, "home=twin,...", "the same for load balancers", ""),
  "enable-ingress": toggle("with false, Ingresses keep their class even if the next flag or the VirtualNode names one"),
  "remote-real-ingress-class-name": flag(
    text,
    "name",
    "the provider's class for all other Ingresses (default: the VirtualNode's, else each keeps its own)",
  ),
  "enable-load-balancer": toggle("the same for load balancers"),
  "remote-real-load-balancer-class-name": flag(text, "name", "the same for load balancers"),

  ...reflectionFlags(kindTable),
  "serviceaccount-reflection-workers": flag(value.count, "n", "0 gives pods no tokens", "3"),

  "certificate-type": flag(
    value.oneOf("kubelet", "aws", "self-signed"),
    "type",
    "the kubelet port's certificate: kubelet or aws by signing request, or self-signed (default: self-signed with --map, else kubelet)",
  ),
  "tls-cert-file": flag(text, "file", "a certificate to serve instead"),
  "tls-private-key-file": flag(text, "file", "its key"),
  "client-ca-file": flag(text, "file", "signs the client certificates to admit (default: the consumer's client CA)"),
  "api-server-identities": flag(
    listOf(text),
    "names",
    "users and groups whose certificates are admitted if the agent may not ask for access reviews",
    apiServerIdentities.join(","),
  ),
  "max-streams": flag(value.count, "n", "logs, exec, attach and port-forward streams open at once", "1000"),
  "metrics-enabled": toggle("serve /metrics, /healthz and /readyz over plain HTTP", false),
  "metrics-address": flag(value.listenAddress, "address", "where", ":8082"),
  "health-address": flag(value.listenAddress, "address", "serve only /healthz and /readyz there, such as :8081"),
  "enable-profiling": toggle("serve CPU profiles at 127.0.0.1:6060/debug/pprof/profile", false),

  "node-ping-interval": flag(value.duration, "duration", "how often the provider is checked; 0 never", "10s"),
  "node-ping-timeout": flag(value.interval, "duration", "how long a check may take", "5s"),
  "provider-down-after": flag(
    value.duration,
    "duration",
    "how long the provider may be silent before the node is not Ready",
    "30s",
  ),
  "twin-patience": flag(
    value.duration,
    "duration",
    "how long a twin may overstay its grace period, outlast its namespace's mapping, or lack an address",
    "1m",
  ),
  "node-lease-duration": flag(
    value.interval,
    "duration",
    "of the node's Lease, which is renewed four times as often",
    "40s",
  ),
  "vk-lease-duration": flag(value.interval, "duration", "of the Lease that elects one replica of the agent", "15s"),
  "vk-lease-renew-interval": flag(
    value.interval,
    "duration",
    "how long the elected replica tries to renew before it stops work",
    "10s",
  ),
  "vk-lease-retry-period": flag(value.interval, "duration", "how often it renews", "5s"),
  "resync-period": flag(value.duration, "duration", "how often everything is compared again; 0 never", "10h"),
  "client-qps": flag(
    value.rate,
    "n",
    "requests a second to each cluster; 0 leaves that to the API server's own fairness",
    "0",
  ),
  "client-max-burst": flag(value.count, "n", "requests above that rate in a burst", "100"),
  "client-timeout": flag(value.duration, "duration", "for a request that is not a stream; 0 means one minute", "0"),
  "klog.v": flag(value.count, "level", "4 or more logs every retry and deletion", "0"),
  // Liqo's agent has this, and it changes nothing here.
  "vk-lease-enabled": toggle(),
};

export type AgentFlags = Flags<typeof agentFlags>;

export const agentUsage = {
  name: "agent",
  summary: "Make another cluster, or one namespace in it, appear as a node of this one.",
  flags: { ...klogFlags, ...agentFlags },
  examples: [
    "twinlet agent --nodename gpu --foreign-kubeconfig gpu.yaml --map ml=team-a",
    "twinlet agent --nodename gpu --foreign-kubeconfig gpu.yaml --map '*=lent' --namespace-selector gpu=yes",
    "twinlet agent --nodename gpu --tenant-namespace gpu-farm    # settings from the VirtualNode gpu",
    "twinlet agent --nodename lab --provider unix:///run/lab/provider.sock",
  ],
};
