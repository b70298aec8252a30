import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import { stringMap } from "./core-schemas.ts";
import { ageColumn, customKind, described } from "./custom-kind.ts";
import { namespaceMaps } from "./resources.ts";

const spec = z.object({
  desiredMapping: stringMap.optional().describe("For each of the consumer's namespaces, the name wanted for its twin."),
});

const twinNamespace = z.object({
  remoteNamespace: z.string().optional().describe("The twin namespace's name on the provider."),
  phase: z
    .enum(["Accepted", "CreationLoopBackOff", "Terminating"])
    .optional()
    .describe("Whether the twin is usable, cannot be created yet, or is being removed. Only Accepted ones get pods."),
  message: z.string().optional().describe("Why it is not Accepted."),
});

const status = z.object({
  currentMapping: z
    .record(z.string(), twinNamespace)
    .optional()
    .describe("For each of the consumer's namespaces, the state of its twin."),
  keptForData: stringMap
    .optional()
    .describe(
      "Former twins that hold volume claims, each with the consumer's namespace. A shared one may have several, with commas between.",
    ),
  supportsSharing: z
    .boolean()
    .optional()
    .describe("Whether several namespaces may ask for one twin. Until it is true, the consumer lets only one ask."),
});

const schema = described("Pairs a consumer's namespaces with their twins on one provider.", {
  spec: spec.optional().describe("The twin namespaces that the consumer asks for."),
  status: status.optional().describe("The twin namespaces that the provider has. Agents follow this, not the spec."),
});

export type TwinNamespace = z.infer<typeof twinNamespace>;
export interface NamespaceMap extends KubeObject, z.infer<typeof schema> {}

export const namespaceMapKind = customKind(namespaceMaps, {
  shortNames: ["nm", "nsmap"],
  columns: [{ name: "Local", type: "string", jsonPath: String.raw`.metadata.labels.liqo\.io/replication` }, ageColumn],
  schema,
});
