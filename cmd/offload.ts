import { print } from "../src/admin/output.ts";
import {
  chosenNamespaces,
  offloadingFor,
  offloadNamespaces,
  unoffloadNamespaces,
} from "../src/admin/peering/offloading.ts";
import { offloadings } from "../src/api/resources.ts";
import { InputError } from "../src/util/errors.ts";
import { commonFlags, connect, outputFlag, timeoutFlag } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, short, toggle } from "./flags/parse.ts";
import { labelSelector, requirements } from "./flags/selector.ts";
import { commandGroup } from "./flags/sub-verbs.ts";
import { namespaceName, oneOf, repeated } from "./flags/values.ts";

const onNamespaces = {
  aliases: ["ns", "namespaces"],
  operands: ["[name...]"],
  flags: {
    ...commonFlags,
    "ns-selector": flag(labelSelector, "selector", "choose the namespaces by label, in place of names"),
  },
};

const offloadNamespace = command({
  name: "offload namespace",
  ...onNamespaces,
  summary: "Extend namespaces to providers, and wait for their twins.",
  flags: {
    ...onNamespaces.flags,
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
    selector: short(
      "l",
      flag(repeated(labelSelector), "selector", "the virtual nodes to use; if repeated, those that match any"),
    ),
    evict: toggle("evict pods that run where the strategy forbids", false),
    timeout: timeoutFlag("20s"),
    output: outputFlag(),
  },
  examples: [
    "twinlet offload namespace shop",
    "twinlet offload namespace shop --pod-offloading-strategy Remote --selector 'region in (eu,us)'",
  ],
  async run(flags, stop, operands) {
    const remoteNamespaceName = flags["remote-namespace-name"];
    const namespaceMappingStrategy =
      flags["namespace-mapping-strategy"] ?? (remoteNamespaceName ? "SelectedName" : "DefaultName");
    if ((namespaceMappingStrategy === "SelectedName") !== Boolean(remoteNamespaceName))
      throw new InputError("--remote-namespace-name and the mapping strategy SelectedName go together");
    const cluster = connect(flags, stop);
    const chosen = await chosenNamespaces(cluster, operands.map(namespaceName), flags["ns-selector"]);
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
    if (flags.output) print(flags.output, ...wanted.map((each) => cluster.manifest(offloadings, each)));
    else await offloadNamespaces(cluster, wanted);
  },
});

const unoffloadNamespace = command({
  name: "unoffload namespace",
  ...onNamespaces,
  summary: "Delete the twins of namespaces, and the pods in them.",
  flags: {
    ...onNamespaces.flags,
    "delete-data": toggle("also delete twins that hold volume claims", false),
    timeout: timeoutFlag("2m"),
  },
  examples: ["twinlet unoffload namespace shop", "twinlet unoffload namespace --ns-selector team=ml --skip-confirm"],
  async run(flags, stop, operands) {
    const cluster = connect(flags, stop);
    const chosen = await chosenNamespaces(cluster, operands.map(namespaceName), flags["ns-selector"]);
    await unoffloadNamespaces(cluster, chosen, flags["delete-data"]);
  },
});

export const offload = commandGroup("offload", offloadNamespace);
export const unoffload = commandGroup("unoffload", unoffloadNamespace);
