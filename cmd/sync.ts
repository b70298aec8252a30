import { print, printable } from "../src/admin/output.ts";
import type { SyncRules } from "../src/api/sync-rules.ts";
import { loadRules } from "../src/custom-resources/config.ts";
import { previewFiles, summaryLines } from "../src/custom-resources/preview.ts";
import type { SyncContext } from "../src/custom-resources/translate.ts";
import { Mapping } from "../src/mapping/mapping.ts";
import { freshMapping, type TwinNames } from "../src/mapping/sharing.ts";
import { plainContext } from "../src/translate/context.ts";
import { readTextFile } from "../src/util/text-file.ts";
import { command } from "./flags/command.ts";
import { flag, short, type Flags } from "./flags/parse.ts";
import { commandGroup } from "./flags/sub-verbs.ts";
import { clusterId, namespaceMap, namespaceName, objectName, oneOf } from "./flags/values.ts";
import { rights } from "./sync/rights.ts";

const checkFlags = {
  map: flag(namespaceMap, "home=twin,...", "namespaces and their twins (default: the object's, with -twin added)"),
  "twin-names": flag(
    oneOf("auto", "qualified", "both"),
    "form",
    "auto follows --map; qualified is as in a shared twin namespace; both prints each object twice: as if it had its twin namespace to itself, then as if that were shared",
    "auto",
  ),
  namespace: short("n", flag(namespaceName, "name", "the namespace of an object that names none", "default")),
  from: flag(
    oneOf("home", "provider"),
    "side",
    "where the object is: home, or provider (default: the provider if it is imported)",
  ),
  plural: flag(objectName, "name", "the plural of the object's kind, if that is unusual"),
  "provider-namespace": flag(namespaceName, "name", "the namespace of the provider's kubeconfig", "default"),
  nodename: flag(objectName, "name", "the node's name", "virtual"),
  "home-cluster-id": flag(clusterId, "id", "this cluster's ID", "home"),
  "foreign-cluster-id": flag(clusterId, "id", "the provider's ID", "provider"),
  "remote-real-ingress-class-name": flag(objectName, "name", "the class that an Ingress gets on the provider"),
  output: short("o", flag(oneOf("yaml", "json"), "format", "yaml or json", "yaml")),
};

const check = command({
  name: "sync check",
  summary: "Check a sync configuration, and print objects as the other side would get them. No cluster is needed.",
  operands: ["config", "[object...]"],
  flags: checkFlags,
  examples: [
    "twinlet sync check sync.yaml",
    "twinlet sync check sync.yaml certificate.yaml --map shop=shop-twin",
    "twinlet sync check sync.yaml certificate.yaml --twin-names both",
  ],
  async run(flags, _stop, [file = "", ...objectFiles]) {
    const { rules, notices } = await loadRules(readTextFile(file, "configuration"), file);
    notices.forEach(note);
    if (objectFiles.length === 0) {
      const lines = summaryLines(rules);
      const verdict =
        lines.length > 0 ? "The configuration is valid." : "The configuration is valid, and changes nothing.";
      return void process.stdout.write(`${[verdict, ...lines].join("\n")}\n`);
    }
    const forms = flags["twin-names"] === "both" ? (["plain", "qualified"] as const) : [flags["twin-names"]];
    const contextsFor = (namespace: string): SyncContext[] =>
      forms.map((form) => contextOf(flags, rules, namespace, form));
    print(flags.output, ...(await previewFiles(objectFiles, contextsFor, { ...flags, onNotice: note })));
  },
});

export const sync = commandGroup("sync", check, rights);

function note(text: string): void {
  process.stderr.write(`Note: ${printable(text)}\n`);
}

function mappingOf(
  { map, from, namespace: unnamed }: Flags<typeof checkFlags>,
  namespace: string,
  twinNames: TwinNames,
): Mapping {
  const pair =
    from === "provider" ? { [namespace.replace(/-twin$/, "")]: namespace } : { [namespace]: `${namespace}-twin` };
  const { "*": shared, ...named } = map ?? pair;
  const selected = shared ? [[from === "provider" ? unnamed : namespace, shared] as const] : [];
  const namespaces = new Map([...selected, ...Object.entries(named)]);
  return twinNames === "plain"
    ? new Mapping(namespaces)
    : freshMapping({ namespaces, sharedNamespaces: shared ? [shared] : [], twinNames });
}

function contextOf(
  flags: Flags<typeof checkFlags>,
  rules: SyncRules,
  namespace: string,
  twinNames: TwinNames,
): SyncContext {
  const context = plainContext({
    homeId: flags["home-cluster-id"],
    providerId: flags["foreign-cluster-id"],
    nodeName: flags.nodename,
    // An address that is reserved for examples.
    nodeIp: "192.0.2.1",
    mapping: mappingOf(flags, namespace, twinNames),
  });
  const classes = { ingress: flags["remote-real-ingress-class-name"] };
  return { ...context, classes, apiServerSupport: false, rules, ownNamespace: flags["provider-namespace"] };
}
