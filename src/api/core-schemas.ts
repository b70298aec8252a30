import * as z from "zod";
import type { NodeAffinity, Taint, Toleration } from "../kube/types.ts";

// Schemas of the Kubernetes types that our kinds embed.

export const stringMap = z.record(z.string(), z.string());

export const timestamp = z.string().meta({ format: "date-time" });

export const quantity = z.union([z.int(), z.string()]).meta({
  "x-kubernetes-int-or-string": true,
  pattern: String.raw`^[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?$`,
});

export const taint: z.ZodType<Taint> = z.object({
  key: z.string().describe("What a toleration must name."),
  value: z.string().optional().describe("What a toleration with the operator Equal must match."),
  effect: z.string().describe("NoSchedule, PreferNoSchedule or NoExecute."),
  timeAdded: timestamp.optional().describe("When the taint was put on the Node."),
});

export const toleration: z.ZodType<Toleration> = z.object({
  key: z.string().optional().describe("The taint's key. Leave it out, with the operator Exists, to match any key."),
  operator: z.string().optional().describe("Equal, the default, compares the value; Exists ignores it."),
  value: z.string().optional().describe("The taint's value, for the operator Equal."),
  effect: z.string().optional().describe("The taint's effect. Leave it out to match any effect."),
  tolerationSeconds: z.int().optional().describe("How long the pod may stay under a NoExecute taint. Unset: for ever."),
});

export const labelSelector = z.object({
  matchLabels: stringMap.optional().describe("Labels that must all be there."),
  matchExpressions: z
    .array(
      z.object({
        key: z.string().describe("The label to test."),
        operator: z.enum(["In", "NotIn", "Exists", "DoesNotExist"]).describe("How to test it."),
        values: z.array(z.string()).optional().describe("What In and NotIn compare with."),
      }),
    )
    .optional()
    .describe("Tests that must all pass."),
});

const nodeRequirement = z.object({
  key: z.string().describe("The label or field to test."),
  operator: z.string().describe("In, NotIn, Exists, DoesNotExist, Gt or Lt."),
  values: z.array(z.string()).optional().describe("What the operator compares with."),
});

const nodeSelectorTerm = z.object({
  matchExpressions: z.array(nodeRequirement).optional().describe("Tests on a node's labels. All must pass."),
  matchFields: z.array(nodeRequirement).optional().describe("Tests on a node's fields. All must pass."),
});

export const nodeSelector = z.object({
  nodeSelectorTerms: z.array(nodeSelectorTerm).describe("Alternatives: a node has to match one of them."),
});

const preferredTerm = z.object({
  weight: z.int32().describe("From 1 to 100; added to the score of each node that matches."),
  preference: nodeSelectorTerm.describe("The nodes to favour."),
});

export const nodeAffinity: z.ZodType<NodeAffinity> = z.object({
  requiredDuringSchedulingIgnoredDuringExecution: nodeSelector
    .optional()
    .describe("The only nodes that may be chosen."),
  preferredDuringSchedulingIgnoredDuringExecution: z
    .array(preferredTerm)
    .optional()
    .describe("Nodes to favour among those that may be chosen."),
});

export const containerImage = z.object({
  names: z.array(z.string()).optional().describe("The tags and digests that refer to the image."),
  sizeBytes: z.int().optional().describe("The image's size."),
});

const scopeRequirement = z.object({
  scopeName: z.string().describe("The scope to test, such as PriorityClass."),
  operator: z.string().describe("In, NotIn, Exists or DoesNotExist."),
  values: z.array(z.string()).optional().describe("What the operator compares with."),
});

export const resourceQuotaSpec = z.object({
  hard: z.record(z.string(), quantity).optional().describe("The amount of each resource, such as cpu, memory or pods."),
  scopes: z.array(z.string()).optional().describe("Classes of pod that the amounts apply to, as in a ResourceQuota."),
  scopeSelector: z
    .object({ matchExpressions: z.array(scopeRequirement).optional().describe("Tests on scopes. All must pass.") })
    .optional()
    .describe("The same as scopes, written as expressions."),
});

export const localObjectReference = z.object({
  name: z.string().optional().describe("The name of an object in the same namespace."),
});

export const objectReference = z.object({
  apiVersion: z.string().optional().describe("The object's group and version."),
  kind: z.string().optional().describe("The object's kind."),
  namespace: z.string().optional().describe("The object's namespace."),
  name: z.string().optional().describe("The object's name."),
  uid: z.string().optional().describe("The object's UID."),
  resourceVersion: z.string().optional().describe("The version of the object that is meant."),
  fieldPath: z.string().optional().describe("The part of the object that is meant."),
});

export const templateMetadata = z.object({
  name: z.string().optional().describe("The name to give the object."),
  namespace: z.string().optional().describe("The namespace to create it in."),
  labels: stringMap.optional().describe("Labels to put on it."),
  annotations: stringMap.optional().describe("Annotations to put on it."),
  finalizers: z.array(z.string()).optional().describe("Finalizers to put on it."),
});
