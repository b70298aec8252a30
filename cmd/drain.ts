import { moveTenant } from "../src/admin/tenants.ts";
import { parseArguments } from "./flags/parse.ts";
import { open } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { onTenant } from "./flags/tenants.ts";

export const drainUsage = {
  ...onTenant,
  name: "drain tenant",
  summary: "On a provider: deny a consumer's slices and delete its twins, except those that hold volume claims.",
  examples: ["twinlet drain tenant office"],
};

export const run = subVerbs("drain", [drainUsage, tenant]);

async function tenant(args: string[], stop: AbortSignal): Promise<void> {
  const {
    flags,
    operands: [name = ""],
  } = parseArguments(drainUsage, args);
  await moveTenant(open(flags, stop), name, {
    to: "Drained",
    consequence: `This deletes every pod that ${name} runs here. Volume claims and their namespaces are kept.`,
  });
}
