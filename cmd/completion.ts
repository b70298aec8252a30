import { scripts } from "./completion/scripts.ts";
import { parseArguments, type FlagTable, type Usage } from "./flags/parse.ts";
import { oneOf } from "./flags/values.ts";

const shell = oneOf("bash", "zsh", "fish");

export const completionUsage: Usage<FlagTable> = {
  name: "completion",
  summary: "Print the script with which bash, zsh or fish completes commands, flags and their values.",
  operands: ["shell"],
  operandChoices: shell.choices,
  flags: {},
  examples: [
    "source <(twinlet completion bash)",
    "source <(twinlet completion zsh)",
    "twinlet completion fish | source",
  ],
};

export async function run(args: string[]): Promise<void> {
  const { operands } = parseArguments(completionUsage, args);
  process.stdout.write(scripts[shell(operands[0] ?? "")]);
}
