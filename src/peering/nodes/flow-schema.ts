import { isDeepStrictEqual } from "node:util";
import { agentFlowSchemaName, flowSchemas } from "../../api/flow-schema.ts";
import { agentDeploymentName } from "../../api/peering-names.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { Cache } from "../../kube/cache.ts";
import { allKeys, startController, watch } from "../../kube/controller.ts";
import { isOwnedBy, mergePatch } from "../../kube/ensure.ts";
import { keyOf } from "../../kube/objects.ts";
import { nodeLeaseNamespace } from "../../node/lease.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { isAccountTaken } from "./permissions.ts";

/**
 * Gives the Leases of the managed agents priority, if their FlowSchema is installed. Each account is named: a
 * FlowSchema has no pattern for tenant namespaces, and a wider subject would give other accounts priority too.
 */
export function runAgentFlowSchema(context: PeeringContext): void {
  const { caches } = context;
  const name = agentFlowSchemaName;
  const schemas = new Cache(context, flowSchemas, { fieldSelector: `metadata.name=${name}`, optional: true }).start();
  startController(context, {
    name: flowSchemas.plural,
    for: schemas,
    watches: [watch(caches.virtualNodes, allKeys), watch(caches.deployments, allKeys)],
    reconcile: async () => {
      const current = schemas.get({ name });
      const rules = nodesWithAgents(caches).map(leaseRule);
      if (!current || isDeepStrictEqual(current.spec?.rules ?? [], rules)) return;
      await mergePatch(schemas, current.metadata, { spec: { rules } });
    },
  });
}

function nodesWithAgents(caches: Caches): VirtualNode[] {
  const hasAgent = (node: VirtualNode): boolean => {
    const { namespace, name } = node.metadata;
    const deployment = caches.deployments.get({ namespace, name: agentDeploymentName(name) });
    return !!deployment && isOwnedBy(deployment, node) && !isAccountTaken(node);
  };
  return caches.virtualNodes
    .list()
    .filter(hasAgent)
    .sort((one, other) => keyOf(one.metadata).localeCompare(keyOf(other.metadata)));
}

/** The election Lease is in the tenant namespace. */
function leaseRule({ metadata: { namespace, name } }: VirtualNode): object {
  return {
    subjects: [{ kind: "ServiceAccount", serviceAccount: { namespace, name } }],
    resourceRules: [
      {
        verbs: ["get", "create", "update"],
        apiGroups: ["coordination.k8s.io"],
        resources: ["leases"],
        namespaces: [namespace, nodeLeaseNamespace],
      },
    ],
  };
}
