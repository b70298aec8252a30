import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import { stringMap, timestamp } from "./core-schemas.ts";
import { ageColumn, customKind, described } from "./custom-kind.ts";
import { quotas } from "./resources.ts";
import { amounts } from "./shared-schemas.ts";

const enforcement = z.enum(["None", "Soft", "Hard"]);

const spec = z.object({
  user: z.string().min(1).describe("Whose pods it limits."),
  resources: amounts.describe(
    "The most that they may request together. A resource that is missing may not be requested.",
  ),
  limitsEnforcement: enforcement
    .optional()
    .describe("Soft, the default, demands requests for cpu and memory. Hard also demands equal limits."),
  cordoned: z.boolean().optional().describe("Refuse new pods."),
});

const reservation = z.object({
  kind: z.enum(["Pod", "ShadowPod"]).describe("What was admitted."),
  key: z.string().describe("Its namespace and name."),
  uid: z.string().describe("Its UID."),
  cost: stringMap.describe("What it requests."),
  at: timestamp.describe("When it was admitted."),
});

const status = z.object({
  used: amounts.optional().describe("What the user's pods request now."),
  reservations: z.array(reservation).optional().describe("What has been admitted, and is not yet known to be stored."),
  seen: stringMap
    .optional()
    .describe("By kind, the resource version that a replica must have seen before it may admit."),
});

const schema = described("Limits the pods of one consumer's credential, across all of its twin namespaces.", {
  spec: spec.describe("The limit."),
  status: status.optional().describe("The ledger that all replicas of the controller share."),
});

export type Enforcement = z.infer<typeof enforcement>;
export type Reservation = z.infer<typeof reservation>;
export interface Quota extends KubeObject, z.infer<typeof schema> {}

export const quotaKind = customKind(quotas, {
  shortNames: ["qt"],
  columns: [
    { name: "Enforcement", type: "string", jsonPath: ".spec.limitsEnforcement" },
    { name: "Cordoned", type: "boolean", jsonPath: ".spec.cordoned" },
    ageColumn,
    { name: "User", type: "string", jsonPath: ".spec.user", priority: 1 },
  ],
  schema,
});
