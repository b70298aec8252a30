import { verbs } from "./verbs.ts";

export const help = `Usage: twinlet <command> [flags]

Commands:
${[...verbs].map(([name, { summary }]) => `  ${name.padEnd(14)}${summary}`).join("\n")}

"twinlet <command> --help" lists a command's flags. "twinlet --version" prints the version.
`;
