import type { Flag, FlagTable, Usage } from "../flags/parse.ts";
import { wordFirst } from "../flags/sub-verbs.ts";
import { verbNamed, verbs } from "../verbs.ts";

type Candidates = readonly string[] | "files";

/**
 * The completions of the last of these words, in the form that kubectl asks of a plug-in: one candidate on each line,
 * then `:0` if the shell should offer files, or `:4` if not. After `--flag=`, a candidate is the value alone.
 */
export async function answer(words: readonly string[]): Promise<string> {
  const candidates = await candidatesFor(words.slice(0, -1), words.at(-1) ?? "");
  return candidates === "files" ? ":0\n" : `${[...candidates, ":4"].join("\n")}\n`;
}

async function candidatesFor(before: readonly string[], typed: string): Promise<Candidates> {
  const [name, ...rest] = wordFirst(before);
  if (name === undefined || name.startsWith("-") || (name === "help" && rest.length === 0))
    return matching(typed.startsWith("-") ? ["--help", "--version"] : [...verbs.keys()], typed);

  const usages = (await verbNamed(name)?.load())?.usages ?? [];
  const [word, ...afterWord] = wordFirst(rest);
  const named = usages.find((usage) => word && [subVerbOf(usage), ...(usage.aliases ?? [])].includes(word));
  const usage = named ?? usages.find((each) => !subVerbOf(each));
  const flags = usage?.flags ?? {};

  const [, written, value = ""] = /^(-[^=]+)=(.*)$/s.exec(typed) ?? [];
  if (written) return valuesOf(flagWritten(flags, written), value);
  const previous = flagWritten(flags, before.at(-1) ?? "");
  if (previous?.placeholder) return valuesOf(previous, typed);
  if (typed.startsWith("-")) {
    const shown = Object.keys(flags).filter((flag) => flags[flag]?.help);
    return matching(
      [...shown, "help"].map((flag) => `--${flag}`),
      typed,
    );
  }
  const [operand] = named ? wordFirst(afterWord) : [word];
  if (operand !== undefined && !operand.startsWith("-")) return [];
  return matching(
    [...(named ? [] : usages.flatMap((each) => subVerbOf(each) ?? [])), ...(usage?.operandChoices ?? [])],
    typed,
  );
}

function subVerbOf({ name }: Usage<FlagTable>): string | undefined {
  return name.split(" ")[1];
}

function flagWritten(flags: FlagTable, written: string): Flag<unknown> | undefined {
  return Object.entries(flags).find(
    ([name, { short }]) => written === `--${name}` || (short && written === `-${short}`),
  )?.[1];
}

function valuesOf(flag: Flag<unknown> | undefined, typed: string): Candidates {
  if (!flag) return [];
  if (flag.placeholder === "file") return "files";
  return matching(flag.placeholder ? (flag.choices ?? []) : ["true", "false"], typed);
}

function matching(words: readonly string[], typed: string): string[] {
  return words.filter((word) => word.startsWith(typed));
}
