import { rulesFor, type PermissionGroup, type Side } from "../src/api/permissions.ts";
import { agentPermissions } from "../src/kinds/table.ts";

const headers = {
  consumer: `# What the agent needs on the consumer, the cluster that holds the virtual Node. Bind it to the agent's identity:
#   kubectl create clusterrolebinding twinlet-agent --clusterrole twinlet-agent --serviceaccount NAMESPACE:NAME`,
  provider: `# What the agent needs on the provider, the cluster that runs the containers. Apply and bind it in each twin namespace:
#   kubectl apply -n TWIN_NAMESPACE -f agent-provider.yaml
#   kubectl create rolebinding twinlet-agent -n TWIN_NAMESPACE --role twinlet-agent --serviceaccount NAMESPACE:NAME`,
  gateway: `# What an agent with --network tunnel needs on the consumer, in its --gateway-namespace alone. These rights read every
# Secret of that namespace, so give it one of its own:
#   kubectl apply -n GATEWAY_NAMESPACE -f agent-gateway.yaml
#   kubectl create rolebinding twinlet-gateway -n GATEWAY_NAMESPACE --role twinlet-gateway --serviceaccount NAMESPACE:NAME`,
};

/** One of the agent's roles, with a comment on each rule that says what it is for. */
export function agentRole(role: Side | "gateway", all = agentPermissions()): string {
  const isOfRole = ({ permissions }: PermissionGroup): boolean =>
    permissions.some(({ where }) => where === "gateway") === (role === "gateway");
  const rules = rulesFor(role === "gateway" ? "consumer" : role, all.filter(isOfRole)).map(({ rule, groups }) => {
    const fields = Object.entries(rule).map(
      ([key, values]) => `${key}: [${values.map((value) => value || '""').join(", ")}]`,
    );
    return `${groups.map(comment).join("")}  - ${fields.join("\n    ")}\n`;
  });
  return `${headers[role]}
# Written by \`npm run generate\` from src/api/permissions.ts and src/kinds.
apiVersion: rbac.authorization.k8s.io/v1
kind: ${role === "consumer" ? "ClusterRole" : "Role"}
metadata:
  name: twinlet-${role === "gateway" ? role : "agent"}
rules:
${rules.join("")}`;
}

function comment({ name, loss, caution }: PermissionGroup): string {
  const purpose = loss ? `Optional, for ${name}. Without it, ${loss}.` : `For ${name}.`;
  return `  # ${[purpose, caution].filter(Boolean).join(" ")}\n`;
}
