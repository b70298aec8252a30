import { z } from "zod";
import { timestamp } from "./core-schemas.ts";

// Shapes that recur across Liqo's kinds.

export const clusterId = z.string().regex(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/);

/** What every condition has besides its type and status, whose values differ from kind to kind. */
export const conditionDetails = {
  reason: z.string().optional().describe("Why the status is what it is, as one word for programs."),
  message: z.string().optional().describe("The same, as a sentence for people."),
  lastTransitionTime: timestamp.optional().describe("When the status last changed."),
};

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
