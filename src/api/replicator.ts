import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import { labelSelector, stringMap } from "./core-schemas.ts";
import { ageColumn, customKind } from "./custom-kind.ts";
import { clusterDetectors, replicators } from "./resources.ts";
import { conditionDetails } from "./shared-schemas.ts";

// The specs of built-in kinds are described as far as we read them. The rest passes through.

const dnsLabel = "[a-z0-9]([-a-z0-9]*[a-z0-9])?";
const shortName = z
  .string()
  .max(63)
  .regex(new RegExp(`^${dnsLabel}$`));
const longName = z
  .string()
  .max(253)
  .regex(new RegExp(`^${dnsLabel}(\\.${dnsLabel})*$`));
const replicas = z.int32().min(0);

const container = z.looseObject({
  name: shortName.describe("Its name in the pod."),
  image: z.string().min(1).describe("The image to run."),
});

const deploymentSpec = z.looseObject({
  replicas: replicas.optional().describe("Pods on each cluster. Leave it out to let an autoscaler decide."),
  strategy: z
    .looseObject({ type: z.enum(["RollingUpdate", "Recreate"]).optional().describe("RollingUpdate by default.") })
    .optional()
    .describe("How new pods replace old ones."),
  template: z
    .looseObject({
      metadata: z
        .looseObject({ labels: stringMap.optional().describe("Labels for the pods.") })
        .optional()
        .describe("The pods' labels and annotations."),
      spec: z
        .looseObject({
          containers: z.array(container).min(1).describe("The pod's containers."),
          initContainers: z.array(container).optional().describe("Containers that run first."),
        })
        .describe("A v1 PodSpec."),
    })
    .describe("The pods to run."),
});

const host = z
  .string()
  .max(253)
  .regex(new RegExp(`^((\\*\\.)?${dnsLabel}(\\.${dnsLabel})*)?$`));

const ingressSpec = z.looseObject({
  ingressClassName: z.string().optional().describe("The class, unless the Replicator's own field names one."),
  rules: z
    .array(z.looseObject({ host: host.optional().describe("The name that clients ask for.") }))
    .max(200)
    .optional()
    .describe("Hosts, and the Services behind their paths."),
  tls: z
    .array(z.looseObject({ hosts: z.array(z.string()).optional().describe("The hosts that it is for.") }))
    .optional()
    .describe("Certificates of your own."),
});

const override = z.object({
  cluster: longName.describe("The name of its ClusterDetector."),
  replicas: replicas.optional().describe("Pods on this cluster."),
  image: z.string().min(1).optional().describe("The image of the first container."),
  images: stringMap.optional().describe("Images by the name of their container or init container."),
  ingressClassName: longName.optional().describe("The Ingress's class on this cluster."),
});

const needs = (field: string, name: string): object => ({
  rule: `!has(self.${field}) || has(self.${name})`,
  message: `${field} needs ${name}`,
});

const spec = z
  .object({
    targetCluster: z.array(longName).optional().describe("Names of ClusterDetectors. The primary always gets a copy."),
    targetSelector: labelSelector.optional().describe("Further targets, by the labels of their ClusterDetectors."),
    replicationNamespace: shortName.describe("The namespace on every cluster. It is created where it is missing."),
    deploymentName: longName.describe("The Deployment's name."),
    deploymentSpec: deploymentSpec.describe("An apps/v1 DeploymentSpec. Its selector is set for you."),
    configMapName: longName.optional().describe("The ConfigMap's name."),
    configMapData: stringMap.optional().describe("The ConfigMap's data. Without it there is no ConfigMap."),
    serviceName: shortName.optional().describe("The Service's name."),
    serviceSpec: z
      .looseObject({})
      .optional()
      .describe("A v1 ServiceSpec. Its selector is set for you. Without it there is no Service."),
    ingressName: longName.optional().describe("The Ingress's name."),
    ingressSpec: ingressSpec.optional().describe("A networking.k8s.io/v1 IngressSpec. Without it there is no Ingress."),
    ingressClassName: longName.optional().describe("The Ingress's class; nginx by default."),
    ingressAnnotations: stringMap.optional().describe("Annotations for the Ingress. An empty value drops a default."),
    ingressSecureEnabled: z.boolean().optional().describe("Issue certificates, and demand one of every client."),
    overrides: z
      .array(override)
      .optional()
      .meta({
        description: "What differs on single clusters.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["cluster"],
      }),
  })
  .meta({
    description: "The workload, and where it goes.",
    "x-kubernetes-validations": [
      needs("configMapData", "configMapName"),
      needs("serviceSpec", "serviceName"),
      needs("ingressSpec", "ingressName"),
      {
        rule:
          "!has(self.ingressSecureEnabled) || !self.ingressSecureEnabled || (has(self.ingressSpec) && " +
          "has(self.ingressSpec.rules) && size(self.ingressSpec.rules) > 0 && " +
          "self.ingressSpec.rules.all(rule, has(rule.host) && rule.host != ''))",
        message: "ingressSecureEnabled needs ingressSpec.rules, each with a host",
      },
    ],
  });

const condition = z.object({
  type: z.string().describe("Synced."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether the objects are as the spec says."),
  observedGeneration: z.int().optional().describe("The generation of the spec that this is about."),
  ...conditionDetails,
});

const item = z.object({
  kind: z.string().describe("Its kind."),
  namespace: z.string().optional().describe("Its namespace."),
  name: z.string().describe("Its name."),
  fingerprint: z.string().optional().describe("A hash of our fields as the server stored them, to tell drift by."),
});

const clusterStatus = z.object({
  name: z.string().describe("The name of its ClusterDetector."),
  conditions: z.array(condition).describe("Whether this cluster is synced, and if not, why."),
  readyReplicas: z.int32().optional().describe("Ready pods of the Deployment. Absent while that is not known."),
  inventory: z.array(item).optional().describe("All that may have been made there. It is listed before it is made."),
});

const status = z.object({
  synced: z.enum(["synced", "not synced"]).optional().describe("Whether every cluster is."),
  applied: z
    .array(
      z.object({
        cluster: z.string().describe("The name of its ClusterDetector."),
        kind: z.string().describe("The object's kind."),
        name: z.string().describe("The object's name."),
        applyStatus: z.enum(["applied", "not applied"]).describe("Whether it is as the spec says."),
      }),
    )
    .optional()
    .describe("Each wanted object on each cluster."),
  observedGeneration: z.int().optional().describe("The generation of the spec that this is about."),
  conditions: z.array(condition).optional().describe("Whether every cluster is synced, for kubectl wait."),
  clusters: z.array(clusterStatus).optional().describe("Each target, and each former one that is not yet clean."),
  secrets: z
    .object({
      namespace: z.string().describe("Their namespace."),
      server: z.string().describe("The Secret with ca.crt, tls.crt and tls.key."),
      client: z.string().describe("The Secret with client.crt and client.key."),
    })
    .optional()
    .describe("Where the certificates are, on every cluster."),
});

const replicator = z
  .object({ spec, status: status.optional().describe("How far each cluster has come.") })
  .describe("Keeps one workload on this cluster and on each of its targets.");

export interface Replicator extends KubeObject, z.infer<typeof replicator> {}
export type ReplicatorStatus = z.infer<typeof status>;
export type ClusterStatus = z.infer<typeof clusterStatus>;
export type SyncCondition = z.infer<typeof condition>;
export type Item = z.infer<typeof item>;
export type SecretNames = NonNullable<ReplicatorStatus["secrets"]>;

export const replicatorKind = customKind(replicators, {
  scope: "Cluster",
  shortNames: ["rep"],
  columns: [
    { name: "Synced", type: "string", jsonPath: ".status.synced" },
    ageColumn,
    { name: "Reason", type: "string", jsonPath: ".status.conditions[0].message", priority: 1 },
  ],
  schema: replicator,
});

const detector = z
  .object({
    spec: z
      .object({
        context: z.string().optional().describe("The context's name in the kubeconfig."),
        cluster: z.string().optional().describe("The name of its cluster there."),
        user: z.string().optional().describe("The name of its user there."),
      })
      .optional()
      .describe("Which entry of the kubeconfig Secret this is."),
    status: z
      .object({
        clusterstatus: z.enum(["RUNNING", "UNKNOWN"]).optional().describe("RUNNING if it answers to the credential."),
        reason: z.string().optional().describe("Why it is UNKNOWN."),
      })
      .optional()
      .describe("The result of the latest probe."),
  })
  .describe("One cluster that Replicators can target. The controller makes it; you may label it.");

export interface ClusterDetector extends KubeObject, z.infer<typeof detector> {}

export const clusterDetectorKind = customKind(clusterDetectors, {
  shortNames: ["cd"],
  columns: [
    { name: "Context", type: "string", jsonPath: ".spec.context" },
    { name: "Cluster", type: "string", jsonPath: ".spec.cluster" },
    { name: "User", type: "string", jsonPath: ".spec.user" },
    { name: "ClusterStatus", type: "string", jsonPath: ".status.clusterstatus" },
    { name: "Reason", type: "string", jsonPath: ".status.reason", priority: 1 },
    ageColumn,
  ],
  schema: detector,
});
