import * as z from "zod";
import { quantity, timestamp } from "./core-schemas.ts";

// Shapes that recur across Liqo's kinds.

export const clusterId = z.string().regex(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/);

/** What every condition has besides its type and status, whose values differ from kind to kind. */
export const conditionDetails = {
  reason: z.string().optional().describe("Why the status is what it is, as one word for programs."),
  message: z.string().optional().describe("The same, as a sentence for people."),
  lastTransitionTime: timestamp.optional().describe("When the status last changed."),
};

export const amounts = z.record(z.string(), quantity);

export const base64 = z.string().meta({ format: "byte" });

export const authParams = z.object({
  apiServer: z.string().optional().describe("The URL of the provider's API server."),
  ca: base64.optional().describe("The authority that signs its serving certificate."),
  signedCRT: base64.optional().describe("The client certificate."),
  proxyURL: z.string().optional().describe("A proxy through which to reach it."),
  awsConfig: z.looseObject({}).optional().describe("Kept for Liqo's IAM credentials. twinlet issues none."),
});

export type AuthParams = z.infer<typeof authParams>;

export function immutable<T extends z.ZodType>(schema: T, field: string, description: string): T {
  const rule = { rule: "self == oldSelf", message: `${field} cannot be changed` };
  return schema.meta({ description, "x-kubernetes-validations": [rule] });
}

const isDefault = z.boolean().optional().describe("Use this class. If none is marked, the first in the list is used.");

export const providerClasses = {
  storageClasses: z
    .array(z.object({ storageClassName: z.string().describe("The class's name on the provider."), default: isDefault }))
    .optional()
    .describe("The storage classes that the provider offers."),
  ingressClasses: z
    .array(z.object({ ingressClassName: z.string().describe("The class's name on the provider."), default: isDefault }))
    .optional()
    .describe("The ingress classes that the provider offers."),
  loadBalancerClasses: z
    .array(
      z.object({ loadBalancerClassName: z.string().describe("The class's name on the provider."), default: isDefault }),
    )
    .optional()
    .describe("The load-balancer classes that the provider offers."),
};
