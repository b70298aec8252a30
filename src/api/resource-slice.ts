import * as z from "zod";
import { digest } from "../kube/objects.ts";
import type { KubeObject } from "../kube/types.ts";
import { stringMap } from "./core-schemas.ts";
import { ageColumn, conditionColumn, customKind, described } from "./custom-kind.ts";
import { resourceSlices } from "./resources.ts";
import { amounts, authParams, base64, clusterId, conditionDetails, providerClasses } from "./shared-schemas.ts";

const spec = z.object({
  class: z
    .string()
    .optional()
    .describe("Which of the provider's controllers decides. Empty or `default` is the built-in one."),
  consumerClusterID: clusterId.optional().describe("The consumer's ID. Its controller fills this in."),
  providerClusterID: clusterId.optional().describe("The provider's ID."),
  resources: amounts.optional().describe("What is asked for, such as cpu, memory, pods or nvidia.com/gpu."),
  csr: base64.optional().describe("The request for the slice's certificate. The consumer's controller fills this in."),
});

const condition = z.object({
  type: z.enum(["Authentication", "Resources"]).describe("What has been decided."),
  status: z.enum(["Accepted", "Denied"]).describe("The provider's verdict."),
  ...conditionDetails,
});

const status = z.object({
  conditions: z.array(condition).optional().describe("The provider's verdicts. One that is missing is still open."),
  resources: amounts.optional().describe("What is granted."),
  answers: z.string().optional().describe("A hash of the `spec.resources` that the default class last decided on."),
  used: amounts.optional().describe("What the slice's pods request now."),
  cordoned: z.boolean().optional().describe("Whether the provider refuses new pods."),
  message: z.string().optional().describe("What the slice is waiting for."),
  authParams: authParams.optional().describe("The credential for the slice's nodes."),
  ...providerClasses,
  nodeLabels: stringMap.optional().describe("Labels for the slice's nodes."),
  nodeSelector: stringMap.optional().describe("Labels that a provider's node must have to run the slice's pods."),
});

const schema = described("A share of a provider's resources, which becomes a Quota there and a node here.", {
  spec: spec.optional().describe("The request."),
  status: status.optional().describe("The provider's answer."),
});

export type SliceStatus = z.infer<typeof status>;
export interface ResourceSlice extends KubeObject, z.infer<typeof schema> {}

/** The value of `status.answers` once this request is decided. Not a generation, since each cluster has its own. */
export function requestHash({ spec }: ResourceSlice): string {
  return digest(spec?.resources ?? {});
}

export const resourceSliceKind = customKind(resourceSlices, {
  shortNames: ["rslice"],
  columns: [
    conditionColumn("Authentication"),
    conditionColumn("Resources"),
    ageColumn,
    { name: "Message", type: "string", jsonPath: ".status.message", priority: 1 },
  ],
  schema,
});
