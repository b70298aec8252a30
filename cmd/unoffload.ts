import { chosenNamespaces, unoffload } from "../src/admin/offloading.ts";
import { flag, parseArguments, toggle } from "./flags/parse.ts";
import { labelSelector } from "./flags/selector.ts";
import { commonFlags, open, timeoutFlag } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { namespaceName } from "./flags/values.ts";

export const unoffloadUsage = {
  name: "unoffload namespace",
  aliases: ["ns", "namespaces"],
  summary: "Delete the twins of namespaces, and the pods in them.",
  operands: ["[name...]"],
  flags: {
    ...commonFlags,
    "ns-selector": flag(labelSelector, "selector", "choose the namespaces by label, in place of names"),
    "delete-data": toggle("also delete twins that hold volume claims", false),
    timeout: timeoutFlag("2m"),
  },
  examples: ["twinlet unoffload namespace shop", "twinlet unoffload namespace --ns-selector team=ml --skip-confirm"],
};

export const run = subVerbs("unoffload", [unoffloadUsage, unoffloadNamespaces]);

async function unoffloadNamespaces(args: string[], stop: AbortSignal): Promise<void> {
  const { flags, operands } = parseArguments(unoffloadUsage, args);
  const side = open(flags, stop);
  await unoffload(
    side,
    await chosenNamespaces(side, operands.map(namespaceName), flags["ns-selector"]),
    flags["delete-data"],
  );
}
