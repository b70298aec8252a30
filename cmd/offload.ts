import { offloadByPolicy, printPolicy } from "../src/admin/offload-policy/offload.ts";
import { detectWay, ways } from "../src/admin/offload-policy/way.ts";
import { print } from "../src/admin/output.ts";
import {
  chosenNamespaces,
  offloadingFor,
  offloadNamespaces,
  unoffloadNamespaces,
} from "../src/admin/peering/offloading.ts";
import { runtimeClassName } from "../src/api/names.ts";
import { placementRules } from "../src/api/placement-rules.ts";
import { offloadings } from "../src/api/resources.ts";
import { InputError } from "../src/util/errors.ts";
import { commonFlags, connect, outputFlag, timeoutFlag } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, short, toggle } from "./flags/parse.ts";
import { labelSelector, requirements } from "./flags/selector.ts";
import { commandGroup } from "./flags/sub-verbs.ts";
import { namespaceName, objectName, oneOf, repeated } from "./flags/values.ts";

const onNamespaces = {
  aliases: ["ns", "namespaces"],
  operands: ["[name...]"],
  flags: {
    ...commonFlags,
    "ns-selector": flag(labelSelector, "selector", "choose the namespaces by label, in place of names"),
  },
};

const namingFlags = ["remote-namespace-name", "namespace-mapping-strategy", "share"] as const;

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
    share: toggle("let other namespaces that pass this too have the same twin", false),
    selector: short(
      "l",
      flag(repeated(labelSelector), "selector", "the virtual nodes to use; if repeated, those that match any"),
    ),
    evict: toggle("evict pods that run where the strategy forbids", false),
    "storage-class": flag(
      (name) => name && objectName(name),
      "name",
      'the virtual class for new claims with the default class or none; "" stops a policy from choosing one',
    ),
    by: flag(
      oneOf(...ways),
      "way",
      "controller, or policy for an admission policy (default controller if there is one, and with -o)",
    ),
    timeout: timeoutFlag("20s"),
    output: outputFlag("print the objects as yaml or json, and change nothing"),
  },
  examples: [
    "twinlet offload namespace shop",
    "twinlet offload namespace shop --pod-offloading-strategy Remote --selector 'region in (eu,us)'",
    "twinlet offload namespace red blue --remote-namespace-name lent --share",
    "twinlet offload namespace shop --by policy -o yaml",
  ],
  async run(flags, stop, operands) {
    const remoteNamespaceName = flags["remote-namespace-name"];
    const namespaceMappingStrategy =
      flags["namespace-mapping-strategy"] ?? (remoteNamespaceName ? "SelectedName" : "DefaultName");
    if ((namespaceMappingStrategy === "SelectedName") !== Boolean(remoteNamespaceName))
      throw new InputError("--remote-namespace-name and the mapping strategy SelectedName go together");
    const { evict: evicts, share: shares, "storage-class": storageClass, output } = flags;
    if (storageClass && flags["pod-offloading-strategy"] === "Local")
      throw new InputError("--storage-class serves pods on virtual nodes, and the strategy Local sends none there");
    const cluster = connect(flags, stop);
    const chosen = await chosenNamespaces(cluster, operands.map(namespaceName), flags["ns-selector"]);
    const nodeSelectorTerms = (flags.selector ?? []).map((selector) => ({ matchExpressions: requirements(selector) }));
    const spec = {
      namespaceMappingStrategy,
      remoteNamespaceName,
      podOffloadingStrategy: flags["pod-offloading-strategy"],
      clusterSelector: { nodeSelectorTerms },
    };
    // Printing a NamespaceOffloading needs no cluster, so -o does not ask one for the way.
    const way = flags.by ?? (output ? "controller" : await detectWay(cluster, chosen));
    if (way === "policy") {
      const naming = namingFlags.find((name) => flags[name]);
      if (naming)
        throw new InputError(
          `--${naming} needs twinlet's controller. Under a policy the agent's --map names the twin namespaces; ` +
            "leave the flag out, and give the agent --map NAMESPACE=TWIN or --map '*=TWIN'",
        );
      const request = { namespaces: chosen, rules: placementRules(spec, runtimeClassName), storageClass, evicts };
      return output ? printPolicy(cluster, request, output) : offloadByPolicy(cluster, request);
    }
    if (remoteNamespaceName && chosen.length > 1 && !shares)
      throw new InputError(
        "--remote-namespace-name names the twin of one namespace only; pass --share to give it to all",
      );
    const wanted = chosen.map((namespace) => offloadingFor(namespace, spec, { evicts, shares, storageClass }));
    if (output) print(output, ...wanted.map((each) => cluster.manifest(offloadings, each)));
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
