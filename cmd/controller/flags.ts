import { tenantPermissions, ownerships, phases, type ReplicatedKind } from "../../src/api/controller-settings.ts";
import { networkModes } from "../../src/api/names.ts";
import { agentTemplate, type AgentTemplate } from "../../src/api/options-template.ts";
import type { KindName } from "../../src/api/sync-rights.ts";
import { parseCidr } from "../../src/util/addresses.ts";
import { InputError } from "../../src/util/errors.ts";
import { YamlFields } from "../../src/util/yaml-fields.ts";
import { clusterFlags } from "../flags/clusters.ts";
import manifest from "../../package.json" with { type: "json" };
import { flag, toggle, type Flags } from "../flags/parse.ts";
import * as value from "../flags/values.ts";

const { listOf, mapOf, oneOf, text } = value;

function httpsUrl(written: string): string {
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (url?.protocol !== "https:" || url.search || url.hash || url.username) {
    throw new InputError(`${JSON.stringify(written)} is not a plain HTTPS URL; write one like https://10.0.0.7:9443`);
  }
  return url.href.replace(/\/+$/, "");
}

function replicatedKind(written: string): ReplicatedKind {
  const [, group, version, plural, ownership = "Shared", phase = "Authenticated"] =
    /^([a-z0-9.-]+)\/(\w+)\/([a-z0-9]+)(?::(\w+))?(?::(\w+))?$/.exec(written) ?? [];
  if (!plural)
    throw new InputError(
      `${JSON.stringify(written)} is not a kind; write one like example.com/v1/widgets:Shared:Outgoing`,
    );
  return {
    apiVersion: `${group}/${version}`,
    plural,
    ownership: oneOf(...ownerships)(ownership),
    phase: oneOf(...phases)(phase),
  };
}

function customKind(written: string): KindName {
  const [, plural, group] = /^([a-z0-9-]+)\.([a-z0-9-]+(?:\.[a-z0-9-]+)+)$/.exec(written) ?? [];
  if (!plural || !group)
    throw new InputError(`${JSON.stringify(written)} is not a CRD's name; write one like certificates.cert-manager.io`);
  if (/(^|\.)liqo\.io$/.test(group) || group === "rbac.authorization.k8s.io")
    throw new InputError(`${written} would let a tenant change its own limits`);
  return { plural, group };
}

function lifetime(written: string): number {
  const ms = value.duration(written);
  if (ms < 600_000) throw new InputError("Kubernetes issues no certificate for less than 10m");
  return ms;
}

function agentDefaults(written: string): Partial<AgentTemplate> {
  const result = agentTemplate.partial().strict().safeParse(YamlFields.parse(written, "its value").all());
  const [issue] = result.error?.issues ?? [];
  if (issue) throw new InputError([issue.path.join("."), issue.message].filter(Boolean).join(": "));
  return result.data as Partial<AgentTemplate>;
}

const controllerFlags = {
  kubeconfig: flag(
    value.file,
    "file",
    "the cluster to serve (default $KUBECONFIG, the pod's account, then ~/.kube/config)",
  ),
  context: flag(text, "name", "the context to use in that kubeconfig"),
  namespace: flag(
    value.namespaceName,
    "name",
    'holds the controller\'s own objects (default $POD_NAMESPACE, else "liqo")',
  ),
  "cluster-id": flag(
    value.clusterId,
    "id",
    "names this cluster to its peers, for good (default: the one in use, else the UID of kube-system)",
  ),
  "webhook-url": flag(httpsUrl, "url", "where the API server reaches this process, outside a cluster"),
  "webhook-service": flag(
    value.namespaceName,
    "name",
    "the Service through which it does so inside one; with neither, only shadow objects are served",
  ),
  "webhook-address": flag(
    value.listenAddress,
    "address",
    "where the webhooks listen (default: the port of --webhook-url, else :9443)",
  ),

  "api-server-address-override": flag(
    (url) => httpsUrl(url.includes("://") ? url : `https://${url}`),
    "url",
    "where consumers reach this API server (default: as published)",
  ),
  "cluster-labels": flag(
    mapOf(value.labelKey, value.labelValue),
    "k=v,...",
    "labels for the nodes that consumers get",
    "",
  ),
  "default-node-resources": flag(
    value.resources,
    "cpu=8,...",
    "what a slice is granted of what it does not ask for (default cpu=4,memory=8Gi,pods=110,ephemeral-storage=20Gi)",
    "",
  ),
  "default-resource-slice-class-enabled": toggle("grant slices of the default class", true),
  "tenant-ceiling": flag(
    value.resources,
    "cpu=8,...",
    "the most that one tenant is granted, unless its annotation twinlet.dev/ceiling says otherwise",
    "",
  ),
  "enable-resource-enforcement": toggle("refuse pods beyond their Quota", true),
  "default-limits-enforcement": flag(
    oneOf("None", "Soft", "Hard"),
    "mode",
    "None, Soft or Hard, for every slice's Quota",
    "None",
  ),
  "certificate-lifetime": flag(lifetime, "duration", "of the certificates issued to consumers", "720h"),
  "twin-pod-security": flag(
    oneOf("privileged", "baseline", "restricted"),
    "level",
    "the Pod Security level that twin namespaces enforce",
    "baseline",
  ),
  "tenants-may": flag(
    listOf(oneOf(...tenantPermissions)),
    "liberties",
    `what consumers may do beyond the usual: ${tenantPermissions.join(", ")}`,
    "",
  ),
  "tenant-kinds": flag(
    listOf(customKind),
    "crds",
    "custom kinds that consumers may sync into their twin namespaces",
    "",
  ),
  "tenant-imports": flag(listOf(customKind), "crds", "cluster-scoped custom kinds that consumers may import", ""),
  "provider-cidr": flag(
    listOf(parseCidr),
    "ranges",
    "this cluster's ranges, beyond those that its Nodes and ServiceCIDRs show; no tenant's endpoint may be in them",
    "",
  ),
  "enable-storage": toggle("offer this cluster's storage classes", true),
  "real-storage-class-name": flag(text, "name", "the one that consumers use (default: the cluster's default)"),
  "ingress-classes": flag(listOf(text), "names", "to offer; consumers use the first", ""),
  "load-balancer-classes": flag(listOf(text), "names", "the same for load balancers", ""),

  "agent-image": flag(text, "image", "for agents whose VkOptionsTemplate names none", `twinlet:${manifest.version}`),
  "agent-defaults": flag(
    agentDefaults,
    "json",
    "fields of a VkOptionsTemplate's spec, for agents whose template lacks them",
    "{}",
  ),
  "agent-network": flag(
    oneOf(...networkModes),
    "mode",
    "the --network of agents whose VirtualNode has no twinlet.dev/network annotation",
  ),
  "agent-config-map": flag(
    value.objectName,
    "name",
    "a ConfigMap in --namespace with the sync configuration of agents whose VirtualNode names none",
  ),
  "allow-agent-image": toggle("let a VirtualNode choose its agent's image, and a template outside --namespace", false),
  "allow-credential-plugin": clusterFlags["allow-credential-plugin"],
  "drain-timeout": flag(
    value.interval,
    "duration",
    "how long a VirtualNode's deletion respects disruption budgets and waits for its provider",
    "5m",
  ),
  "liqo-runtime-class": flag(value.objectName, "name", "the RuntimeClass that sends a pod to a virtual node", "liqo"),
  replicate: flag(
    listOf(replicatedKind),
    "group/version/plural:ownership:phase",
    "further kinds to replicate to peers",
    "",
  ),

  "enable-replicator": toggle("run Replicators, which put one workload on many clusters", false),
  "replicator-certificate-lifetime": flag(
    value.interval,
    "duration",
    "of a Replicator's server and client certificates; its authority's is ten times that",
    "8760h",
  ),

  "shadow-pod-ctrl-workers": flag(value.count, "n", "ShadowPods handled at once", "32"),
  "shadow-endpointslice-ctrl-workers": flag(value.count, "n", "ShadowEndpointSlices handled at once", "10"),
  "lease-duration": flag(value.interval, "duration", "of the Lease that elects one replica", "15s"),
  "health-address": flag(value.listenAddress, "address", "serve /healthz and /readyz there, such as :8081"),
  "metrics-address": flag(value.listenAddress, "address", "serve /metrics there over plain HTTP, such as :8082"),
  "klog.v": flag(value.count, "level", "4 or more logs every retry", "0"),
};

export type ControllerFlags = Flags<typeof controllerFlags>;

export const controllerUsage = {
  name: "controller",
  summary: "Run the control plane of one cluster.",
  flags: controllerFlags,
  examples: ["twinlet controller --kubeconfig provider.yaml --cluster-id farm --webhook-url https://10.0.0.7:9443"],
};
