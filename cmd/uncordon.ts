import { cordonSlice, moveTenant } from "../src/admin/tenants.ts";
import { parseArguments } from "./flags/parse.ts";
import { open, required } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { onSlice, onTenant } from "./flags/tenants.ts";
import { objectName } from "./flags/values.ts";

const tenantUsage = {
  ...onTenant,
  name: "uncordon tenant",
  summary: "On a provider: accept a cordoned consumer's pods and slices again.",
  examples: ["twinlet uncordon tenant office"],
};

const sliceUsage = {
  ...onSlice,
  name: "uncordon resourceslice",
  summary: "On a provider: accept new pods in a cordoned slice again.",
  examples: ["twinlet uncordon resourceslice mypool --remote-cluster-id office"],
};

export const uncordonUsages = [tenantUsage, sliceUsage];
export const run = subVerbs("uncordon", [tenantUsage, tenant], [sliceUsage, slice]);

async function slice(args: string[], stop: AbortSignal): Promise<void> {
  const { flags, operands } = parseArguments(sliceUsage, args);
  const consumerId = required("remote-cluster-id", flags["remote-cluster-id"]);
  await cordonSlice(open(flags, stop), objectName(operands[0] ?? ""), consumerId, false);
}

async function tenant(args: string[], stop: AbortSignal): Promise<void> {
  const {
    flags,
    operands: [name = ""],
  } = parseArguments(tenantUsage, args);
  await moveTenant(open(flags, stop), name, { to: "Active", sparesDrained: true });
}
