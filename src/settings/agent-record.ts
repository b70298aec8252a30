import { records } from "../api/names.ts";
import { jsonAnnotation, type NamespacedRef } from "../kube/objects.ts";
import type { Node, StringMap } from "../kube/types.ts";

/** How the agent was started, kept on its Node so that `twinlet remove` finds all that it made. It holds no secret. */
export interface AgentRecord {
  readonly homeId: string;
  /** Holds the election Lease, and the objects that the settings come from. */
  readonly tenantNamespace: string;
  readonly direct?: {
    readonly kubeconfig: string;
    readonly context?: string | undefined;
    readonly namespaces: StringMap;
  };
  readonly objects?: { readonly virtualNode: NamespacedRef; readonly secretName?: string | undefined };
}

export function agentRecordOf(node: Node): Partial<AgentRecord> {
  return jsonAnnotation<AgentRecord>(node, records.agent);
}
