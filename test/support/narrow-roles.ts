import type { Agent } from "./agent.ts";
import { consumer } from "./beds.ts";
import { shippedRole } from "./identity.ts";

/** Verbs to take away, by resource. */
type Cuts = Record<string, string[]>;

/** Call before the agent starts. */
export async function narrowConsumerRole(agent: Agent, name: string, cuts: Cuts) {
  await consumer.delete("clusterrolebindings", `${agent.nodeName}-twinlet-agent`);
  const role = narrowed(shippedRole("agent-consumer.yaml", "ClusterRole", "twinlet-agent"), cuts);
  await agent.identities.consumer.grant({ ...role, metadata: { name } });
}

export async function narrowProviderRole(agent: Agent, cuts: Cuts) {
  const role = narrowed(shippedRole("agent-provider.yaml", "Role", "twinlet-agent"), cuts);
  await agent.identities.provider.grant(role, agent.twin.namespace);
}

function narrowed(role, cuts: Cuts) {
  const rules = role.rules.flatMap((rule) =>
    rule.resources.map((resource) => ({
      ...rule,
      resources: [resource],
      verbs: rule.verbs.filter((verb) => !cuts[resource]?.includes(verb)),
    })),
  );
  // A grant waits for its first rule, which must therefore be one that the whole role lacks.
  const marker = { apiGroups: ["test.twinlet.dev"], resources: ["markers"], verbs: ["get"] };
  return { ...role, rules: [marker, ...rules.filter(({ verbs }) => verbs.length > 0)] };
}
