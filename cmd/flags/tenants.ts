import { flag } from "./parse.ts";
import { commonFlags, timeoutFlag } from "./session.ts";
import { clusterId } from "./values.ts";

/** What the provider's commands on a tenant have in common. */
export const onTenant = {
  aliases: ["tenants"],
  operands: ["name"],
  flags: { ...commonFlags, timeout: timeoutFlag("2m") },
};

export const onSlice = {
  aliases: ["rs", "rslice", "resourceslices"],
  operands: ["name"],
  flags: { ...onTenant.flags, "remote-cluster-id": flag(clusterId, "id", "the consumer (required)") },
};
