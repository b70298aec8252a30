import { Command, Option } from "commander";
import { InputError } from "../../src/util/errors.ts";
import { boolean, type Parser } from "./values.ts";

export interface Flag<T> {
  // A method, so that flags of different types fit in one table.
  parse(text: string, before?: T): T;
  /** What help shows for the value. Absent for a boolean, which takes none unless it follows "=". */
  readonly placeholder?: string | undefined;
  readonly default?: string | undefined;
  /** Absent for a flag that help leaves out. */
  readonly help?: string | undefined;
  /** A letter that stands for the name. */
  readonly short?: string;
  /** The values that completion offers. */
  readonly choices?: readonly string[] | undefined;
}

export function flag<T>(parse: Parser<T>, placeholder: string, help?: string): Flag<T | undefined>;
export function flag<T>(parse: Parser<T>, placeholder: string, help: string | undefined, fallback: string): Flag<T>;
export function flag<T>(parse: Parser<T>, placeholder: string, help?: string, fallback?: string): Flag<T> {
  return { parse, placeholder, help, default: fallback, choices: parse.choices };
}

export function toggle(help: string | undefined, fallback: boolean): Flag<boolean>;
export function toggle(help?: string): Flag<boolean | undefined>;
export function toggle(help?: string, fallback?: boolean): Flag<boolean | undefined> {
  return { parse: boolean, help, default: fallback?.toString() };
}

export function short<T>(letter: string, definition: Flag<T>): Flag<T> {
  return { ...definition, short: letter };
}

export type FlagTable = Record<string, Flag<unknown>>;
export type Flags<Table> = { readonly [Name in keyof Table]: Table[Name] extends Flag<infer T> ? T : never };

export interface Usage<Table extends FlagTable> {
  readonly name: string;
  readonly summary: string;
  /** Other words for the last of the name. */
  readonly aliases?: readonly string[];
  /** Names of the required arguments. The last may be written `[name...]`, for any number of them. */
  readonly operands?: readonly string[];
  /** What completion offers for the first of them. */
  readonly operandChoices?: readonly string[] | undefined;
  readonly flags: Table;
  readonly examples: readonly string[];
}

export function spelling(name: string, definition: Flag<unknown>): string {
  return definition.short ? `-${definition.short}, --${name}` : `--${name}`;
}

const isVariadic = (operand: string): boolean => operand.endsWith("...]");

/** Help was asked for, and has been printed. */
export class HelpShown extends Error {}

/** Rewrites each flag into its long form, which commander reads as pflag would. Values and operands stay as they are. */
function normalize(flags: FlagTable, args: readonly string[]): string[] {
  const [done, left] = [[] as string[], [...args]];
  for (let arg = left.shift(); arg !== undefined; arg = left.shift()) {
    if (arg === "--") return [...done, arg, ...left];
    const [, letter, rest = ""] = /^-(\w)(.*)$/s.exec(arg) ?? [];
    const [long, definition] = Object.entries(flags).find(([, each]) => letter && each.short === letter) ?? [];
    if (long && !definition?.placeholder && /^\w/.test(rest)) {
      left.unshift(`-${rest}`);
      arg = `--${long}`;
    } else if (long) arg = `--${long}${rest.replace(/^[^=]/, "=$&")}`;

    const [, name, value] = /^--([^=]+)(=.*)?$/s.exec(arg) ?? [];
    if (name === undefined) done.push(arg);
    // An unknown flag's value would spoil the search for a similar name, and could be a secret.
    else if (!Object.hasOwn(flags, name)) done.push(`--${name}`);
    else if (value !== undefined) done.push(arg);
    else if (flags[name]?.placeholder) done.push(arg, ...left.splice(0, 1));
    // A bare boolean must not take the next argument for its value.
    else done.push(`${arg}=true`);
  }
  return done;
}

/** Reads a verb's arguments in pflag's syntax. */
export function parseArguments<Table extends FlagTable>(
  usage: Usage<Table>,
  args: readonly string[],
): { flags: Flags<Table>; operands: string[] } {
  const values = new Map<string, unknown>();
  const command = new Command(`twinlet ${usage.name}`)
    .description(usage.summary)
    .addHelpText("after", `\nExamples:\n${usage.examples.map((line) => `  ${line}`).join("\n")}`)
    .configureHelp({ optionTerm: ({ flags }) => flags.replace(" [boolean]", "[=false]") })
    .configureOutput({ outputError: () => {} })
    .allowExcessArguments()
    .exitOverride(({ exitCode, message }) => {
      if (exitCode === 0) throw new HelpShown();
      const [, kubectlFlag] = /unknown option '--(kubeconfig|context)\b/.exec(message) ?? [];
      if (kubectlFlag && "home-kubeconfig" in usage.flags)
        throw new InputError(
          `--${kubectlFlag}: there are two clusters; use --home-${kubectlFlag} or --foreign-${kubectlFlag}`,
        );
      const cause = message.replace(/^error: /, "").replace(/\n\(Did you mean (.+)\?\)/, "; did you mean $1?");
      throw new InputError(
        cause.endsWith("?") ? cause : `${cause.replace(/\.$/, "")}; see "twinlet ${usage.name} --help"`,
      );
    });
  for (const operand of usage.operands ?? []) command.argument(isVariadic(operand) ? operand : `<${operand}>`);

  for (const [name, definition] of Object.entries(usage.flags)) {
    const { placeholder, help, default: fallback } = definition;
    const description = fallback ? `${help} (default ${fallback})` : help;
    const option = new Option(
      `${spelling(name, definition)} ${placeholder ? `<${placeholder}>` : "[boolean]"}`,
      description,
    );
    command.addOption(option.hideHelp(!help)).on(`option:${name}`, (value: string) => {
      try {
        values.set(name, definition.parse(value, values.get(name)));
      } catch (error) {
        throw error instanceof InputError ? new InputError(`--${name}: ${error.message}`) : error;
      }
    });
  }

  const isBareBoolean = (arg: string): boolean =>
    arg.startsWith("--") && Object.hasOwn(usage.flags, arg.slice(2)) && !usage.flags[arg.slice(2)]?.placeholder;
  command.parse(normalize(usage.flags, args), { from: "user" });

  const stray = command.args[usage.operands?.length ?? 0];
  if (stray !== undefined && !usage.operands?.some(isVariadic)) {
    const previous = args[args.lastIndexOf(stray) - 1] ?? "";
    let fix = `see "twinlet ${usage.name} --help"`;
    if (isBareBoolean(previous)) fix = `write ${previous}=${stray}`;
    else if (stray.includes("=")) fix = "join a flag's values with commas and no spaces";
    throw new InputError(`unexpected argument ${JSON.stringify(stray)}; ${fix}`);
  }

  const flags = Object.entries(usage.flags).map(([name, definition]) => [
    name,
    values.get(name) ?? (definition.default === undefined ? undefined : definition.parse(definition.default)),
  ]);
  return { flags: Object.fromEntries(flags) as Flags<Table>, operands: command.args };
}
