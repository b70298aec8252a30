import * as z from "zod";
import type { KubeObject } from "../kube/types.ts";
import { ageColumn, customKind, described } from "./custom-kind.ts";
import { foreignClusters } from "./resources.ts";
import { clusterId, conditionDetails, immutable } from "./shared-schemas.ts";

const condition = z.object({
  type: z.string().describe("What is described, such as APIServerStatus or NetworkConnectionStatus."),
  status: z
    .enum(["None", "Pending", "Established", "Error", "Ready", "NotReady", "SomeNotReady"])
    .meta({ default: "None", description: "The state that it is in." }),
  ...conditionDetails,
});

const module = z.object({
  enabled: z.boolean().describe("Whether this part of the peering is in use."),
  conditions: z.array(condition).optional().describe("Its state."),
});

const status = z.object({
  role: z
    .enum(["Unknown", "Consumer", "Provider", "ConsumerAndProvider"])
    .meta({ default: "Unknown", description: "What the other cluster is to this one." }),
  apiServerUrl: z.string().optional().describe("The other cluster's API server."),
  foreignProxyUrl: z.string().optional().describe("The proxy through which it is reached, if any."),
  tenantNamespace: described("The namespaces that hold the peering's objects.", {
    local: z.string().optional().describe("In this cluster."),
    remote: z.string().optional().describe("In the other one."),
  }).optional(),
  modules: described("The parts of the peering.", {
    networking: module.describe("A network fabric between the two, where another product provides one."),
    authentication: module.describe("The credentials that the two have for each other."),
    offloading: module.describe("The virtual nodes that stand for the other cluster."),
  }).optional(),
  conditions: z.array(condition).optional().describe("The state of the other cluster as a whole."),
  observedGeneration: z.int().optional().describe("The generation that this status describes."),
});

const schema = described("Sums up this cluster's peering with another.", {
  spec: described("Which cluster this is about.", {
    clusterID: immutable(clusterId, "clusterID", "The other cluster's ID."),
  }).optional(),
  status: status.optional().describe("What is known of it."),
});

export interface ForeignCluster extends KubeObject, z.infer<typeof schema> {}

export const foreignClusterKind = customKind(foreignClusters, {
  scope: "Cluster",
  shortNames: ["fc"],
  columns: [
    { name: "Role", type: "string", jsonPath: ".status.role" },
    { name: "ClusterID", type: "string", jsonPath: ".spec.clusterID", priority: 1 },
    ageColumn,
  ],
  schema,
});
