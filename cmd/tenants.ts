import { cordonSlice, setTenantCondition, type Transition } from "../src/admin/peering/tenants.ts";
import { commonFlags, connect, required, timeoutFlag } from "./flags/admin.ts";
import { command, type Command } from "./flags/command.ts";
import { flag } from "./flags/parse.ts";
import { commandGroup } from "./flags/sub-verbs.ts";
import { clusterId, objectName } from "./flags/values.ts";

// The commands with which a provider pauses and resumes its service to a consumer.

const tenantFlags = { ...commonFlags, timeout: timeoutFlag("2m") };

function tenantCommand(verb: string, summary: string, transition: (name: string) => Transition): Command {
  return command({
    name: `${verb} tenant`,
    aliases: ["tenants"],
    summary: `On a provider: ${summary}`,
    operands: ["name"],
    flags: tenantFlags,
    examples: [`twinlet ${verb} tenant office`],
    run: (flags, stop, [name = ""]) => setTenantCondition(connect(flags, stop), name, transition(name)),
  });
}

function sliceCommand(verb: "cordon" | "uncordon", summary: string): Command {
  return command({
    name: `${verb} resourceslice`,
    aliases: ["rs", "rslice", "resourceslices"],
    summary: `On a provider: ${summary}`,
    operands: ["name"],
    flags: { ...tenantFlags, "remote-cluster-id": flag(clusterId, "id", "the consumer (required)") },
    examples: [`twinlet ${verb} resourceslice mypool --remote-cluster-id office`],
    async run(flags, stop, [name = ""]) {
      const consumerId = required("remote-cluster-id", flags["remote-cluster-id"]);
      await cordonSlice(connect(flags, stop), objectName(name), consumerId, verb === "cordon");
    },
  });
}

export const cordon = commandGroup(
  "cordon",
  tenantCommand("cordon", "refuse a consumer's new pods and slices. What runs stays.", (name) => ({
    to: "Cordoned",
    unlessDrained: true,
    consequence: `This refuses new pods and slices of ${name}.`,
  })),
  sliceCommand("cordon", "refuse new pods in one slice. What runs stays."),
);

export const uncordon = commandGroup(
  "uncordon",
  tenantCommand("uncordon", "accept a cordoned consumer's pods and slices again.", () => ({
    to: "Active",
    unlessDrained: true,
  })),
  sliceCommand("uncordon", "accept new pods in a cordoned slice again."),
);

export const drain = commandGroup(
  "drain",
  tenantCommand(
    "drain",
    "deny a consumer's slices and delete its twins, except those that hold volume claims.",
    (name) => ({
      to: "Drained",
      consequence: `This deletes every pod that ${name} runs here. Volume claims and their namespaces are kept.`,
    }),
  ),
);

export const activate = commandGroup(
  "activate",
  tenantCommand("activate", "serve a cordoned or drained consumer again.", () => ({ to: "Active" })),
);
