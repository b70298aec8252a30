import { moveTenant } from "../src/admin/tenants.ts";
import { parseArguments } from "./flags/parse.ts";
import { open } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { onTenant } from "./flags/tenants.ts";

export const activateUsage = {
  ...onTenant,
  name: "activate tenant",
  summary: "On a provider: serve a cordoned or drained consumer again.",
  examples: ["twinlet activate tenant office"],
};

export const run = subVerbs("activate", [activateUsage, tenant]);

async function tenant(args: string[], stop: AbortSignal): Promise<void> {
  const {
    flags,
    operands: [name = ""],
  } = parseArguments(activateUsage, args);
  await moveTenant(open(flags, stop), name, { to: "Active" });
}
