import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import * as core from "./core-schemas.ts";
import { ageColumn, conditionColumn, customKind, described } from "./custom-kind.ts";
import { virtualNodes } from "./resources.ts";
import { amounts, clusterId, conditionDetails, providerClasses } from "./shared-schemas.ts";

const offloadingPatch = z.object({
  nodeSelector: core.stringMap.optional().describe("Labels that a provider's node must have to run a twin."),
  tolerations: z.array(core.toleration).optional().describe("Tolerations for the taints of the provider's nodes."),
  affinity: z
    .object({ nodeAffinity: core.nodeAffinity.optional().describe("Rules for choosing among the provider's nodes.") })
    .optional()
    .describe("The affinity that twins get on the provider."),
  runtimeClassName: z.string().optional().describe("The provider's RuntimeClass to run twins with."),
  labelsNotReflected: z.array(z.string()).optional().describe("Keys of labels to leave off twins."),
  annotationsNotReflected: z.array(z.string()).optional().describe("Keys of annotations to leave off twins."),
});

const deploymentTemplate = z.object({
  metadata: core.templateMetadata.optional().describe("The Deployment's metadata."),
  spec: z.looseObject({}).optional().describe("An apps/v1 DeploymentSpec. It is checked when the Deployment is made."),
});

const spec = z.object({
  clusterID: clusterId.optional().describe("The ID of the provider, the cluster that runs this node's pods."),
  createNode: z.boolean().optional().describe("Whether to register a Node. Without one, objects are only reflected."),
  disableNetworkCheck: z
    .boolean()
    .optional()
    .describe("Leave the state of the network between the clusters out of the Node's conditions."),
  kubeconfigSecretRef: core.localObjectReference
    .optional()
    .describe("The Secret whose key `kubeconfig` gives access to the provider."),
  labels: core.stringMap.optional().describe("Labels to put on the Node."),
  annotations: core.stringMap.optional().describe("Annotations to put on the Node."),
  taints: z.array(core.taint).optional().describe("Taints to put on the Node."),
  images: z.array(core.containerImage).optional().describe("Images that the Node reports as already pulled."),
  resourceQuota: core.resourceQuotaSpec
    .optional()
    .describe("The share of the provider. `hard` is the Node's capacity."),
  ...providerClasses,
  offloadingPatch: offloadingPatch.optional().describe("Changes made to what is sent to the provider."),
  template: deploymentTemplate.optional().describe("The Deployment that runs this node's agent."),
  vkOptionsTemplateRef: core.objectReference.optional().describe("The VkOptionsTemplate with the agent's defaults."),
});

const condition = z.object({
  type: z.enum(["VirtualKubelet", "Node"]).describe("The part described: the agent's Deployment, or the Node."),
  status: z
    .enum(["None", "Creating", "Running", "Draining", "Deleting"])
    .meta({ default: "None", description: "The stage of its life that the part is in." }),
  ...conditionDetails,
});

const status = z.object({
  conditions: z.array(condition).optional().describe("The state of the agent and of the Node."),
  capacity: amounts
    .optional()
    .describe("The Node's capacity, where its ResourceSlice leaves it less than it asks for."),
});

const schema = described("A Node of this cluster whose pods run in another cluster.", {
  spec: spec.optional().describe("The provider, and the Node that stands for it."),
  status: status.optional().describe("What the controller has done so far."),
});

export type OffloadingPatch = z.infer<typeof offloadingPatch>;
export interface VirtualNode extends KubeObject, z.infer<typeof schema> {}

export const virtualNodeKind = customKind(virtualNodes, {
  shortNames: ["vn", "vnode", "virno", "vno"],
  columns: [
    { name: "ClusterID", type: "string", jsonPath: ".spec.clusterID" },
    { name: "Create Node", type: "boolean", jsonPath: ".spec.createNode" },
    ageColumn,
    conditionColumn("Node", "Node", 1),
    conditionColumn("VirtualKubelet", "VirtualKubelet", 1),
  ],
  schema,
});
