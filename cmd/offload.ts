import { chosenNamespaces, offload, offloadingFor } from "../src/admin/offloading.ts";
import { print } from "../src/admin/output.ts";
import { offloadings } from "../src/api/resources.ts";
import { InputError } from "../src/util/errors.ts";
import { flag, parseArguments, short, toggle } from "./flags/parse.ts";
import { labelSelector, requirements } from "./flags/selector.ts";
import { commonFlags, open, outputFlag, timeoutFlag } from "./flags/session.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { namespaceName, oneOf } from "./flags/values.ts";

const selectors = (written: string, before: string[] = []): string[] => [...before, labelSelector(written)];

export const offloadUsage = {
  name: "offload namespace",
  aliases: ["ns", "namespaces"],
  summary: "Extend namespaces to providers, and wait for their twins.",
  operands: ["[name...]"],
  flags: {
    ...commonFlags,
    "ns-selector": flag(labelSelector, "selector", "choose the namespaces by label, in place of names"),
    "pod-offloading-strategy": flag(
      oneOf("LocalAndRemote", "Local", "Remote"),
      "strategy",
      "where pods may run: LocalAndRemote, Local or Remote",
      "LocalAndRemote",
    ),
    "namespace-mapping-strategy": flag(
      oneOf("DefaultName", "EnforceSameName", "SelectedName"),
      "strategy",
      "how twins are named: DefaultName, EnforceSameName or SelectedName (default DefaultName)",
    ),
    "remote-namespace-name": flag(namespaceName, "name", "the twin's name; implies SelectedName"),
    selector: short("l", flag(selectors, "selector", "the virtual nodes to use; if repeated, those that match any")),
    evict: toggle("evict pods that run where the strategy forbids", false),
    timeout: timeoutFlag("20s"),
    output: outputFlag(),
  },
  examples: [
    "twinlet offload namespace shop",
    "twinlet offload namespace shop --pod-offloading-strategy Remote --selector 'region in (eu,us)'",
  ],
};

export const run = subVerbs("offload", [offloadUsage, offloadNamespaces]);

async function offloadNamespaces(args: string[], stop: AbortSignal): Promise<void> {
  const { flags, operands } = parseArguments(offloadUsage, args);
  const remoteNamespaceName = flags["remote-namespace-name"];
  const namespaceMappingStrategy =
    flags["namespace-mapping-strategy"] ?? (remoteNamespaceName ? "SelectedName" : "DefaultName");
  if ((namespaceMappingStrategy === "SelectedName") !== Boolean(remoteNamespaceName))
    throw new InputError("--remote-namespace-name and the mapping strategy SelectedName go together");
  const side = open(flags, stop);
  const chosen = await chosenNamespaces(side, operands.map(namespaceName), flags["ns-selector"]);
  if (remoteNamespaceName && chosen.length > 1)
    throw new InputError("--remote-namespace-name names the twin of one namespace only");
  const nodeSelectorTerms = (flags.selector ?? []).map((selector) => ({ matchExpressions: requirements(selector) }));
  const spec = {
    namespaceMappingStrategy,
    remoteNamespaceName,
    podOffloadingStrategy: flags["pod-offloading-strategy"],
    clusterSelector: { nodeSelectorTerms },
  };
  const wanted = chosen.map((namespace) => offloadingFor(namespace, spec, flags.evict));
  if (flags.output) print(flags.output, ...wanted.map((each) => side.complete(offloadings, each)));
  else await offload(side, wanted);
}
