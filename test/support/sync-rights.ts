import { homeRights, merged, providerRights, type Grant } from "../../src/api/sync-rights.ts";
import { loadRules } from "../../src/custom-resources/config.ts";
import type { Agent } from "./agent.ts";
import type { Cluster } from "./cluster.ts";
import type { Identity } from "./identity.ts";
import { uniqueName } from "./names.ts";

/**
 * Adds the rights that a sync configuration needs, and returns once they are in force. A missing namespace can hold no
 * Role: on the provider it is made, and at home its rules are granted cluster-wide, so that the agent can make it.
 */
export async function grantSyncRights(agent: Agent, configText: string, ownNamespace = "default") {
  const { rules } = await loadRules(configText, "the test's configuration");
  const homes = agent.namespaces.map(({ home }) => home.namespace);
  const twins = agent.namespaces.map(({ twin }) => twin.namespace);
  const atHome = await Promise.all(
    homeRights(rules, homes).map(async (grant) =>
      (await isMissing(agent.home, grant)) ? { ...grant, namespace: undefined } : grant,
    ),
  );
  await Promise.all([
    ...merged(atHome).map((grant) => give(agent.identities.consumer, grant)),
    ...providerRights(rules, twins, ownNamespace).map(async (grant) => {
      if (await isMissing(agent.twin, grant)) await agent.twin.createNamespace(grant.namespace);
      await give(agent.identities.provider, grant);
    }),
  ]);
}

async function isMissing(cluster: Cluster, { namespace }: Grant) {
  return namespace !== undefined && !(await cluster.get("namespaces", namespace));
}

function give(identity: Identity, { namespace, rules }: Grant) {
  const kind = namespace ? "Role" : "ClusterRole";
  const metadata = { name: uniqueName("sync") };
  return identity.grant({ apiVersion: "rbac.authorization.k8s.io/v1", kind, metadata, rules }, namespace);
}
