import { print, printable } from "../src/admin/output.ts";
import type { SyncRules } from "../src/api/sync-rules.ts";
import { Field } from "../src/custom-resources/config-field.ts";
import { loadRules } from "../src/custom-resources/config.ts";
import { preview, readSample, summaryLines } from "../src/custom-resources/preview.ts";
import type { SyncContext } from "../src/custom-resources/translate.ts";
import { Untranslatable } from "../src/kinds/kind.ts";
import { Mapping } from "../src/mapping/mapping.ts";
import { plainContext } from "../src/translate/context.ts";
import { InputError } from "../src/util/errors.ts";
import { readTextFile } from "../src/util/text-file.ts";
import { flag, parseArguments, short, type Flags } from "./flags/parse.ts";
import { subVerbs } from "./flags/sub-verbs.ts";
import { clusterId, namespaceMap, namespaceName, objectName, oneOf } from "./flags/values.ts";
import { rightsUsage, runRights } from "./sync/rights.ts";

const checkFlags = {
  map: flag(namespaceMap, "home=twin,...", "namespaces and their twins (default: the object's, with -twin added)"),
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

const syncCheckUsage = {
  name: "sync check",
  summary: "Check a sync configuration, and print objects as the other side would get them. No cluster is needed.",
  operands: ["config", "[object...]"],
  flags: checkFlags,
  examples: ["twinlet sync check sync.yaml", "twinlet sync check sync.yaml certificate.yaml --map shop=shop-twin"],
};

export const syncUsages = [syncCheckUsage, rightsUsage];

export const run = subVerbs("sync", [syncCheckUsage, check], [rightsUsage, runRights]);

async function check(args: string[]): Promise<void> {
  const { flags, operands } = parseArguments(syncCheckUsage, args);
  const [file = "", ...objectFiles] = operands;
  const { rules, notices } = await loadRules(readTextFile(file, "configuration"), file);
  for (const notice of notices) process.stderr.write(`Note: ${printable(notice)}\n`);
  if (objectFiles.length === 0) {
    const lines = summaryLines(rules);
    const verdict =
      lines.length > 0 ? "The configuration is valid." : "The configuration is valid, and changes nothing.";
    return void process.stdout.write(`${[verdict, ...lines].join("\n")}\n`);
  }

  const results: object[] = [];
  for (const field of objectFiles.flatMap(objectsIn)) {
    const sample = readSample(field);
    const namespace = sample.metadata.namespace || flags.namespace;
    const object = { ...sample, metadata: { ...sample.metadata, namespace } };
    try {
      results.push(await preview(object, contextOf(flags, rules, namespace), flags));
    } catch (error) {
      if (!(error instanceof InputError || error instanceof Untranslatable)) throw error;
      throw new InputError(`${field.place}: ${object.kind} ${object.metadata.name}: ${error.message}`);
    }
  }
  print(flags.output, ...results);
}

function objectsIn(file: string): Field[] {
  const documents = Field.parse(readTextFile(file, "object file"), file, "yaml-1.1");
  const objects = documents.flatMap((each) => (each.at("kind").text === "List" ? each.at("items").items() : [each]));
  if (objects.length === 0) throw new InputError(`${file} holds no object`);
  return objects;
}

function contextOf(flags: Flags<typeof checkFlags>, rules: SyncRules, namespace: string): SyncContext {
  const pair =
    flags.from === "provider" ? { [namespace.replace(/-twin$/, "")]: namespace } : { [namespace]: `${namespace}-twin` };
  const context = plainContext({
    homeId: flags["home-cluster-id"],
    providerId: flags["foreign-cluster-id"],
    nodeName: flags.nodename,
    // An address that is reserved for examples.
    nodeIp: "192.0.2.1",
    mapping: new Mapping(Object.entries(flags.map ?? pair)),
  });
  const classes = { ingress: flags["remote-real-ingress-class-name"] };
  return { ...context, classes, apiServerSupport: false, rules, ownNamespace: flags["provider-namespace"] };
}
