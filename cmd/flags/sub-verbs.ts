import { InputError } from "../../src/util/errors.ts";
import type { FlagTable, Usage } from "./parse.ts";

type Run = (args: string[], stop: AbortSignal) => Promise<void>;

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

/** A verb whose next word chooses what it does. A usage named after the verb alone serves when no word follows. */
export function subVerbs(verb: string, ...choices: [Usage<FlagTable>, Run][]): Run {
  const wordOf = ({ name }: Usage<FlagTable>): string => name.slice(verb.length + 1);
  return async (args, stop) => {
    const [word = "", ...rest] = wordFirst(args);
    const chosen = choices.find(([usage]) => word && [wordOf(usage), ...(usage.aliases ?? [])].includes(word));
    if (chosen) return chosen[1](rest, stop);
    const bare = choices.find(([usage]) => usage.name === verb);
    if (bare) return bare[1](args, stop);
    const usages = choices.map(([usage]) => usage);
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
}
