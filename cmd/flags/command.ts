import { parseArguments, type Flags, type FlagTable, type Usage } from "./parse.ts";

export interface Command {
  /** One for each sub-verb. */
  readonly usages: readonly Usage<FlagTable>[];
  readonly run: (args: string[], stop: AbortSignal) => Promise<void>;
}

interface Definition<Table extends FlagTable> extends Usage<Table> {
  readonly run: (flags: Flags<Table>, stop: AbortSignal, operands: string[]) => Promise<void>;
}

/** A command that parses its arguments by its usage, and then runs. */
export function command<Table extends FlagTable>(definition: Definition<Table>): Command {
  return {
    usages: [definition],
    async run(args, stop) {
      const { flags, operands } = parseArguments(definition, args);
      await definition.run(flags, stop, operands);
    },
  };
}
