import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import { nodeSelector } from "./core-schemas.ts";
import { ageColumn, customKind } from "./custom-kind.ts";
import { offloadings } from "./resources.ts";
import { conditionDetails } from "./shared-schemas.ts";

const spec = z.object({
  namespaceMappingStrategy: z
    .enum(["DefaultName", "EnforceSameName", "SelectedName"])
    .meta({
      default: "DefaultName",
      description:
        "The twins' name: this namespace's with the cluster ID appended, this namespace's alone, or remoteNamespaceName.",
    })
    .optional(),
  remoteNamespaceName: z.string().optional().describe("The twins' name, for SelectedName."),
  podOffloadingStrategy: z
    .enum(["LocalAndRemote", "Local", "Remote"])
    .meta({ default: "LocalAndRemote", description: "Where new pods may run." })
    .optional(),
  clusterSelector: nodeSelector.optional().describe("The virtual nodes to use. With no terms, all."),
});

const condition = z.object({
  type: z
    .enum(["OffloadingRequired", "Ready"])
    .describe("Whether the provider is selected, or whether its twin exists."),
  status: z.enum(["True", "False"]).describe("The answer."),
  ...conditionDetails,
});

const status = z.object({
  offloadingPhase: z
    .enum(["Ready", "NoClusterSelected", "InProgress", "SomeFailed", "AllFailed", "Terminating"])
    .optional()
    .describe("All providers summed up."),
  remoteNamespaceName: z
    .string()
    .optional()
    .describe("The twins' name. A provider on which it differs says so in its conditions."),
  observedGeneration: z.int().optional().describe("The generation that this status describes."),
  remoteNamespacesConditions: z
    .record(z.string(), z.array(condition))
    .optional()
    .describe("The state on each provider."),
});

const schema = z
  .object({ spec: spec.describe("How, and where to."), status: status.optional().describe("The state of the twins.") })
  .describe("Extends its namespace to providers. It must be named `offloading`.");

export type OffloadingStatus = z.infer<typeof status>;
export interface NamespaceOffloading extends KubeObject, z.infer<typeof schema> {}

export const namespaceOffloadingKind = customKind(offloadings, {
  shortNames: ["nso", "nsof", "nsoff", "nsoffloading"],
  columns: [
    { name: "NamespaceMappingStrategy", type: "string", jsonPath: ".spec.namespaceMappingStrategy" },
    { name: "PodOffloadingStrategy", type: "string", jsonPath: ".spec.podOffloadingStrategy" },
    { name: "OffloadingPhase", type: "string", jsonPath: ".status.offloadingPhase" },
    { name: "RemoteNamespaceName", type: "string", jsonPath: ".status.remoteNamespaceName", priority: 10 },
    ageColumn,
  ],
  schema,
});
