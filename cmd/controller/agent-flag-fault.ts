import { InputError } from "../../src/util/errors.ts";
import { agentFlags } from "../agent/flags.ts";
import type { FlagTable } from "../flags/parse.ts";

/** Why the agent would refuse this value of a flag, if it would. */
export function agentFlagFault(name: string, value: string): string | undefined {
  const flags: FlagTable = agentFlags;
  if (!Object.hasOwn(flags, name)) return "the agent has no such setting";
  if (value.includes("\0")) return "a flag cannot hold a NUL character";
  try {
    flags[name]?.parse(value);
    return undefined;
  } catch (error) {
    if (error instanceof InputError) return error.message;
    throw error;
  }
}
