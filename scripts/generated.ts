import { agentUsage } from "../cmd/agent/flags.ts";
import { controllerUsage } from "../cmd/controller/flags.ts";
import { doctorUsage } from "../cmd/doctor.ts";
import type { FlagTable, Usage } from "../cmd/flags/parse.ts";
import { removeUsage } from "../cmd/remove.ts";
import { crdFiles } from "../src/api/crds.ts";

const usages: Usage<FlagTable>[] = [agentUsage, controllerUsage, doctorUsage, removeUsage];

/** The files that are written from the code, by their path in the repository. */
export function generatedFiles(): Map<string, string> {
  const crds = [...crdFiles()].map(([name, text]): [string, string] => [`manifests/crds/${name}`, text]);
  return new Map([...crds, ["docs/flags.md", flagsPage()]]);
}

function flagsPage(): string {
  return `# Flags

<!-- Written by \`npm run generate\`. -->

The syntax is Go's pflag: \`--name=value\` or \`--name value\`; a bare switch means true; lists and maps take commas and
repeats; durations look like \`1m30s\`. Run under the name \`virtual-kubelet\`, the executable is \`twinlet agent\`.
The exit code is 2 for a mistake in the input, and 1 for any other failure.

| Variable | Use |
| --- | --- |
| \`KUBECONFIG\` | the default of \`--home-kubeconfig\` |
| \`POD_NAME\` | this replica's name in the election |
| \`POD_NAMESPACE\`, \`VIRTUALNODE_NAME\` | where the VirtualNode is; the defaults of \`--tenant-namespace\` and \`--nodename\` |
| \`KUBERNETES_SERVICE_PORT\` | the port that pods are given when only the API server's host or alias is known |
| \`HTTPS_PROXY\`, \`NO_PROXY\` | for a kubeconfig with no \`proxy-url\` |
${usages.map(section).join("")}`;
}

function section({ name, operands = [], summary, flags }: Usage<FlagTable>): string {
  const entries = Object.entries(flags);
  const rows = entries.flatMap(([flag, { placeholder, default: fallback, help }]) => {
    const cells = [`\`--${[flag, placeholder].filter(Boolean).join(" ")}\``, fallback ? `\`${fallback}\`` : "", help];
    return help ? [`| ${cells.join(" | ").replaceAll("*", "\\*")} |\n`] : [];
  });
  const idle = entries.flatMap(([flag, { help }]) => (help ? [] : [`\`--${flag}\``]));
  return `
## ${["twinlet", name, ...operands.map((operand) => operand.toUpperCase())].join(" ")}

${summary}

| Flag | Default | Effect |
| --- | --- | --- |
${rows.join("")}${idle.length > 0 ? `\nAccepted because Liqo's agent has them, and without effect: ${idle.join(", ")}.\n` : ""}`;
}
