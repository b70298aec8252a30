import { InputError } from "../../src/util/errors.ts";
import type { Command } from "./command.ts";
import type { FlagTable, Usage } from "./parse.ts";

const switches = ["-v", "--verbose", "--skip-confirm"];
const words = ["-h", "--help", "--version"];

/** Moves the first word ahead of the flags that precede it, since liqoctl takes them in either order. */
export function wordFirst(args: readonly string[]): string[] {
  for (let at = 0; at < args.length; at++) {
    const arg = args[at] ?? "";
    if (!arg.startsWith("-") || words.includes(arg)) return [arg, ...args.slice(0, at), ...args.slice(at + 1)];
    if (!switches.includes(arg) && /^(-\w|--[^=]+)$/.test(arg)) at++;
  }
  return [...args];
}

/** A verb whose next word chooses a command. A command named after the verb alone runs if no such word follows. */
export function commandGroup(verb: string, ...commands: Command[]): Command {
  const wordOf = ({ name }: Usage<FlagTable>): string => name.slice(verb.length + 1);
  const find = (test: (usage: Usage<FlagTable>) => boolean) => commands.find(({ usages }) => usages.some(test));
  const usages = commands.flatMap((each) => each.usages);
  const run: Command["run"] = async (args, stop) => {
    const [word = "", ...rest] = wordFirst(args);
    const chosen = word && find((usage) => [wordOf(usage), ...(usage.aliases ?? [])].includes(word));
    if (chosen) return chosen.run(rest, stop);
    const bare = find(({ name }) => name === verb);
    if (bare) return bare.run(args, stop);
    if (!["-h", "--help"].includes(word)) {
      const problem =
        word && !word.startsWith("-") ? `${verb} does not take ${JSON.stringify(word)}` : `${verb} needs another word`;
      throw new InputError(`${problem}; write ${usages.map(({ name }) => `"twinlet ${name}"`).join(" or ")}`);
    }
    process.stdout.write(`Usage: twinlet ${verb} <word> [flags]

Words:
${usages.map((usage) => `  ${wordOf(usage).padEnd(15)}${usage.summary}`).join("\n")}

Examples:
${usages.flatMap(({ examples }) => examples.map((line) => `  ${line}`)).join("\n")}

"twinlet ${verb} <word> --help" lists the flags.
`);
  };
  return { usages, run };
}
