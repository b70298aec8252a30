import * as z from "zod";
import { tenantPermissions } from "../../api/controller-settings.ts";
import { quantity, stringMap, toleration } from "../../api/core-schemas.ts";
import { networkModes } from "../../api/names.ts";

// The chart's values.yaml, its schema and docs/values.md are written from this.
// A value that is added after the first release must be optional, because `helm upgrade --reuse-values` leaves it out.

const matching = (pattern: string, what: string): z.ZodString =>
  z.string().regex(new RegExp(`^(${pattern})$`), `must be ${what}`);
const label = "[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?";
const name = matching(`${label}(\\.${label})*`, "a name of lower-case letters, digits and dashes");
const namespace = matching(label, "a namespace's name");
const nameOrNone = matching(`(${label}(\\.${label})*)?`, "a name of lower-case letters, digits and dashes");
const kinds = z.array(matching(`${label}(\\.${label}){2,}`, "a CRD's name, such as certificates.cert-manager.io"));
const duration = matching("([0-9]+(\\.[0-9]+)?(ms|s|m|h))+", "a duration such as 1m30s");
const range = matching("[0-9a-fA-F.:]+/[0-9]{1,3}", "a range such as 10.0.0.0/8");
const amounts = z.record(
  z.string(),
  z.union([z.number().min(0), matching(String(quantity.meta()?.pattern), "a quantity such as 4 or 8Gi")]),
);
const tolerations = z.array((toleration as z.ZodObject).strict());
const flags = z.array(matching("--.+", "a flag such as --klog.v=4"));
const replicas = z.int().min(1);
const resources = z.strictObject({ requests: amounts.optional(), limits: amounts.optional() });
const requests = { requests: { cpu: "50m", memory: "128Mi" } };

/** As in Helm, null removes a value. Only a list or a map may then be absent. */
function value<T extends z.ZodType>(schema: T, fallback: z.infer<T>, description: string): T {
  return (typeof fallback === "object" ? schema.optional() : schema).meta({ description, default: fallback }) as T;
}
const toggle = (fallback: boolean, description: string): z.ZodBoolean => value(z.boolean(), fallback, description);
const group = z.strictObject;

export const valuesSchema = group({
  mode: value(
    z.enum(["controller", "agent"]),
    "controller",
    "`controller` for the Peered way, `agent` for the Direct way.",
  ),
  image: group({
    repository: value(
      matching("([^\\s@]+/)?[^\\s@:/]+", "an image's name, without a tag"),
      "twinlet",
      "The image that you have built and pushed.",
    ),
    tag: value(z.union([matching("[\\w.-]*", "a tag"), z.int()]), "", "Its tag. Empty means this version."),
    digest: value(matching("(sha256:[0-9a-f]{64})?", "a digest"), "", "Its digest, which outranks the tag."),
    pullPolicy: value(z.enum(["Always", "IfNotPresent", "Never"]), "IfNotPresent", "Its pull policy."),
  }),
  imagePullSecrets: value(
    z.array(group({ name })),
    [],
    "Secrets with which to pull it. Each tenant namespace needs a copy for its agents.",
  ),
  common: group({
    nodeSelector: value(stringMap, {}, "For the chart's own pods."),
    tolerations: value(tolerations, [], "For those, and the agents that the controller runs."),
    priorityClassName: value(nameOrNone, "", "For the chart's own pods."),
    podAnnotations: value(stringMap, {}, "For the chart's own pods."),
    flowSchemas: value(
      z.boolean().optional(),
      true,
      "Make FlowSchemas that give the Leases of controllers and agents priority on a busy API server.",
    ),
  }),
  podDisruptionBudget: group({ enabled: toggle(true, "Let only one replica be evicted at a time.") }),
  metrics: group({
    enabled: toggle(false, "Serve /metrics on port 8082, with no credential."),
    serviceMonitor: group({
      enabled: toggle(false, "Also make a ServiceMonitor for the chart's own pods. It needs the Prometheus operator."),
      interval: value(duration, "30s", "How often it scrapes."),
      labels: value(stringMap, {}, "By which your Prometheus selects it."),
    }),
  }),
  offloading: group({
    runtimeClass: group({
      enable: toggle(false, "Make the RuntimeClass that sends a pod to a virtual node."),
      enabled: toggle(false, "The same; either one turns it on."),
      name: value(name, "liqo", "Its name."),
    }),
    defaultNodeResources: value(amounts, {}, "What a slice is granted of what it does not ask for."),
  }),
  storage: group({
    enabled: toggle(true, "With the controller: make the virtual StorageClass, and offer this cluster's classes."),
    virtualStorageClassName: value(name, "liqo", "The name of the virtual class."),
    realStorageClassName: value(
      nameOrNone,
      "",
      "The class that consumers get here. Empty means the cluster's default.",
    ),
  }),
  discovery: group({
    config: group({
      clusterID: value(
        matching(`(${label})?`, "a cluster ID"),
        "",
        "Names this cluster to its peers, for good. Empty means the UID of kube-system.",
      ),
      clusterLabels: value(stringMap, {}, "Labels for the nodes that consumers get."),
    }),
  }),
  apiServer: group({
    address: value(
      matching("\\S*", "a URL"),
      "",
      "Where consumers reach this API server. Empty means as the cluster publishes it.",
    ),
  }),
  authentication: group({ defaultResourceSliceClassEnabled: toggle(true, "Grant slices of the default class.") }),
  controllerManager: group({
    replicas: value(replicas, 2, "All serve the webhooks; one runs the controllers."),
    resources: value(resources, requests, "Of its container."),
    extraArgs: value(flags, [], "Further flags."),
    webhookClients: value(
      z.array(range),
      [],
      "If set, a NetworkPolicy admits only these ranges, your API servers', to the webhooks.",
    ),
    config: group({
      enableResourceEnforcement: toggle(true, "Refuse tenants' pods beyond their Quota."),
      defaultLimitsEnforcement: value(
        z.enum(["None", "Soft", "Hard"]),
        "None",
        "Soft demands requests; Hard demands limits equal to them.",
      ),
      tenantCeiling: value(amounts, {}, "The most that one tenant is granted."),
      tenantsMay: value(z.array(z.enum(tenantPermissions)), [], "What consumers may do beyond the usual."),
      tenantKinds: value(kinds, [], "Custom kinds that consumers may sync into their twin namespaces, by CRD name."),
      tenantImports: value(kinds, [], "Cluster-scoped custom kinds that consumers may import."),
      twinPodSecurity: value(
        z.enum(["privileged", "baseline", "restricted"]),
        "baseline",
        "The Pod Security level of twin namespaces.",
      ),
      providerCidr: value(z.array(range), [], "Further ranges of this cluster, at which no tenant's endpoint may aim."),
      ingressClasses: value(z.array(name), [], "To offer; consumers use the first."),
      loadBalancerClasses: value(z.array(z.string()), [], "The same for load balancers."),
      certificateLifetime: value(duration, "720h", "Of the certificates issued to consumers; at least 10m."),
      drainTimeout: value(duration, "5m", "How long a VirtualNode's deletion waits for its pods."),
      allowAgentImage: toggle(false, "Let a VirtualNode choose its agent's image."),
      allowCredentialPlugin: value(
        z.array(z.string()),
        [],
        "Credential plug-ins that a kubeconfig from a Secret may run.",
      ),
    }),
  }),
  replicator: group({
    enabled: toggle(false, "Run Replicators in the controller, and install plumber's two CRDs."),
    certificateLifetime: value(duration, "8760h", "Of a Replicator's server and client certificates."),
  }),
  virtualKubelet: group({
    replicas: value(replicas, 1, "Agents for each node, in either mode. All but one stand by."),
    resources: value(resources, requests, "Of an agent's container."),
    network: value(
      z.enum(["", ...networkModes]).optional(),
      "",
      `Their \`--network\`, in either mode: ${networkModes.join(", ")}. A VirtualNode's annotation outranks it. Empty means routed.`,
    ),
    extra: group({ args: value(flags, [], "Further flags for agents.") }),
  }),
  agent: group({
    nodeName: value(nameOrNone, "", "With `mode: agent`, required: the node's name."),
    kubeconfigSecret: value(
      nameOrNone,
      "",
      "Required: a Secret in this namespace, with the provider's kubeconfig under `kubeconfig`.",
    ),
    map: value(
      z.record(namespace, namespace),
      {},
      "Required: each namespace whose pods may run on the node, and its twin.",
    ),
    capacity: value(amounts, {}, "The node's size. Empty means what the twin namespaces' quotas leave."),
    pools: value(
      z.record(z.string(), z.unknown()),
      {},
      "The provider's pools for `--node-per-label`, if the agent may not read its nodes.",
    ),
    devices: value(z.array(z.unknown()), [], "The provider's devices, if the agent may not read them."),
  }),
  sync: value(
    z.record(z.string(), z.unknown()),
    {},
    "What agents sync, as in a vcluster.yaml. The chart grants the rights that it needs on this cluster.",
  ),
  global: value(z.record(z.string(), z.unknown()), {}, "Unused; Helm passes it to a chart that is part of another."),
});

export type Values = z.infer<typeof valuesSchema>;

export function defaultsOf(schema: z.ZodType): unknown {
  if (!(schema instanceof z.ZodObject)) return structuredClone(schema.meta()?.default);
  return Object.fromEntries(Object.entries(schema.shape).map(([key, each]) => [key, defaultsOf(each as z.ZodType)]));
}
