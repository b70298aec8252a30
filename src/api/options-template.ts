import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import { localObjectReference, stringMap, toleration } from "./core-schemas.ts";
import { customKind, described } from "./custom-kind.ts";
import { optionsTemplates } from "./resources.ts";
import { amounts } from "./shared-schemas.ts";

const reflector = z.object({
  workers: z.int().describe("Objects handled at once; 0 turns the kind off."),
  type: z.string().optional().describe("Which are copied: DenyList, AllowList, or for Secrets Referenced."),
});

export const agentTemplate = z.object({
  containerImage: z.string().describe("The agent's image."),
  createNode: z.boolean().describe("The default of a VirtualNode's createNode."),
  disableNetworkCheck: z.boolean().describe("The default of a VirtualNode's disableNetworkCheck."),
  metricsEnabled: z.boolean().describe("Whether the agent serves its metrics over plain HTTP."),
  metricsAddress: z.string().optional().describe("Where."),
  replicas: z.int32().optional().describe("Agents for each node. All but one stand by."),
  pullPolicy: z.string().optional().describe("The image's pull policy."),
  imagePullSecrets: z
    .array(localObjectReference)
    .optional()
    .describe("Secrets in the tenant namespace with which to pull it."),
  resources: described("The resources of the agent's container.", {
    requests: amounts.optional().describe("What is set aside."),
    limits: amounts.optional().describe("The most that is used."),
  }).optional(),
  tolerations: z.array(toleration).optional().describe("Tolerations of the agent's pods."),
  extraArgs: z.array(z.string()).optional().describe("Further flags for the agent."),
  extraLabels: stringMap.optional().describe("Labels for its Deployment and pods."),
  extraAnnotations: stringMap.optional().describe("Annotations for the same."),
  nodeExtraLabels: stringMap.optional().describe("Labels for the Node."),
  nodeExtraAnnotations: stringMap.optional().describe("Annotations for the Node."),
  labelsNotReflected: z.array(z.string()).optional().describe("Keys of labels to leave off twins."),
  annotationsNotReflected: z.array(z.string()).optional().describe("Keys of annotations to leave off twins."),
  reflectorsConfig: z
    .record(z.string(), reflector)
    .optional()
    .describe("Settings by kind, such as configmap or secret."),
});

const schema = z
  .object({ spec: agentTemplate.optional().describe("The settings.") })
  .describe("How the controller runs the agents of VirtualNodes.");

export type AgentTemplate = z.infer<typeof agentTemplate>;
export interface OptionsTemplate extends KubeObject, z.infer<typeof schema> {}

export const optionsTemplateKind = customKind(optionsTemplates, { shortNames: ["vkot", "vkopt"], schema });
