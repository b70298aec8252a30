import { stringify } from "yaml";
import { install } from "../src/admin/install/install.ts";
import { assign, completeValues, merge } from "../src/admin/install/overrides.ts";
import { renderChart } from "../src/admin/install/render.ts";
import { print } from "../src/admin/output.ts";
import { loadRules } from "../src/custom-resources/config.ts";
import { deployments } from "../src/kube/resources.ts";
import type { Deployment, KubeObject } from "../src/kube/types.ts";
import { InputError } from "../src/util/errors.ts";
import { readTextFile } from "../src/util/text-file.ts";
import { YamlFields } from "../src/util/yaml-fields.ts";
import { agentUsage } from "./agent/flags.ts";
import { controllerUsage } from "./controller/flags.ts";
import { flag, parseArguments, short, toggle, type Flags } from "./flags/parse.ts";
import { releaseFlags } from "./flags/release.ts";
import { open, outputFlag } from "./flags/session.ts";
import { clusterId, file, listOf } from "./flags/values.ts";

const repeated = (text: string, before: string[] = []): string[] => [...before, text];

export const installUsage = {
  name: "install",
  summary: "Install or upgrade the controller, or one agent, from the chart and without Helm.",
  flags: {
    ...releaseFlags,
    values: short("f", flag(listOf(file), "files", "values of the chart, as YAML; later files win", "")),
    set: flag(repeated, "key=value,...", "values of the chart, as Helm takes them; these win over files"),
    "set-string": flag(repeated, "key=value,...", "the same, but always as text"),
    "cluster-id": flag(clusterId, "id", "short for --set discovery.config.clusterID"),
    wait: toggle("wait until the pods are ready", true),
    output: outputFlag("print the objects as yaml or json, and change nothing"),
  },
  examples: [
    "twinlet install --set image.repository=registry.example.com/twinlet --set-string image.tag=1 --cluster-id farm",
    "twinlet install -f values.yaml -o yaml",
  ],
};

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(installUsage, args);
  const release = { name: flags.name, namespace: flags.namespace };
  const values = completeValues(overridesIn(flags));
  await loadRules(stringify({ sync: values.sync ?? {} }), "the value sync");
  const objects = renderChart(release, values);
  checkFlags("virtualKubelet.extra.args", () => parseArguments(agentUsage, values.virtualKubelet.extra.args ?? []));
  for (const object of objects) if (object.kind === deployments.kind) checkArguments(object);
  if (!flags.output) return install(open(flags, stop), release, values, flags.wait);

  const all = [{ apiVersion: "v1", kind: "Namespace", metadata: { name: release.namespace } }, ...objects];
  print(flags.output, ...(flags.output === "yaml" ? all : [{ apiVersion: "v1", kind: "List", items: all }]));
}

function overridesIn(flags: Flags<typeof installUsage.flags>): Record<string, unknown> {
  const files = flags.values.map((path) => YamlFields.parse(readTextFile(path, "values file"), path, "1.1").all());
  const overrides = files.reduce(merge, {});
  for (const argument of flags.set ?? []) assign(overrides, argument, true);
  for (const argument of flags["set-string"] ?? []) assign(overrides, argument, false);
  if (flags["cluster-id"]) assign(overrides, `discovery.config.clusterID=${flags["cluster-id"]}`, false);
  return overrides;
}

/** The schema knows a value's form; only the program that gets it knows the rest. */
function checkArguments(deployment: KubeObject): void {
  const [verb, ...args] = (deployment as Deployment).spec.template.spec?.containers[0]?.args ?? [];
  const known = args.filter((arg) => !arg.includes("$(POD_IP)"));
  checkFlags(`the ${verb}'s arguments`, () =>
    verb === "agent" ? parseArguments(agentUsage, known) : parseArguments(controllerUsage, known),
  );
}

function checkFlags(what: string, parse: () => unknown): void {
  try {
    parse();
  } catch (error) {
    throw error instanceof InputError ? new InputError(`in ${what}, ${error.message}`) : error;
  }
}
