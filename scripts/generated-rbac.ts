import { rulesFor, type PermissionGroup, type Side } from "../src/api/permissions.ts";
import { agentPermissions } from "../src/kinds/table.ts";

const headers = {
  consumer: `# What the agent needs on the consumer, the cluster that holds the virtual Node. Bind it to the agent's identity:
#   kubectl create clusterrolebinding twinlet-agent --clusterrole twinlet-agent --serviceaccount NAMESPACE:NAME`,
  provider: `# What the agent needs on the provider, the cluster that runs the containers. Apply and bind it in each twin namespace:
#   kubectl apply -n TWIN_NAMESPACE -f agent-provider.yaml
#   kubectl create rolebinding twinlet-agent -n TWIN_NAMESPACE --role twinlet-agent --serviceaccount NAMESPACE:NAME`,
};

/** The agent's role on one side, with a comment on each rule that says what it is for. */
export function agentRole(side: Side, all = agentPermissions()): string {
  const rules = rulesFor(side, all).map(({ rule, groups }) => {
    const fields = Object.entries(rule).map(
      ([key, values]) => `${key}: [${values.map((value) => value || '""').join(", ")}]`,
    );
    return `${groups.map(comment).join("")}  - ${fields.join("\n    ")}\n`;
  });
  return `${headers[side]}
# Written by \`npm run generate\` from src/api/permissions.ts and src/kinds.
apiVersion: rbac.authorization.k8s.io/v1
kind: ${side === "consumer" ? "ClusterRole" : "Role"}
metadata:
  name: twinlet-agent
rules:
${rules.join("")}`;
}

function comment({ name, loss, caution }: PermissionGroup): string {
  const purpose = loss ? `Optional, for ${name}. Without it, ${loss}.` : `For ${name}.`;
  return `  # ${[purpose, caution].filter(Boolean).join(" ")}\n`;
}
