import { resource } from "../kube/resources.ts";
import type { KubeObject } from "../kube/types.ts";

/** Of a FlowSchema's spec, only the rules are ours to read and write. */
export interface FlowSchema extends KubeObject {
  readonly spec?: { readonly rules?: readonly object[] };
}

export const flowControlGroup = "flowcontrol.apiserver.k8s.io";
export const flowSchemas = resource<FlowSchema>(`${flowControlGroup}/v1`, "FlowSchema", "flowschemas");

/** It is installed with no rules, and the controller lists its agents in it. */
export const agentFlowSchemaName = "twinlet-managed-agents";
