import * as z from "zod";
import type { EndpointSlice, KubeObject, PodSpec } from "../kube/types.ts";
import { ageColumn, customKind, described } from "./custom-kind.ts";
import { shadowPods, shadowSlices } from "./resources.ts";

// What a consumer asks a provider's controller to make. The API server checks each spec when that is done.

const podStatus = z.object({
  phase: z
    .enum(["Pending", "Running", "Succeeded", "Failed", "Unknown"])
    .meta({ default: "Unknown", description: "The Pod's phase. After Succeeded or Failed no Pod is made again." }),
  podUID: z.string().optional().describe("The UID of the latest Pod."),
  message: z.string().optional().describe("Why there is no Pod, or why a change has not reached it."),
});

export interface ShadowPod extends KubeObject {
  spec: { pod: PodSpec };
  status?: z.infer<typeof podStatus>;
}

export const shadowPodKind = customKind(shadowPods, {
  shortNames: ["shp", "shpod"],
  columns: [{ name: "Status", type: "string", jsonPath: ".status.phase" }, ageColumn],
  schema: described(
    "Keeps a Pod of the same name, labels and annotations alive, whether or not its consumer is there.",
    {
      spec: z.object({ pod: z.looseObject({}).describe("A v1 PodSpec.") }).describe("The Pod to keep."),
      status: podStatus.optional().describe("How the Pod is doing."),
    },
  ),
});

export type SliceContent = Pick<EndpointSlice, "addressType" | "endpoints" | "ports">;

export interface ShadowEndpointSlice extends KubeObject {
  spec: { template: SliceContent };
}

const template = z.object({
  addressType: z.enum(["IPv4", "IPv6", "FQDN"]).describe("The kind of address that all endpoints have."),
  endpoints: z.array(z.looseObject({})).optional().describe("Endpoints as in a discovery.k8s.io/v1 EndpointSlice."),
  ports: z.array(z.looseObject({})).optional().describe("The ports of every endpoint, in the same form."),
});

export const shadowSliceKind = customKind(shadowSlices, {
  shortNames: ["shes", "sheps", "seps"],
  schema: described("Keeps an EndpointSlice of the same name, labels and annotations, for pods in another cluster.", {
    spec: z.object({ template: template.describe("The slice's content.") }).describe("The EndpointSlice to keep."),
  }),
});
