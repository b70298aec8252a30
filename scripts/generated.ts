import { commonFlags } from "../cmd/flags/admin.ts";
import { spelling, type FlagTable, type Usage } from "../cmd/flags/parse.ts";
import { verbs } from "../cmd/verbs.ts";
import { crdFiles } from "../src/api/crds.ts";
import { editorSchema } from "../src/custom-resources/schema.ts";
import { omit } from "../src/kube/objects.ts";
import { chartData } from "./chart.ts";
import { fieldsPage } from "./fields-page.ts";
import { agentRole } from "./generated-rbac.ts";

const allUsages = (await Promise.all([...verbs.values()].map((verb) => verb.load())))
  .flatMap(({ usages }) => usages)
  .filter(({ flags }) => Object.keys(flags).length > 0);
const takesCommonFlags = ({ flags }: Usage<FlagTable>): boolean =>
  Object.keys(commonFlags).every((name) => name in flags);
const usages = allUsages.filter((usage) => !takesCommonFlags(usage));
const peeringUsages = allUsages.filter(takesCommonFlags);
const common = {
  name: `${peeringUsages[0]?.name}, and the commands after it`,
  summary: "All of them take these flags.",
  flags: commonFlags,
  examples: [],
};

/** The files that are written from the code, by their path in the repository. */
export function generatedFiles(): Map<string, string> {
  const crds = [...crdFiles()].map(([name, text]): [string, string] => [`manifests/crds/${name}`, text]);
  return new Map([
    ...crds,
    ...chartData(),
    ["manifests/rbac/agent-consumer.yaml", agentRole("consumer")],
    ["manifests/rbac/agent-provider.yaml", agentRole("provider")],
    ["manifests/rbac/agent-gateway.yaml", agentRole("gateway")],
    ["docs/flags.md", flagsPage()],
    ["docs/fields.md", fieldsPage()],
    ["manifests/sync.schema.json", editorSchema()],
  ]);
}

function flagsPage(): string {
  return `# Flags

<!-- Written by \`npm run generate\`. -->

The syntax is Go's pflag: \`--name=value\` or \`--name value\`; a bare switch means true; lists and maps take commas and
repeats; durations look like \`1m30s\`. Run under the name \`virtual-kubelet\`, the executable is \`twinlet agent\`.
The exit code is 2 for a mistake in the input, and 1 for any other failure.

| Variable | Use |
| --- | --- |
| \`KUBECONFIG\` | the default of \`--home-kubeconfig\` and \`--kubeconfig\` |
| \`POD_NAME\` | this replica's name in the election |
| \`POD_NAMESPACE\`, \`VIRTUALNODE_NAME\` | where the VirtualNode is; the defaults of \`--tenant-namespace\` and \`--nodename\` |
| \`KUBERNETES_SERVICE_PORT\` | the port that pods are given when only the API server's host or alias is known |
| \`HTTPS_PROXY\`, \`NO_PROXY\` | for a kubeconfig with no \`proxy-url\` |
${[...usages, common, ...peeringUsages.map(withoutCommonFlags)].map(section).join("")}`;
}

function withoutCommonFlags(usage: Usage<FlagTable>): Usage<FlagTable> {
  return { ...usage, flags: omit(usage.flags, (name) => name in commonFlags) };
}

function section({ name, aliases, operands = [], summary, flags }: Usage<FlagTable>): string {
  const entries = Object.entries(flags);
  const rows = entries.flatMap(([flag, definition]) => {
    const { placeholder, default: fallback, help } = definition;
    const cells = [
      `\`${[spelling(flag, definition), placeholder].filter(Boolean).join(" ")}\``,
      fallback ? `\`${fallback}\`` : "",
      help,
    ];
    return help ? [`| ${cells.join(" | ").replaceAll("*", "\\*")} |\n`] : [];
  });
  const idle = entries.flatMap(([flag, { help }]) => (help ? [] : [`\`--${flag}\``]));
  return `
## ${["twinlet", name, ...operands.map((operand) => operand.toUpperCase())].join(" ")}

${summary}${aliases ? ` Also written ${aliases.map((alias) => `\`${alias}\``).join(", ")}.` : ""}

| Flag | Default | Effect |
| --- | --- | --- |
${rows.join("")}${idle.length > 0 ? `\nAccepted because ${name === "agent" ? "Liqo's agent" : "liqoctl"} has them, and without effect: ${idle.join(", ")}.\n` : ""}`;
}
