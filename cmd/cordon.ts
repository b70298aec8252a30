import { cordonSlice, moveTenant } from "../src/admin/tenants.ts";
import { parseArguments } from "./flags/parse.ts";
import { open, required } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { onSlice, onTenant } from "./flags/tenants.ts";
import { objectName } from "./flags/values.ts";

const tenantUsage = {
  ...onTenant,
  name: "cordon tenant",
  summary: "On a provider: refuse a consumer's new pods and slices. What runs stays.",
  examples: ["twinlet cordon tenant office"],
};

const sliceUsage = {
  ...onSlice,
  name: "cordon resourceslice",
  summary: "On a provider: refuse new pods in one slice. What runs stays.",
  examples: ["twinlet cordon resourceslice mypool --remote-cluster-id office"],
};

export const cordonUsages = [tenantUsage, sliceUsage];
export const run = subVerbs("cordon", [tenantUsage, tenant], [sliceUsage, slice]);

async function slice(args: string[], stop: AbortSignal): Promise<void> {
  const { flags, operands } = parseArguments(sliceUsage, args);
  const consumerId = required("remote-cluster-id", flags["remote-cluster-id"]);
  await cordonSlice(open(flags, stop), objectName(operands[0] ?? ""), consumerId, true);
}

async function tenant(args: string[], stop: AbortSignal): Promise<void> {
  const {
    flags,
    operands: [name = ""],
  } = parseArguments(tenantUsage, args);
  await moveTenant(open(flags, stop), name, {
    to: "Cordoned",
    sparesDrained: true,
    consequence: `This refuses new pods and slices of ${name}.`,
  });
}
