import { scripts } from "./completion/scripts.ts";
import { command } from "./flags/command.ts";
import { oneOf } from "./flags/values.ts";

const shell = oneOf("bash", "zsh", "fish");

export const completion = command({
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
  async run(_flags, _stop, [operand = ""]) {
    process.stdout.write(scripts[shell(operand)]);
  },
});
